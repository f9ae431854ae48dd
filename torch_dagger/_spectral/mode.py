"""One eigenvalue of a block, from a guess at it, by Neumaier's residual inverse iteration.

A single factorisation near the eigenvalue serves every step, and may be in single precision, since
the residuals are in double. It also serves for matrices close by, so it can follow the eigenvalue
as some of the weights are scaled.
"""

from typing import Any

import numpy as np
from scipy.linalg import lu_factor, lu_solve, norm

from .._matrix.edges import Edges
from .arnoldi import NotConverged

_MAX_STEPS = 40
_OFFSET = 1e-5  # from the guess, beside the largest entry, so that the factors are not singular
_RESIDUAL = 1e-12  # beside the largest entry
_LEAST_OVERLAP = 1e-4  # of the left and right vectors; below it the eigenvalue is too sensitive


class Mode:
    def __init__(self, block: Edges, guess: complex, rng: np.random.Generator) -> None:
        self._matrix = block.to_sparse()
        self._unit = float(abs(self._matrix.data).max())
        shifted = block.with_weights(block.weights / self._unit).to_dense(np.complex64)
        np.fill_diagonal(shifted, (block.diagonal - guess) / self._unit - _OFFSET)
        # LAPACK reads columns, so it factorises the transpose without a copy.
        self._factors = lu_factor(shifted.T, overwrite_a=True, check_finite=False)
        self._right = self._left = rng.standard_normal(block.n)
        for _ in range(2):
            self._right = _normalised(self._solve(self._right))
        self._left = _normalised(self._solve(self._right.conj(), transposed=True))
        if not abs(self._left @ self._right) >= _LEAST_OVERLAP:
            raise NotConverged

    def eigenvalue(self) -> complex:
        vector = self._right
        for _ in range(_MAX_STEPS):
            image = _product(self._matrix, vector)
            value = self._left @ image / (self._left @ vector)
            if self._is_small(residual := image - value * vector):
                return complex(value)
            vector = _normalised(vector - self._solve(residual) / self._unit)
        raise NotConverged

    def crossing(self, moving: Any, target: float) -> float:
        """The multiple of ``moving`` to add to the block, for a real part of ``target``."""
        vector = self._right
        for _ in range(_MAX_STEPS):
            image, change = _product(self._matrix, vector), _product(moving, vector)
            value, slope = np.array([image, change]) @ self._left / (self._left @ vector)
            if not slope.real > 0:
                break
            step = (target - value.real) / slope.real
            if self._is_small(residual := image + step * change - (value + step * slope) * vector):
                return float(step)
            vector = _normalised(vector - self._solve(residual) / self._unit)
        raise NotConverged

    def _is_small(self, residual: np.ndarray) -> bool:
        return bool(norm(residual, check_finite=False) <= _RESIDUAL * self._unit)

    def _solve(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        size = norm(vector, check_finite=False)
        narrow = (vector / size).astype(np.complex64)
        solved = lu_solve(self._factors, narrow, trans=int(not transposed), check_finite=False)
        if not np.isfinite(solved).all():
            raise NotConverged
        return size * solved.astype(complex)


def _normalised(vector: np.ndarray) -> np.ndarray:
    return vector / norm(vector, check_finite=False)


def _product(matrix: Any, vector: np.ndarray) -> np.ndarray:
    # SciPy would make a complex copy of the matrix.
    return matrix @ vector.real + 1j * (matrix @ vector.imag)
