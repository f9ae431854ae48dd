"""The learning rates at which Adam trains a ring and does not undo it. Not in the paper.

Adam moves every entry by about its learning rate, and what acts at each of T steps moves the state
T times as far. So the learning rates inside a cell fall with T, and the readout's is high, as the
state is small. The constants are from the same pilots as the ring's.
"""

import math

from ._cell import Cell
from ._stored_weight import StoredWeight

# Adam's own would carry a step on for ten more, long enough to push a ReLU ring below zero, and let
# the first large gradients slow the rest of the run.
_MOMENTUM, _SMOOTH_MOMENTUM, _BETA_2 = 0.75, 0.9, 0.95
_STEPS_FOR_PLAIN_MOMENTUM = 220  # A longer rectified ring needs its updates averaged further.


def roles(cell: Cell) -> list[tuple[StoredWeight, str]]:
    """Each parameter of the cell, with the name of its learning rate."""
    found = [(stored, "recurrent") for stored in (cell.recurrent, *cell.biases)]
    if cell.input:
        found.append((cell.input, "recurrent" if cell.reads_a_layer else "input"))
    return found


def learning_rates(cell: Cell, length: int) -> dict[str, float]:
    steps = cell.steps(length)
    recurrent = 0.2 / steps**2
    if cell.is_unbounded:
        feed = max(0.3 / steps, 0.02 / math.sqrt(steps))
        readout = min(0.025, 0.375 / math.sqrt(steps))
    else:
        feed = 0.1 / steps**1.5
        readout = min(0.3, 0.02 * math.sqrt(steps))  # More is too noisy to classify with.
    if cell.is_unbounded and cell.step_fraction == 1:
        # A rectifier's ring cannot come back from zero. Its weak edges and its biases push it
        # there together, and so do many inputs at once.
        recurrent /= 10
        feed /= max(1, cell.input.read().shape[1] / 10) if cell.input else 1
    if cell.signal:  # The input weights were divided by this too.
        feed /= cell.signal.size
    return {"recurrent": recurrent, "input": feed, "readout": readout}


def betas(role: str, cell: Cell, length: int) -> tuple[float, float]:
    """Adam's two decay factors. More momentum averages away more of the gradient's noise."""
    if not cell.is_unbounded:
        # The readout's learning rate is high, so its steps are the noisy ones.
        return _SMOOTH_MOMENTUM if role == "readout" else _MOMENTUM, _BETA_2
    # A rectified ring adds up each update's noise over its length, so the number of updates that
    # are averaged, 1 / (1 − momentum), grows in proportion.
    growth = max(1.0, cell.steps(length) / _STEPS_FOR_PLAIN_MOMENTUM)
    return min(_SMOOTH_MOMENTUM, 1 - (1 - _MOMENTUM) / growth), _BETA_2
