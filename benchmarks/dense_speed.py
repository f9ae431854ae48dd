"""DAGGER against the literal version at n = 300, and against orthogonal_ from 128 to 2,048."""

import numpy as np
import torch
from literal_dagger import literal_dagger
from measure import measure, seconds, show
from torch.nn.init import orthogonal_

from torch_dagger import dagger
from torch_dagger.init import dagger_
from torch_dagger.substrates import random_substrate


def on_substrates(method, count):
    substrates = iter([random_substrate(300, seed=seed) for seed in range(count)])
    return lambda: method(next(substrates), 2.0)


def on_weights(method, n, count):
    torch.manual_seed(0)
    weights = iter([torch.nn.RNNCell(1, n).weight_hh for _ in range(count)])
    return lambda: method(next(weights))


if __name__ == "__main__":
    torch.manual_seed(0)
    ratios = []
    for _ in range(3):  # in turns, since a call this short feels every drift in the machine's speed
        literal = show("n = 300, literal", measure(on_substrates, literal_dagger, 1))
        ours = show("n = 300, dagger", measure(on_substrates, dagger, 30, repeats=30))
        ratios.append(literal / ours)
    print(f"dagger is {np.median(ratios):.1f} times faster (rounds: {np.round(ratios, 1)})\n")

    for n, count in (128, 31), (256, 31), (512, 15), (2048, 9):
        weights = [torch.nn.RNNCell(1, n).weight_hh for _ in range(count)]
        times = [(seconds(orthogonal_, w.detach().clone()), seconds(dagger_, w)) for w in weights]
        theirs, ours = np.median(times, axis=0)
        print(
            f"n = {n}: dagger_ {ours:.4f} s, orthogonal_ {theirs:.4f} s, {ours / theirs:.1f} times"
        )
    for _ in range(3):
        theirs = show("n = 2048, a first orthogonal_", measure(on_weights, orthogonal_, 2048, 1))
        ours = show("n = 2048, a first dagger_", measure(on_weights, dagger_, 2048, 1))
        print(f"  {ours / theirs:.1f} times")
