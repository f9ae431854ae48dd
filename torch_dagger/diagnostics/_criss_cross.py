"""The pseudospectral abscissa, by the criss-cross method of Burke, Lewis and Overton.

Go right from the rightmost eigenvalue to the edge of the pseudospectrum. Find every stretch of
the vertical line there that lies inside it, and go right from their midpoints. Each part of the
pseudospectrum holds an eigenvalue, so a part that reaches further must cross that line: when no
stretch is left, the maximum is the global one.
"""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from .._matrix.dense import to_dense
from ._abscissa import numerical_abscissa

_MAX_ROUNDS = 50


def pseudospectral_abscissa(matrix: Any, epsilon: float) -> float:
    """α_ε(A) = max Re z over σ_min(zI − A) ≤ ε: how far a change of norm ε can push α(A).

    The peak gain of dx/dt = A x is at least α_ε / ε.

    >>> round(pseudospectral_abscissa([[-1.0, 0.0], [0.0, -2.0]], 0.1), 6)
    -0.9
    """
    if not 0 < epsilon < np.inf:
        raise ValueError(f"epsilon must be positive and finite, got {epsilon!r}; try 0.1")
    dense = to_dense(matrix)
    norm = float(np.linalg.norm(dense))
    rounding = 100 * np.finfo(float).eps * norm
    if epsilon <= rounding:
        raise ValueError(
            f"epsilon={epsilon:g} is lost in the rounding of a matrix of norm {norm:.3g}; "
            f"choose one above {2 * rounding:.1g}"
        )
    outside = numerical_abscissa(dense) + 2 * epsilon

    def excess(x: float, y: float) -> float:
        return scipy.linalg.svdvals(dense - complex(x, y) * np.eye(len(dense)))[-1] - epsilon

    eigenvalues = np.linalg.eigvals(dense)
    rightmost = eigenvalues[eigenvalues.real.argmax()]
    x, y = rightmost.real, abs(rightmost.imag)
    heights = np.array([y])
    for _ in range(_MAX_ROUNDS):
        start = x
        for height in heights:
            if excess(x, height) < 0:
                x, y = brentq(excess, x, outside, args=(height,), xtol=1e-12 * epsilon), height
        if x - start <= 1e-10 * (abs(x) + epsilon):
            return float(x)
        # The line may only touch the edge at ±y, which rounding can hide from the eigenvalues.
        crossings = np.unique([*_crossings(dense, x, epsilon, norm), y, -y])
        midpoints = (crossings[1:] + crossings[:-1]) / 2
        heights = midpoints[midpoints >= 0]
    raise RuntimeError(f"criss-cross did not settle in {_MAX_ROUNDS} rounds; try a larger epsilon")


def _crossings(dense: np.ndarray, x: float, epsilon: float, norm: float) -> np.ndarray:
    """Every y at which ε is a singular value of A − (x + iy)I, and perhaps some others."""
    identity = np.eye(len(dense))
    shifted = dense - x * identity
    hamiltonian = np.block([[shifted, -epsilon * identity], [epsilon * identity, -shifted.T]])
    eigenvalues = np.linalg.eigvals(hamiltonian)
    # Generous, since a false crossing costs one SVD and a missed one costs the answer.
    return eigenvalues.imag[np.abs(eigenvalues.real) <= 1e-3 * (norm + epsilon)]
