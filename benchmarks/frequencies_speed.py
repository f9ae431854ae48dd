"""dagger with frequencies against dagger alone, on random circuits and on the fly larva.

Usage: python benchmarks/frequencies_speed.py DATA_FOLDER

The larva's files give no transmitters, so a random share of its neurons is made excitatory.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import seconds
from scipy import sparse

from torch_dagger import dagger
from torch_dagger.io import read_network
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks.reaching import motor_substrate


def larva(folder, excitatory):
    counts = read_network(folder / "G_edgelist.txt").matrix
    counts = counts - sparse.diags_array(counts.diagonal())
    signs = np.where(np.random.default_rng(0).random(counts.shape[0]) < excitatory, 1.0, -1.0)
    return counts @ sparse.diags_array(signs)


def networks(folder):
    yield "motor circuit, 900", motor_substrate(900, seed=0)
    yield "random signs, 900", random_substrate(900, seed=0) + np.eye(900)
    yield "Dale's law, 900", random_substrate(900, excitatory=0.8, seed=0) + np.eye(900)
    yield "motor circuit, 2,000", motor_substrate(2000, seed=0)
    yield "larva, 80% excitatory", larva(folder, 0.8)
    yield "larva, 50% excitatory", larva(folder, 0.5)


if __name__ == "__main__":
    for name, matrix in networks(Path(sys.argv[1])):
        for beta, margin in (2, 0.03), (8, 0.85):
            call = partial(dagger, matrix, beta, dynamics="leaky", margin=margin)
            alone = np.median([seconds(call) for _ in range(3)])
            ours = seconds(partial(call, frequencies=(2, 12)))
            print(
                f"{name:<24}beta {beta}, margin {margin}: {ours:6.2f} s against {alone:.2f} s, "
                f"{ours / alone:.1f} times",
                flush=True,
            )
