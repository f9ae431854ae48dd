"""The spectral radius or abscissa of one large block, from float64 products with vectors."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, eigs

from .arnoldi import NotConverged, estimate_radius, leading_pair, power_of

# Eigenvalues wanted, basis size and restarts allowed: a quick try, then one for a crowded edge.
_ARPACK_ATTEMPTS = ((6, 40, 20), (14, 100, 150))


def iterative_abscissa(matrix: Any, rng: np.random.Generator, tolerance: float) -> complex:
    """ARPACK's rightmost eigenvalue, with enough others wanted to keep the restarts off it."""
    for wanted, basis_size, restarts in _ARPACK_ATTEMPTS:
        with suppress(ArpackError):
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
            return complex(values[values.real.argmax()])
    raise NotConverged


def iterative_radius(matrix: Any, rng: np.random.Generator, tolerance: float) -> float:
    """Arnoldi's method on ever higher powers, until the largest eigenvalues stand out."""
    unit = estimate_radius(matrix, rng) or 1.0
    for power in (8, 48, 288):
        start = rng.standard_normal(matrix.shape[0])
        with suppress(NotConverged):
            size = abs(leading_pair(power_of(matrix, power, unit), start, tolerance)[0])
            if size > 1e-100:
                return unit * size ** (1 / power)
    raise NotConverged
