"""The peak gain of a stable system: sup ‖exp(At)‖₂, or max ‖Wᵏ‖₂."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._matrix import get_dynamics, to_edges
from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .peak_dense import dense_peak
from .peak_iterative import iterative_peak
from .spectrum import spectral_bound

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


def peak_gain(matrix: Any, *, dynamics: str = "continuous") -> Peak:
    """The peak of ‖exp(At)‖₂ over time, or of ‖Wᵏ‖₂ over steps, to a relative 1e-3.

    Up to 600 units all times are searched. Above that the exponential is never formed, and the
    result is the best of several local searches: a gain that ``Peak.input`` really reaches.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, stable under ``dynamics``.
        dynamics: ``"continuous"`` (dx/dt = Ax), ``"leaky"`` (dx/dt = −x + Wx) or ``"discrete"``
            (x ← Wx, as in ``torch.nn.RNN``).

    Example:
        >>> peak = peak_gain([[0.0, 0.0], [5.0, 0.0]], dynamics="discrete")
        >>> peak.gain, peak.time
        (5.0, 1)
    """
    system = get_dynamics(dynamics)
    edges = to_edges(matrix)
    bound = spectral_bound(edges, system.discrete)
    if bound >= system.boundary - 1e-13 * abs(edges.diagonal.mean() - system.boundary):
        raise ValueError(
            f"the matrix is not stable under dynamics={dynamics!r}: its {system.measure} is "
            f"{bound:.6g} and must be below {system.boundary:g}. An RNN weight needs "
            "dynamics='discrete' and a rate model or connectome dynamics='leaky'; if dynamics is "
            "right, scale the weights down"
        )
    return find_peak(edges, system)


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
