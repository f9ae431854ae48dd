"""Find the β that gives a wanted peak gain."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._matrix.precision import PrecisionError
from .._spectral.peak import find_peak

_AIM, _LIMIT = 0.01, 0.05  # how far from the gain the search aims to end, and how far it may
_MAX_BETA = 256.0
# What a β raises if the number type cannot hold its weights, or the solvers cannot follow them.
_TOO_LARGE = PrecisionError, OverflowError, RuntimeError


def beta_for_gain(
    build: Callable[[float], Edges],
    gain: float,
    dynamics: Dynamics,
    report: Callable[[str], object],
    inputs: np.ndarray | None = None,
    outputs: np.ndarray | None = None,
) -> float:
    """The β at which ``build(β)`` has peak gain ``gain``.

    The gain is continuous in β and its log is close to linear, though it may dip at first.
    """
    from scipy.optimize import brentq  # slow to import, and seldom needed

    gains: dict[float, float] = {}

    def miss(beta: float) -> float:
        """The log of the gain over the wanted one. Within the aim it is 0, which ends a search."""
        if beta not in gains:
            report(f"measuring the gain at beta={beta:.3g}")
            gains[beta] = find_peak(build(beta), dynamics, inputs, outputs).gain
        ratio = gains[beta] / gain if gain else math.inf
        return 0.0 if abs(ratio - 1) <= _AIM else math.log(max(ratio, 1e-300))

    if miss(0.0) and (bracket := _bracket(miss)):
        with suppress(*_TOO_LARGE):
            brentq(miss, *bracket, xtol=1e-6, maxiter=50, disp=False)
    beta = min(gains, key=lambda beta: abs(gains[beta] - gain))
    if abs(gains[beta] - gain) > _LIMIT * gain:
        low, high = min(gains.values()), max(gains.values())
        raise ValueError(
            f"gain={gain:g} is out of reach: with these options, beta from 0 to {max(gains):.3g} "
            f"gives gains from {low:.4g} to {high:.4g}; ask for one in that range"
        )
    return beta


def _bracket(miss: Callable[[float], float]) -> tuple[float, float] | None:
    """Double β until ``miss`` changes its sign, and stay below any β that fails."""
    low, failed = 0.0, math.inf
    while low < _MAX_BETA and failed - low >= 0.1:
        high = min(max(1.0, 2 * low), _MAX_BETA)
        if high >= failed:
            high = (low + failed) / 2
        try:
            if miss(low) * miss(high) <= 0:
                return low, high
            low = high
        except _TOO_LARGE:
            failed = high
    return None
