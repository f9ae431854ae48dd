"""The ring against orthogonal_, a whole cell against its ring alone, and the FlyWire hemisphere.

Usage: python benchmarks/ring_speed.py [DATA_FOLDER]
"""

import sys
from functools import partial
from pathlib import Path

import torch
from measure import measure, show

from torch_dagger import dagger_ring
from torch_dagger.init import dagger_module_, dagger_ring_

UNITS = 2048


def on_weights(method, density=None):
    torch.manual_seed(0)
    weights = iter([torch.nn.RNNCell(1, UNITS).weight_hh for _ in range(3)])
    if density:
        signs = torch.where(torch.arange(UNITS) < 0.8 * UNITS, 1, -1)
        method = partial(method, mask=torch.rand(UNITS, UNITS) < density, signs=signs)
    return lambda: method(next(weights))


def on_cell(units, length):
    torch.manual_seed(0)
    cell = torch.nn.RNNCell(16, units, bias=False)
    cell.weight_hh.data.fill_diagonal_(0)
    return partial(dagger_module_, cell, init="ring", length=length)


def on_fly(folder):
    from connectome_speed import flywire

    return partial(dagger_ring, flywire(folder), dynamics="leaky")


if __name__ == "__main__":
    orthogonal = show("orthogonal_", measure(on_weights, torch.nn.init.orthogonal_, repeats=3))
    for label, density in [("no mask", None), ("Dale, dense", 1.0), ("Dale, density 0.2", 0.2)]:
        ours = show(f"dagger_ring_, {label}", measure(on_weights, dagger_ring_, density, repeats=3))
        print(f"  {ours / orthogonal:.1f} times orthogonal_")
    for units in (3072, 8192):
        alone, whole = (measure(on_cell, units, length) for length in (None, 220))
        show(f"{units:,} units, the ring alone", alone)
        show(f"{units:,} units, with length", whole)
        print(f"  {whole[0] / alone[0]:.1f} times the time, {whole[1] / alone[1]:.1f} the memory")
    if sys.argv[1:]:
        show("FlyWire, dagger_ring", measure(on_fly, Path(sys.argv[1])))
