"""The spectral radius or abscissa of one large block, from products with vectors alone.

A random matrix's eigenvalues crowd round a circle. There, a Krylov method that restarts many times
can filter the wanted eigenvalue away and converge on a neighbour with no sign of trouble.
"""

from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.sparse.linalg import ArpackError, eigs

# Eigenvalues wanted, basis size and restarts allowed: a quick try, then one for a crowded edge.
_ARPACK_ATTEMPTS = ((6, 40, 20), (14, 100, 150))
_BASIS_SIZE = 80


class NotConverged(RuntimeError):
    pass


def estimate_radius(matrix: Any, rng: np.random.Generator, steps: int = 40) -> float:
    """A rough spectral radius, from the growth of a random vector once transients have passed."""
    vector, growth = rng.standard_normal(matrix.shape[0]), []
    for _ in range(steps):
        vector = matrix @ vector
        length = norm(vector, check_finite=False)
        if length == 0:
            return 0.0
        vector /= length
        growth.append(np.log(length))
    return float(np.exp(np.mean(growth[steps // 4 :])))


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


def iterative_radius(matrix: Any, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
    """The radius, and a good start for a nearby matrix.

    Works on a power of the matrix, in which a few eigenvalues stand out and the rest collapse
    towards zero, so that Arnoldi's method needs no restart. (ARPACK cannot stop in mid-basis.)
    """
    first = 4 if matrix.shape[0] > 256 else 2
    for power in (first, 6 * first, 36 * first):
        radius, start, converged = _arnoldi_on_power(matrix, power, start, tolerance)
        if converged:
            return radius, start
    raise NotConverged


def _arnoldi_on_power(
    matrix: Any, power: int, start: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray, bool]:
    def apply(vector: np.ndarray) -> np.ndarray:
        for _ in range(power):
            vector = matrix @ vector
        return vector

    basis = np.empty((_BASIS_SIZE + 1, start.size))
    hessenberg = np.zeros((_BASIS_SIZE + 1, _BASIS_SIZE))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, _BASIS_SIZE + 1):
        vector = apply(basis[size - 1])
        length = np.linalg.norm(vector)
        if not 1e-150 < length < 1e150:
            raise NotConverged
        for _ in range(2):
            overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = rest = np.linalg.norm(vector)
        exhausted = rest <= 1e-14 * length
        if exhausted or size % 4 == 0:
            values, vectors = np.linalg.eig(hessenberg[:size, :size])
            leaders = np.argsort(-np.abs(values))[:8]
            largest = abs(values[leaders[0]])
            converged = rest * abs(vectors[-1, leaders[0]]) <= tolerance * largest
            if converged or exhausted:
                break
        basis[size] = vector / rest
    mixture = vectors[:, leaders].real.sum(axis=1)
    return float(largest ** (1 / power)), mixture @ basis[:size], converged or exhausted
