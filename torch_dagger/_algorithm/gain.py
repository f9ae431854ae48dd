"""Find the β that gives a wanted peak gain."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._matrix.precision import PrecisionError
from .._spectral.peak import find_peak

_AIM, _LIMIT = 0.01, 0.05
_MAX_BETA = 256.0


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
    gains: dict[float, float] = {}

    def measure(beta: float) -> None:
        report(f"measuring the gain at beta={beta:.3g}")
        gains[beta] = find_peak(build(beta), dynamics, inputs, outputs).gain

    measure(0.0)
    ceiling = _MAX_BETA  # becomes the lowest β that the number type cannot hold
    for attempt in range(60):
        if any(abs(reached - gain) <= _AIM * gain for reached in gains.values()):
            break
        beta = _between(gains, gain, bisect=attempt % 3 == 2)
        if beta is None:
            highest = max(gains)
            if ceiling - highest < 0.1:
                break
            beta = min(max(1.0, 2 * highest), ceiling)
            if beta == ceiling != _MAX_BETA:
                beta = (highest + ceiling) / 2
        try:
            measure(beta)
        except (PrecisionError, OverflowError, RuntimeError):
            ceiling = min(beta, _MAX_BETA - 1)
    beta = min(gains, key=lambda beta: abs(gains[beta] - gain))
    if abs(gains[beta] - gain) > _LIMIT * gain:
        low, high = min(gains.values()), max(gains.values())
        raise ValueError(
            f"gain={gain:g} is out of reach: with these options, beta from 0 to {max(gains):.3g} "
            f"gives gains from {low:.4g} to {high:.4g}; ask for one in that range"
        )
    return beta


def _between(gains: dict[float, float], gain: float, bisect: bool) -> float | None:
    """A β inside the first interval whose ends have gains on either side of ``gain``."""
    betas = sorted(gains)
    for low, high in pairwise(betas):
        if (gains[low] < gain) != (gains[high] < gain):
            share = math.log(gain / gains[low]) / math.log(gains[high] / gains[low])
            return low + (high - low) * (0.5 if bisect else share)
    return None
