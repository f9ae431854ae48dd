"""How long each construction takes on bands, strips, sheets, cubes and rings.

Usage: python benchmarks/time_sweep.py [UNITS [DRAWS [CONSTRUCTION ...]]]
"""

import multiprocessing
import sys
import time
import warnings
from functools import partial

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree

from torch_dagger import dagger, dagger_ring
from torch_dagger.init import dagger_path_

PATTERNS = ("band", "strip", "sheet", "cube", "one-way ring")
PATIENCE = 300  # seconds

CONSTRUCTIONS = {
    "long": dagger_ring,
    "positive": partial(dagger_ring, cover="positive"),
    "pairs": partial(dagger_ring, cover="pairs"),
    "paper": dagger,
    "spectral": partial(dagger, ordering="spectral", score="chain"),
    "frequencies": partial(dagger, frequencies=(2, 12)),
    "relay": partial(dagger, score="relay", inputs=range(16), outputs=range(200, 216)),
    "path": lambda matrix, dynamics: dagger_path_(torch.tensor(matrix.toarray())),
}


def draw(n, seed):
    rng, pattern = np.random.default_rng(seed), PATTERNS[seed % len(PATTERNS)]
    shapes = {"strip": (n // 8, 8), "sheet": [round(n**0.5)] * 2, "cube": [round(n ** (1 / 3))] * 3}
    places = np.argwhere(np.ones(shapes.get(pattern, n)))
    n, reach, kept = len(places), rng.choice([1, 2, 3, 4, 8]), rng.choice([0.5, 0.8, 1])
    if pattern == "one-way ring":
        pairs = np.array([((i + j + 1) % n, i) for i in range(n) for j in range(reach + 1)])
    else:
        pairs = KDTree(places).query_pairs(reach, p=1, output_type="ndarray")
        pairs = np.vstack([pairs, pairs[:, ::-1]])
    pairs = pairs[rng.random(len(pairs)) < kept]
    signs = np.where(rng.random(n) < rng.choice([0.5, 0.8]), 1.0, -1.0)[pairs[:, 1]]
    label = f"{pattern}, reach {reach}, {kept:.0%} of edges"
    return label, sparse.csr_array((signs, pairs.T), shape=(n, n))


def timed(name, matrix):
    warnings.simplefilter("ignore")
    start, refused = time.perf_counter(), False
    try:
        CONSTRUCTIONS[name](matrix, dynamics="leaky")
    except (ValueError, RuntimeError):
        refused = True
    return time.perf_counter() - start, refused


if __name__ == "__main__":
    units = int(sys.argv[1]) if len(sys.argv) > 1 else 1024
    cases = [draw(units, seed) for seed in range(int(sys.argv[2]) if len(sys.argv) > 2 else 20)]
    # In a process of its own, so that a call that does not end raises TimeoutError.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for name in sys.argv[3:] or CONSTRUCTIONS:
            runs = [pool.apply_async(timed, (name, matrix)).get(PATIENCE) for _, matrix in cases]
            seconds, refused = np.array(runs).T
            print(
                f"{name}: median {np.median(seconds):.2f} s, {refused.sum():.0f} refused, "
                f"longest {seconds.max():.2f} s ({cases[seconds.argmax()][0]})",
                flush=True,
            )
