"""Arnoldi's method with no restarts.

A random matrix's eigenvalues crowd round a circle. There, a method that restarts many times can
filter the wanted eigenvalue away and converge on a neighbour with no sign of trouble.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import norm

Product = Callable[[np.ndarray], np.ndarray]


class NotConverged(RuntimeError):
    pass


class Oscillating(NotConverged):
    """The spectrum is much taller than wide, so its right edge would take hundreds of steps."""


def arnoldi(
    apply: Product, start: np.ndarray, steps: int
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """The growing basis (in rows), the operator within it, and the length of what falls outside.

    The basis has the type of ``start``. The last length is 0 if the basis spans an invariant space.
    """
    kind = np.finfo(start.dtype)
    basis = np.empty((steps + 1, start.size), start.dtype)
    hessenberg = np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        known = basis[:size]
        with np.errstate(over="ignore", invalid="ignore"):
            vector = apply(known[-1])
            length = rest = math.sqrt(vector @ vector)
        if not length < math.inf:
            raise NotConverged
        for _ in range(2):
            overlap = known @ vector
            vector -= overlap @ known
            hessenberg[:size, size - 1] += overlap
            before, rest = rest, math.sqrt(vector @ vector)
            if rest > 0.7 * before:  # little cancelled, so one pass was exact enough
                break
        if rest <= 4 * kind.eps * length:
            yield known, hessenberg[:size, :size], 0.0
            return
        hessenberg[size, size - 1] = rest
        np.divide(vector, rest, out=basis[size])
        yield known, hessenberg[:size, :size], rest


def leading_pair(
    apply: Product, start: np.ndarray, tolerance: float, steps: int = 78, rightmost: bool = False
) -> tuple[complex, np.ndarray]:
    """The largest or the rightmost eigenvalue, and its vector, to a relative residual."""
    check = 12 if rightmost else 6
    for basis, hessenberg, rest in arnoldi(apply, start, steps):
        if rest and len(basis) < min(check, steps):
            continue
        check += max(2, check // 6) if start.size > 1000 else max(3, check // 3)
        values, vectors = np.linalg.eig(hessenberg)
        sizes, residuals = values.real if rightmost else abs(values), rest * abs(vectors[-1])
        if rightmost and rest and values.imag.max() > 2 * abs(sizes).max():
            raise Oscillating
        leader = sizes.argmax()
        # A lone eigenvalue far up the plane converges while a crowd to its right is still blurred.
        doubt = (sizes + residuals).max() - sizes[leader] if rightmost else residuals[leader]
        if doubt <= tolerance * abs(sizes[leader]):
            weights = vectors[:, leader]
            real, imaginary = np.array([weights.real, weights.imag], basis.dtype) @ basis
            return complex(values[leader]), real.astype(float) + 1j * imaginary
    raise NotConverged


def power_of(matrix: np.ndarray, power: int, unit: float) -> Product:
    """(matrix / unit)^power, in which a few eigenvalues stand out and the rest collapse to zero."""

    def apply(vector: np.ndarray) -> np.ndarray:
        for _ in range(power):
            vector = matrix @ vector
            vector /= unit
        return vector

    return apply


def estimate_radius(matrix: np.ndarray, rng: np.random.Generator) -> float:
    """A rough spectral radius, from the growth of a random vector once transients have passed."""
    vector, growth = np.asarray(rng.standard_normal(matrix.shape[0]), matrix.dtype), []
    for _ in range(16):
        vector = matrix @ vector
        length = float(norm(vector, check_finite=False))
        if not 0 < length < math.inf:
            return 0.0
        vector /= length
        growth.append(math.log(length))
    return math.exp(np.mean(growth[4:]))
