"""Both readouts of the reaching task, for DAGGER, its baselines and two published circuits.

Usage: python benchmarks/motor_cortex.py DATA_FOLDER [WORD ...], for the rows that hold a word
"""

import logging
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import scipy.io

from torch_dagger_tasks.baselines import construct
from torch_dagger_tasks.reaching import Reacher, ReachingTrials, motor_substrate

SEEDS = range(200, 210)  # the settings were chosen on others
SLOW = ("greedy-soc", "grad-adam", "rewiring-soc")  # these take the first three
STROUD, SCHIMEL = (0.1, 0.5, 0.85), (0.2, 0.8, 0.46)  # density, excitatory share, margin
OURS = {"beta": 8, "frequencies": (2, 12)}


def built(kind, method, options, seed):
    density, excitatory, margin = kind
    substrate = motor_substrate(200, density, excitatory=excitatory, seed=seed)
    return construct(method, substrate, dynamics="leaky", margin=margin, seed=seed, **options)


def rows(folder):
    """Each row's name, what makes its matrix from a seed, and how many units are excitatory."""
    stroud = scipy.io.loadmat(folder / "stroud_soc.mat", simplify_cells=True)["data"]["W_rec"]
    yield "Stroud's matrix", lambda seed: stroud, 100
    yield "frequencies", partial(built, STROUD, "dagger", OURS), 100
    milder = {"beta": 6.5, "frequencies": (2, 14)}
    yield "frequencies 2 to 14, beta 6.5", partial(built, STROUD, "dagger", milder), 100
    yield "the paper's DAGGER", partial(built, STROUD, "dagger", {"beta": 8}), 100
    for method in ("rescale", "schur-projected", *SLOW):
        yield method, partial(built, STROUD, method, {}), 100
    yield "Schimel's matrix", lambda seed: np.loadtxt(folder / "schimel_soc.txt"), 160
    yield "80:20, frequencies", partial(built, SCHIMEL, "dagger", OURS), 160
    yield "80:20, the paper's DAGGER", partial(built, SCHIMEL, "dagger", {"beta": 8}), 160


def scores(make, excitatory, recordings, seed):
    start = time.process_time()
    matrix = make(seed)
    seconds, found = time.process_time() - start, []
    for targets, key in (None, "test_median_r2"), (recordings, "test_r2"):
        reacher = Reacher(matrix, targets=targets, units=range(excitatory), seed=seed)
        trials = ReachingTrials(reacher, seed=seed)
        trainer = pl.Trainer(
            max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False
        )
        trainer.fit(reacher, trials.train_dataloader())
        found.append(trainer.test(reacher, trials, verbose=False)[0][key])
    return *found, reacher.energies[9], reacher.energies[0], seconds


if __name__ == "__main__":
    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    folder, words = Path(sys.argv[1]), sys.argv[2:] or [""]
    print("median (range) of: curves | muscles | tenth energy | top energy | CPU seconds")
    for name, make, excitatory in rows(folder):
        if any(word in name for word in words):
            seeds = SEEDS[:3] if name in SLOW else SEEDS
            runs = np.array([scores(make, excitatory, folder / "EMG.mat", seed) for seed in seeds])
            cells = (f"{np.median(x):.3g} ({x.min():.3g} to {x.max():.3g})" for x in runs.T)
            print(name, *cells, sep=" | ", flush=True)
