"""The spectral radius or abscissa of one large block, from products with vectors alone.

A random matrix's eigenvalues crowd round a circle. There, a Krylov method that restarts many times
can filter the wanted eigenvalue away and converge on a neighbour with no sign of trouble.
"""

from math import factorial
from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import ArpackError, eigs

# Eigenvalues wanted, basis size and restarts allowed: a quick try, then one for a crowded edge.
_ARPACK_ATTEMPTS = ((6, 40, 20), (14, 100, 150))
_BASIS_SIZE = 78


class NotConverged(RuntimeError):
    pass


def estimate_radius(matrix: Any, rng: np.random.Generator) -> float:
    """A rough spectral radius, from the growth of a random vector once transients have passed."""
    vector, growth = rng.standard_normal(matrix.shape[0]), []
    for _ in range(16):
        vector = matrix @ vector
        length = norm(vector, check_finite=False)
        if length == 0:
            return 0.0
        vector /= length
        growth.append(np.log(length))
    return float(np.exp(np.mean(growth[4:])))


def iterative_abscissa(matrix: Any, rng: np.random.Generator, tolerance: float) -> float:
    """ARPACK's rightmost eigenvalue, with enough others wanted to keep the restarts off it."""
    for wanted, basis_size, restarts in _ARPACK_ATTEMPTS:
        try:
            values = eigs(
                matrix,
                k=wanted,
                ncv=basis_size,
                which="LR",
                v0=rng.standard_normal(matrix.shape[0]),
                tol=tolerance,
                maxiter=restarts,
                return_eigenvectors=False,
            )
        except ArpackError:
            continue
        return float(values.real.max())
    raise NotConverged


def exponential_abscissa(matrix: np.ndarray, rng: np.random.Generator, tolerance: float) -> float:
    """The abscissa of a mid-sized block, as the log of the radius of its exponential."""
    time = 2 / (estimate_radius(matrix, rng) or 1.0)
    # Only the eigenvalues need be exact, so nine Taylor terms do, however large the norm. That
    # makes this four times faster than scipy.linalg.expm.
    step = matrix * (time / 8)
    with np.errstate(over="ignore", invalid="ignore"):
        square = step @ step
        cube = square @ step
        propagator = cube / factorial(9)
        for order in (6, 3, 0):
            propagator += step / factorial(order + 1) + square / factorial(order + 2)
            propagator[np.diag_indices(len(matrix))] += 1 / factorial(order)
            propagator = propagator @ cube if order else np.linalg.matrix_power(propagator, 8)
    start = rng.standard_normal(len(matrix))
    return float(np.log(iterative_radius(propagator, np.e**2, start, tolerance)[0]) / time)


def iterative_radius(
    matrix: Any, radius: float, start: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray]:
    """The radius, given its order of magnitude, and a good start for a nearby matrix.

    Works on a power of the matrix, in which a few eigenvalues stand out and the rest collapse
    towards zero, so that Arnoldi's method needs no restart. (ARPACK cannot stop in mid-basis.)
    """
    for power in (8, 48, 288):
        radius, start, converged = _arnoldi_on_power(matrix, radius, power, start, tolerance)
        if converged:
            return radius, start
    raise NotConverged


def _arnoldi_on_power(
    matrix: Any, unit: float, power: int, start: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray, bool]:
    def apply(vector: np.ndarray) -> np.ndarray:
        for _ in range(power):
            vector = matrix @ vector.astype(matrix.dtype, copy=False) / unit
        return vector.astype(float, copy=False)

    basis = np.empty((_BASIS_SIZE + 1, start.size))
    hessenberg = np.zeros((_BASIS_SIZE + 1, _BASIS_SIZE))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, _BASIS_SIZE + 1):
        vector = apply(basis[size - 1])
        length = norm(vector, check_finite=False)
        if not 1e-150 < length < 1e150:
            raise NotConverged
        for _ in range(2):
            overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = rest = np.linalg.norm(vector)
        exhausted = rest <= 1e-14 * length
        if exhausted or size % (2 if start.size > 1000 else 6) == 0:
            values, vectors = np.linalg.eig(hessenberg[:size, :size])
            leaders = np.argsort(-np.abs(values))[:8]
            largest = abs(values[leaders[0]])
            converged = rest * abs(vectors[-1, leaders[0]]) <= tolerance * largest
            if converged or exhausted:
                break
        basis[size] = vector / rest
    mixture = vectors[:, leaders].real.sum(axis=1)
    return float(unit * largest ** (1 / power)), mixture @ basis[:size], converged or exhausted
