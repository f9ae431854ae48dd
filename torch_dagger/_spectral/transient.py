"""The gain over time."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._matrix.dense import system_matrix
from .._matrix.dynamics import get_dynamics
from .peak import peak_gain

_POINTS = 121


class Curve(NamedTuple):
    times: np.ndarray
    gains: np.ndarray


def transient_curve(
    matrix: Any, times: ArrayLike | None = None, *, dynamics: str = "continuous"
) -> Curve:
    """The largest gain of any input at each time: ‖exp(At)‖₂, or ‖Wᵏ‖₂ in discrete time.

    By default the times run to four times that of the peak, which needs a stable matrix.

    >>> transient_curve([[0.5]], [0, 1, 2], dynamics="discrete").gains
    array([1.  , 0.5 , 0.25])
    """
    discrete = get_dynamics(dynamics).discrete
    system = system_matrix(matrix, dynamics)
    if times is None:
        times = _times_around(peak_gain(matrix, dynamics=dynamics).time, discrete)
    moments = _checked_times(times, discrete)
    advance = lru_cache(maxsize=2)(lambda interval: propagator(system, interval, discrete))
    gains = np.full(moments.size, np.inf)
    state, now = np.eye(len(system)), 0.0
    for index in np.argsort(moments):
        # Rounded so that evenly spaced times share one exponential.
        interval = float(f"{moments[index] - now:.11e}")
        with np.errstate(over="ignore", invalid="ignore"):
            state, now = advance(interval) @ state, moments[index]
        if not np.isfinite(state).all():
            break
        gains[index] = np.linalg.norm(state, 2)
    return Curve(moments, gains)


def propagator(system: np.ndarray, time: float, discrete: bool) -> np.ndarray:
    if discrete:
        return np.linalg.matrix_power(system, round(time))
    return scipy.linalg.expm(system * time)


def _times_around(peak_time: float, discrete: bool) -> np.ndarray:
    if discrete:
        return np.unique(np.linspace(0, max(4 * peak_time, 10), _POINTS).round())
    return np.linspace(0, 4 * peak_time or 10, _POINTS)


def _checked_times(times: ArrayLike, discrete: bool) -> np.ndarray:
    moments = np.asarray(times, dtype=float)
    if moments.ndim != 1 or not (np.isfinite(moments) & (moments >= 0)).all():
        raise ValueError("times must be a row of finite numbers ≥ 0, such as np.linspace(0, 20)")
    if discrete and (moments % 1).any():
        raise ValueError("under dynamics='discrete' times count steps; use, say, np.arange(50)")
    return moments
