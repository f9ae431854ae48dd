"""Run a linear system forward from one state, with no matrix exponential."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import norm

_MAX_TERMS = 40
_TOLERANCE = 1e-8
_SAMPLES = np.linspace(0, 1, 257)[1:]


class Flow:
    """x ← Mx if ``discrete``, else dx/dt = (M + shift·I)x."""

    def __init__(self, matrix: Any, discrete: bool, shift: float = 0.0) -> None:
        self.matrix, self.discrete, self.shift = matrix, discrete, shift
        self._step = 1.0

    def transposed(self) -> "Flow":
        return Flow(self.matrix.T, self.discrete, self.shift)

    def advance(self, state: np.ndarray, time: float) -> np.ndarray:
        for _, _, reached in self.trajectory(state, time):
            state = reached
        return state

    def trajectory(
        self, state: np.ndarray, end: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each step up to ``end``: times within it, the norms then, and its last state."""
        time = 0.0
        while time < end * (1 - 1e-12):
            if self.discrete:
                state = self.matrix @ state
                offsets, norms = np.ones(1), np.array([norm(state, check_finite=False)])
            else:
                offsets, norms, state = self._taylor_step(state, end - time)
            if not np.isfinite(norms).all():
                raise OverflowError("the gain is too large to compute in float64; lower beta")
            yield time + offsets, norms, state
            if norms[-1] == 0:
                return
            time += offsets[-1]

    def _taylor_step(
        self, state: np.ndarray, longest: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = norm(state)
        while True:
            step = min(self._step, longest, 8 / abs(self.shift) if self.shift else math.inf)
            terms = self._taylor_terms(state / size, step)
            if terms is not None:
                break
            self._step = step / 2
        if len(terms) < 0.6 * _MAX_TERMS and step == self._step:
            self._step *= 1.5
        # The terms give the state at any time within the step, so its norm is a polynomial.
        powers = _SAMPLES[:, None] ** np.arange(len(terms))
        squares = (powers @ (terms @ terms.T) * powers).sum(axis=1)
        factors = size * np.exp(self.shift * step * _SAMPLES)
        return step * _SAMPLES, factors * np.sqrt(np.abs(squares)), factors[-1] * terms.sum(axis=0)

    def _taylor_terms(self, state: np.ndarray, step: float) -> np.ndarray | None:
        """The terms of exp(M·step)·state, unless they converge too slowly or cancel."""
        terms = np.empty((_MAX_TERMS, state.size))
        terms[0], total, largest = state, state.copy(), 1.0
        for order in range(1, _MAX_TERMS):
            np.multiply(self.matrix @ terms[order - 1], step / order, out=terms[order])
            total += terms[order]
            size, reached = float(np.linalg.norm(terms[order])), float(np.linalg.norm(total))
            largest = max(largest, size)
            if size <= _TOLERANCE * reached:
                return terms[: order + 1] if largest < min(1e3 * reached, 1e150) else None
        return None
