"""DAGGER against the literal version at n = 300, and against one eigvals at n = 2048."""

import numpy as np
import torch
from literal_dagger import literal_dagger
from measure import measure, show

from torch_dagger import dagger
from torch_dagger.init import dagger_
from torch_dagger.substrates import random_substrate


def on_substrates(method, count):
    substrates = iter([random_substrate(300, seed=seed) for seed in range(count)])
    return lambda: method(next(substrates), 2.0)


def on_weights(method, count):
    torch.manual_seed(0)
    weights = iter([torch.nn.RNNCell(1, 2048).weight_hh for _ in range(count)])
    return lambda: method(next(weights))


def eigvals(weight):
    return np.linalg.eigvals(weight.detach().numpy())


if __name__ == "__main__":
    ratios = []
    for _ in range(3):  # in turns, since a call this short feels every drift in the machine's speed
        literal = show("n = 300, literal", measure(on_substrates, literal_dagger, 3, repeats=3))
        ours = show("n = 300, dagger", measure(on_substrates, dagger, 30, repeats=30))
        ratios.append(literal / ours)
    print(f"dagger is {np.median(ratios):.1f} times faster (rounds: {np.round(ratios, 1)})\n")

    solve = show("n = 2048, numpy.linalg.eigvals", measure(on_weights, eigvals, 3, repeats=3))
    orthogonal = show(
        "n = 2048, orthogonal_", measure(on_weights, torch.nn.init.orthogonal_, 3, repeats=3)
    )
    ours = show("n = 2048, dagger_", measure(on_weights, dagger_, 3, repeats=3))
    print(f"dagger_ takes {ours / solve:.2f} of eigvals, {ours / orthogonal:.1f} times orthogonal_")
