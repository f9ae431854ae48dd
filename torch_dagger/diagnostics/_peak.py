"""How strongly a stable network amplifies its best input."""

from typing import Any

from .._convert import to_edges
from .._dynamics import get_dynamics
from .._spectral import spectral_bound
from .._spectral.peak import Peak, find_peak

__all__ = ["Peak", "peak_gain"]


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
