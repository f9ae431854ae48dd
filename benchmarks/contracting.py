"""What contracting=True costs in gain and time, and what it prevents.

Usage: python benchmarks/contracting.py gain [UNITS ...]
       python benchmarks/contracting.py runaway
       python benchmarks/contracting.py connectomes|speed DATA_FOLDER
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import torch
from connectome_learning import fly, larva
from sparse_training import CHANNELS, DT, prepared

from torch_dagger import SparseRateRNN, dagger
from torch_dagger._algorithm import positions
from torch_dagger.diagnostics import contraction_margin, peak_gain
from torch_dagger.substrates import random_substrate

SIGNS = {"random signs": None, "Dale's law": 0.8}
SETTINGS = (2, "forwardness"), (5, "forwardness"), (5, "chain")
SEEDS = range(20, 25)


def plain_and_contracting(matrix, beta, **options):
    return [dagger(matrix, beta, contracting=choice, **options) for choice in (False, True)]


def gain(*sizes):
    print("units | signs | beta, score | gains | their ratio | W2 | backward weight left")
    for n in map(int, sizes or (50, 200, 800)):
        ratios = []
        for (signs, excitatory), (beta, score) in product(SIGNS.items(), SETTINGS):
            rows = []
            for seed in SEEDS:
                matrix = random_substrate(n, excitatory=excitatory, seed=seed)
                plain, shrunk = both = plain_and_contracting(matrix, beta, score=score)
                gains = [peak_gain(result.matrix).gain for result in both]
                backward = positions(plain.order)[:, None] < positions(plain.order)
                left = abs(shrunk.matrix[backward]).sum() / abs(plain.matrix[backward]).sum()
                rows.append([*gains, gains[1] / gains[0], plain.w2, shrunk.w2, left])
            medians = np.median(rows, axis=0)
            ratios.append(medians[2])
            figures = "{:.4g}, {:.4g} | {:.2f} | {:.4f}, {:.4f} | {:.1%}".format(*medians)
            print(n, signs, f"{beta}, {score}", figures, sep=" | ", flush=True)
        print(f"{n} units: the median row keeps {np.median(ratios):.2f} of the gain")


def runaway():
    """Rectifiers under a constant input for 400 τ, and the linear network after a lesion."""
    counts = np.zeros((2, 2), int)
    cases = list(product(SIGNS.values(), SETTINGS, SEEDS, (100, 200)))
    for excitatory, (beta, score), seed, n in cases:
        matrix = random_substrate(n, excitatory=excitatory, seed=seed) + np.eye(n)
        rng = np.random.default_rng(seed)
        drive, spared = rng.normal(size=n), rng.permutation(n)[n // 10 :]
        for k, result in enumerate(
            plain_and_contracting(matrix, beta, score=score, dynamics="leaky")
        ):
            weights, state, sizes = result.matrix, np.zeros(n), []
            for _ in range(8000):
                state += 0.05 * (np.maximum(weights @ state + drive, 0) - state)
                sizes.append(abs(state).max())
            counts[k, 0] += not sizes[-1] < 10 * max(sizes[:4000])
            counts[k, 1] += np.linalg.eigvals(weights[np.ix_(spared, spared)]).real.max() >= 1
    for name, (ran, unstable) in zip(("plain", "contracting"), counts, strict=True):
        print(f"{name}: of {len(cases)}, {ran} ran away and {unstable} were unstable once lesioned")


def ratio_of_times(first, second, rounds):
    """The medians of the CPU seconds, with the two calls made in turns."""

    def seconds(call):
        start = time.process_time()
        call()
        return time.process_time() - start

    times = np.median([(seconds(first), seconds(second)) for _ in range(rounds)], axis=0)
    return f"{times[0]:.2f} s and {times[1]:.2f} s, {times[1] / times[0]:.2f} times"


def training_step(network, **options):
    matrix, inputs, outputs = network
    rnn = SparseRateRNN(matrix, CHANNELS, inputs=inputs, outputs=outputs, dt=DT, **options)
    optimiser, x = torch.optim.Adam(rnn.parameters(), 0.01), torch.randn(20, 32, CHANNELS)

    def step():
        optimiser.zero_grad()
        rnn(x)[0].square().mean().neg().backward()  # which presses against the bound
        optimiser.step()

    return step


def connectomes(folder):
    warnings.filterwarnings("ignore", "no path leads")
    for name, animal in ("larva", larva), ("fly", fly):
        matrix, ends = animal(Path(folder), 0)
        for beta, score in (2, "forwardness"), (5, "relay"):
            for result in plain_and_contracting(
                matrix, beta, dynamics="leaky", score=score, **ends
            ):
                peak = peak_gain(result.matrix, dynamics="leaky", **ends)
                margin = contraction_margin(result.matrix, dynamics="leaky")
                figures = (
                    f"gain {peak.gain:.4g}, W2 {result.w2:.4f}, contraction margin {margin:.4f}"
                )
                print(f"{name}, beta {beta}, {score}: {figures}", flush=True)


def speed(folder):
    matrix, _ = fly(Path(folder), 0)
    inits = [lambda c=c: dagger(matrix, dynamics="leaky", contracting=c) for c in (False, True)]
    print("dagger, plain and contracting:", ratio_of_times(*inits, rounds=3), flush=True)
    network = prepared(matrix)
    for update in "multiplicative", "additive":
        options = {"update": update, "normalize_rows": True}
        steps = [training_step(network, contracting=c, **options) for c in (False, True)]
        print(f"{update} step, free and held:", ratio_of_times(*steps, rounds=15), flush=True)


if __name__ == "__main__":
    parts = {"gain": gain, "runaway": runaway, "connectomes": connectomes, "speed": speed}
    parts[sys.argv[1]](*sys.argv[2:])
