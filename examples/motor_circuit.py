"""Build a motor circuit on a fixed pattern, and draw muscle activity from it.

Usage: python examples/motor_circuit.py [EMG.mat] [-o FIGURE]

Without the recordings, the targets are made-up curves.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pytorch_lightning as pl

from torch_dagger import dagger
from torch_dagger_tasks.reaching import Reacher, ReachingTrials, motor_substrate


def fit(matrix, recordings):
    """The readout's R², and the targets and outputs of the test trials."""
    reacher = Reacher(matrix, targets=recordings)
    trials = ReachingTrials(reacher)
    trainer = pl.Trainer(
        max_epochs=1, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(reacher, trials)
    score = trainer.test(reacher, trials, verbose=False)[0]["test_r2"]
    return score, reacher.targets, trainer.predict(reacher, trials)[0]


def main(recordings=None):
    pattern = motor_substrate(seed=0)
    networks = {
        "the paper's DAGGER": dagger(pattern, 8, dynamics="leaky", margin=0.85),
        "with frequencies": dagger(pattern, 8, dynamics="leaky", margin=0.85, frequencies=(2, 12)),
    }
    figure, axes = plt.subplot_mosaic("sabc;sdef", figsize=(11, 4), layout="constrained")
    spectrum = axes.pop("s")
    for color, (name, result) in zip(("C1", "C0"), networks.items(), strict=True):
        score, wanted, produced = fit(result.matrix, recordings)
        print(f"{name}: R2 {score:.2f}")
        values = np.linalg.eigvals(result.matrix)
        spectrum.plot(values.real, values.imag, ".", color=color, markersize=4, zorder=-score)
        for output, ax in enumerate(axes.values()):
            ax.plot(produced[0, :, output], color=color, label=f"{name}, R² {score:.2f}")
    for output, ax in enumerate(axes.values()):
        ax.plot(wanted[0, :, output], "k--", label="recorded" if recordings else "target")
        ax.set_title(f"{'muscle' if recordings else 'curve'} {output + 1}", fontsize="medium")
    axes["e"].set_xlabel("step of the first reach")
    spectrum.axvline(1, color="gray", linestyle=":")
    spectrum.set(xlabel="Re λ (unstable from 1)", ylabel="Im λ, radians per time constant")
    figure.legend(handles=axes["a"].lines, loc="outside upper center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recordings", nargs="?", help="the path of EMG.mat")
    parser.add_argument("-o", "--output", default="motor-circuit.png")
    arguments = parser.parse_args()
    main(arguments.recordings).savefig(arguments.output, dpi=100)
