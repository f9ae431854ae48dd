"""Run a linear system forward from one state, from products with vectors alone."""

import math
from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import norm

SAMPLES = np.linspace(0, 1, 257)[1:]
_MAX_TERMS = 40
_TOLERANCE = 1e-8


class Stretch(NamedTuple):
    """A part of a trajectory."""

    times: np.ndarray
    norms: np.ndarray  # of the units that are read, at those times
    state: np.ndarray  # of all units, at the last time


class Piece(NamedTuple):
    """One step of Taylor's series, which gives the state at any time within it."""

    span: float
    size: float  # the norm of the first state, by which the terms are divided
    terms: np.ndarray
    shift: float

    def at(self, fractions: np.ndarray) -> np.ndarray:
        """The states at these fractions of the span, as rows."""
        return self._factors(fractions)[:, None] * (self._powers(fractions) @ self.terms)

    def norms(self, read: np.ndarray | slice) -> np.ndarray:
        """The norms of the units that are read, at ``SAMPLES``, without forming those states."""
        powers, seen = self._powers(SAMPLES), self.terms[:, read]
        squares = (powers @ (seen @ seen.T) * powers).sum(axis=1)
        return self._factors(SAMPLES) * np.sqrt(np.abs(squares))

    def last(self) -> np.ndarray:
        return self._factors(SAMPLES[-1:]) * self.terms.sum(axis=0)

    def _powers(self, fractions: np.ndarray) -> np.ndarray:
        return fractions[:, None] ** np.arange(len(self.terms))

    def _factors(self, fractions: np.ndarray) -> np.ndarray:
        return self.size * np.exp(self.shift * self.span * fractions)


class Unsuited(Exception):
    """This kind of flow is too inexact, or too slow, for the system."""


class Flow:
    """x ← Mx if ``discrete``, else dx/dt = (M + shift·I)x, by Taylor's series.

    Its rounding is blind to a diagonal scaling, so it stays exact at any gain. Its steps are short
    if the system is stiff, and it gives up after ``budget`` products.
    """

    def __init__(
        self, matrix: Any, discrete: bool, shift: float = 0.0, budget: float = math.inf
    ) -> None:
        self.matrix, self.discrete, self.shift, self.budget = matrix, discrete, shift, budget
        self.read: np.ndarray | slice = slice(None)
        self._step = 1.0

    def transposed(self) -> "Flow":
        other = copy(self)
        other.matrix = self.matrix.T
        return other

    def advance(self, state: np.ndarray, time: float) -> np.ndarray:
        for stretch in self.trajectory(state, time):
            state = stretch.state
        return state

    def trajectory(self, state: np.ndarray, end: float) -> Iterator[Stretch]:
        if end > 0 and state.any():
            for stretch in self._stretches(state, end):
                if not (np.isfinite(stretch.norms).all() and np.isfinite(stretch.state).all()):
                    raise OverflowError("the gain is too large to compute in float64; lower beta")
                yield stretch
                if stretch.times[-1] >= end * (1 - 1e-12) or not stretch.state.any():
                    return

    def pieces(self, state: np.ndarray, end: float) -> Iterator[tuple[float, Piece]]:
        """A trajectory in continuous time as polynomials, each with the time at which it begins."""
        time = 0.0
        while time < end * (1 - 1e-12) and state.any():
            piece = self._taylor_step(state, end - time)
            yield time, piece
            time, state = time + piece.span, piece.last()

    def _stretches(self, state: np.ndarray, end: float) -> Iterator[Stretch]:
        time, products = 0.0, 0
        while products < self.budget:
            if self.discrete:
                state, products = self.matrix @ state, products + 1
                offsets, norms = np.ones(1), np.array([norm(state[self.read], check_finite=False)])
            else:
                piece = self._taylor_step(state, end - time)
                offsets, norms, state = piece.span * SAMPLES, piece.norms(self.read), piece.last()
                products += _MAX_TERMS // 2
            yield Stretch(time + offsets, norms, state)
            time += offsets[-1]
        raise Unsuited

    def _taylor_step(self, state: np.ndarray, longest: float) -> Piece:
        size = norm(state)
        while True:
            step = min(self._step, longest, 8 / abs(self.shift) if self.shift else math.inf)
            terms = self._taylor_terms(state / size, step)
            if terms is not None:
                break
            self._step = step / 2
        if len(terms) < 0.6 * _MAX_TERMS and step == self._step:
            self._step *= 1.5
        return Piece(step, size, terms, self.shift)

    def _taylor_terms(self, state: np.ndarray, step: float) -> np.ndarray | None:
        """The terms of exp(M·step)·state, unless they converge too slowly or cancel."""
        terms = np.empty((_MAX_TERMS, state.size))
        terms[0], total, largest = state, state.copy(), 1.0
        for order in range(1, _MAX_TERMS):
            np.multiply(self.matrix @ terms[order - 1], step / order, out=terms[order])
            total += terms[order]
            size, reached = float(np.linalg.norm(terms[order])), float(np.linalg.norm(total))
            largest = max(largest, size)
            if size <= _TOLERANCE * reached and self._has_arrived(terms[order], total, order):
                return terms[: order + 1] if largest < min(1e3 * reached, 1e150) else None
        return None

    def _has_arrived(self, term: np.ndarray, total: np.ndarray, order: int) -> bool:
        """A signal that is faint where it is read needs more terms than the whole state does."""
        if isinstance(self.read, slice) or order == _MAX_TERMS - 1:
            return True
        return bool(norm(term[self.read]) < _TOLERANCE * norm(total[self.read]))
