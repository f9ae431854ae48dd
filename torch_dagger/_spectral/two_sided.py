"""The leading eigenvalue of one large block to float64's accuracy, at float32's price.

The right and left eigenvectors x and y are found in float32, each from a random start of its own.
The quotient yᵀWx / yᵀx, taken in float64, then errs by the product of their errors, and yᵀx shows
whether the eigenvalue is well enough conditioned to be trusted. If not, the solver gives up.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._matrix.edges import Edges
from .arnoldi import NotConverged, estimate_radius, leading_pair, power_of
from .chebyshev import exponential_of
from .squaring import exponential

EXPONENTIAL_UNITS = 600  # up to here a matrix exponential pays, for the abscissa

# A matrix with the block's eigenvectors, and its radius if the largest eigenvalue is wanted.
_Operator = tuple[Any, float | None]


class TwoSided:
    """Solves one block again and again. A new solve finds one vector afresh and keeps one.

    For a block that oscillates, a step spans ``laps`` of :func:`exponential_of`. More than one is
    for a crowded edge, and runs in float64.
    """

    def __init__(self, discrete: bool, rng: np.random.Generator, laps: int = 0) -> None:
        self._discrete, self._rng, self._laps = discrete, rng, laps
        self._vectors: dict[bool, np.ndarray] = {}  # by whether it is the left one
        self._left = True
        self._last: tuple[Edges, _Operator] | None = None

    def solve(self, block: Edges, tolerance: float, fresh: bool) -> complex:
        """Unless the solve is to be ``fresh``, the vectors of the last one may still do."""
        for attempt in range(len(self._vectors) < 2 or fresh, 3):
            if attempt:
                if not (self._last and _alike(self._last[0], block)):
                    self._last = block, self._operator(block)
                self._left = not self._left
                self._vectors[self._left] = self._eigenvector(self._last[1], block.n, tolerance)
            if len(self._vectors) == 2:
                value, first_order, second_order = _quotient(block, self._vectors, self._left)
            elif tolerance >= 1e-3:
                value, first_order, second_order = _rough(block, self._vectors[self._left]), 0, 0
            else:
                continue
            size = abs(value) if self._discrete else value.real
            if first_order <= 3e-3 * size and second_order <= 0.1 * tolerance * size**2:
                return value
        raise NotConverged

    def _operator(self, block: Edges) -> _Operator:
        if self._laps > 1:
            return block.to_operator(), None
        dense = not self._discrete and block.n <= EXPONENTIAL_UNITS
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = block.to_dense(np.float32) if dense else block.to_operator(np.float32)
            if not (self._discrete or dense):
                return matrix, None
            radius = estimate_radius(matrix, self._rng)
            if not radius:
                raise NotConverged
            return (exponential(matrix / radius), np.e**2) if dense else (matrix, radius)

    def _eigenvector(self, operator: _Operator, n: int, tolerance: float) -> np.ndarray:
        matrix, radius = operator
        matrix = matrix.T if self._left else matrix
        start = self._rng.standard_normal(n, matrix.dtype)
        residual = min(max(math.sqrt(tolerance) / 100, 1e-6), 5e-5)
        if self._laps:
            flow = exponential_of(matrix, self._laps, self._rng)
            return leading_pair(flow, start, residual / self._laps**4, 160)[1]
        if radius is None:
            return leading_pair(matrix.__matmul__, start, residual, 100, rightmost=True)[1]
        # A lower power needs fewer products and a larger basis, which pays if products are dear.
        power, steps = (8, 78) if n <= 600 else (5, 170)
        return leading_pair(power_of(matrix, power, radius), start, residual * power / 8, steps)[1]


def _alike(first: Edges, second: Edges) -> bool:
    """Whether they have the same eigenvectors, as far as float32 can tell."""
    if first is second:
        return True
    if first.diagonal.any():
        return False
    with np.errstate(all="ignore"):
        ratios = second.weights / first.weights
        return bool(np.ptp(ratios) <= 3e-7 * ratios[0])


def _product(block: Edges, vector: np.ndarray, left: bool) -> np.ndarray:
    matrix = block.adjacency().T if left else block.adjacency()
    imaginary = 1j * (matrix @ vector.imag) if vector.imag.any() else 0
    return matrix @ vector.real + imaginary + block.diagonal * vector


def _rough(block: Edges, right: np.ndarray) -> complex:
    image = _product(block, right, left=False)
    value = np.vdot(right, image)
    if norm(image - value * right) > 1e-3 * abs(value):
        raise NotConverged
    return complex(value)


def _quotient(
    block: Edges, vectors: dict[bool, np.ndarray], fresh: bool
) -> tuple[complex, float, float]:
    """The eigenvalue, the error that the fresh vector alone allows, and that of both together."""
    right, left = vectors[False], vectors[True]
    # Of a complex pair, the two solves may have found different members.
    left = max(left, left.conj(), key=lambda candidate: abs(candidate @ right))
    overlap = left @ right
    if abs(overlap) < 1e-4:
        return 0j, np.inf, np.inf
    images = {False: _product(block, right, left=False), True: _product(block, left, left=True)}
    value = left @ images[False] / overlap
    residuals = {
        False: norm(images[False] - value * right),
        True: norm(images[True] - value * left),
    }
    error = residuals[fresh] / abs(overlap)
    return complex(value), error, error * residuals[not fresh]
