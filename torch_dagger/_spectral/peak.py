"""The peak gain of a stable system: sup ‖exp(At)‖₂, or max ‖Wᵏ‖₂."""

from dataclasses import dataclass, replace

import numpy as np

from .._dynamics import Dynamics
from .._edges import Edges
from .peak_dense import dense_peak
from .peak_iterative import iterative_peak

DENSE_PEAK_UNITS = 600


@dataclass(frozen=True, eq=False)
class Peak:
    """The largest amplification of any input.

    Attributes:
        gain: the factor by which the state's norm grows; 1 if it never does.
        time: when; a whole number of steps under ``"discrete"``.
        input: the unit vector that is amplified most.
        output: the unit vector along which the state then lies.
    """

    gain: float
    time: float
    input: np.ndarray
    output: np.ndarray


def find_peak(edges: Edges, dynamics: Dynamics) -> Peak:
    """The peak of a system that is known to be stable."""
    system = replace(edges, diagonal=edges.diagonal - dynamics.leak)
    with np.errstate(over="ignore", invalid="ignore"):
        if edges.n <= DENSE_PEAK_UNITS:
            gain, time, source, sink = dense_peak(system.to_dense(), dynamics.discrete)
        else:
            gain, time, source, sink = iterative_peak(system, dynamics.discrete)
    sign = np.sign(source[np.abs(source).argmax()])
    return Peak(float(gain), int(time) if dynamics.discrete else time, sign * source, sign * sink)
