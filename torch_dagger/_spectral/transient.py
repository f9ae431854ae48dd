"""The gain over time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from .._matrix.convert import to_edges
from .._matrix.dense import MAX_DENSE_UNITS
from .._matrix.dynamics import get_dynamics
from .peak import checked_ends, find_peak
from .spectrum import stable_bound

_POINTS = 121
_DENSE_UP_TO = 1000


class Curve(NamedTuple):
    """What ``transient_curve`` returns.

    Attributes:
        times: in steps under ``"discrete"``, and in time constants under ``"leaky"``.
        gains: the largest gain of any input at each of those times.
    """

    times: np.ndarray
    gains: np.ndarray


def transient_curve(
    matrix: Any,
    times: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    inputs: Any = None,
    outputs: Any = None,
) -> Curve:
    """The largest gain of any input at each time: ‖exp(At)‖₂, or ‖Wᵏ‖₂ in discrete time.

    ``inputs`` and ``outputs`` give the curve of a pathway, as in ``peak_gain``. By default the
    times run to four times that of the peak, which needs a stable matrix.

    >>> transient_curve([[0.5]], [0, 1, 2], dynamics="discrete").gains
    array([1.  , 0.5 , 0.25])
    """
    return curve_of(Transfers(matrix, dynamics, inputs, outputs), times)


def curve_of(transfers: "Transfers", times: ArrayLike | None) -> Curve:
    discrete = transfers.dynamics.discrete
    if times is None:
        times = _times_around(transfers.peak_time(), discrete)
    moments = _checked_times(times, discrete)
    gains, order = np.full(moments.size, np.inf), np.argsort(moments)
    for index, transfer in zip(order, transfers.at(moments[order]), strict=False):
        gains[index] = np.linalg.norm(transfer, 2)
    return Curve(moments, gains)


class Transfers:
    """The matrices that take a pulse at the inputs to the state of the outputs at later times."""

    def __init__(self, matrix: Any, dynamics: str, inputs: Any, outputs: Any) -> None:
        self.dynamics, self.edges = get_dynamics(dynamics), to_edges(matrix)
        self.inputs, self.outputs = checked_ends(self.edges, inputs, outputs)
        n, fewest = self.edges.n, min(self.inputs.size, self.outputs.size)
        self._is_sparse = n > _DENSE_UP_TO and not self.edges.is_dense and fewest < n / 4
        if n > MAX_DENSE_UNITS and not (self._is_sparse and n * fewest <= MAX_DENSE_UNITS**2):
            raise ValueError(
                f"a curve follows every input at once, so it takes at most {MAX_DENSE_UNITS:,} "
                f"units, and the matrix has {n:,}; give at most "
                f"{min(MAX_DENSE_UNITS**2 // n, (n - 1) // 4):,} inputs or outputs, or use "
                "diagnostics.report or peak_gain, which take any size"
            )

    def peak_time(self) -> float:
        stable_bound(self.edges, self.dynamics)
        return find_peak(self.edges, self.dynamics, self.inputs, self.outputs).time

    def at(self, times: Iterable[float]) -> Iterator[np.ndarray]:
        """The transfer at each of these rising times, until one overflows."""
        system = replace(self.edges, diagonal=self.edges.diagonal - self.dynamics.leak).to_sparse()
        # Running backward from the outputs gives the transpose, and is cheaper if they are fewer.
        backward = self.outputs.size < self.inputs.size
        pulsed, read = (self.outputs, self.inputs) if backward else (self.inputs, self.outputs)
        advance = self._stepper(system.T.tocsr() if backward else system)
        state, now = np.zeros((self.edges.n, pulsed.size)), 0.0
        state[pulsed, np.arange(pulsed.size)] = 1
        for time in times:
            with np.errstate(over="ignore", invalid="ignore"):
                # Rounded so that evenly spaced times share one exponential.
                state, now = advance(state, float(f"{time - now:.11e}")), time
            if not np.isfinite(state).all():
                return
            yield state[read].T if backward else state[read]

    def _stepper(self, system: sparse.csr_array) -> Callable[[np.ndarray, float], np.ndarray]:
        discrete = self.dynamics.discrete
        if self._is_sparse and discrete:
            return lambda state, steps: reduce(lambda x, _: system @ x, range(round(steps)), state)
        if self._is_sparse:
            return lambda state, interval: expm_multiply(interval * system, state)
        over = lru_cache(maxsize=2)(partial(propagator, system.toarray(), discrete=discrete))
        return lambda state, interval: over(interval) @ state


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
