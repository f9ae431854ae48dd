"""The growth rates at the two ends of a transient."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal, norm

from .._matrix.convert import to_edges
from .._matrix.threads import threads_for
from .._spectral import confirmed_bound

_DENSE_UP_TO = 500
_MAX_STEPS = 3000  # the error is then below 1e-6 of the norm


def spectral_abscissa(matrix: Any) -> float:
    """α(A) = max Re λ, the growth rate of ‖exp(At)‖₂ as t → ∞."""
    return confirmed_bound(to_edges(matrix), discrete=False)


def spectral_radius(matrix: Any) -> float:
    """ρ(W) = max |λ|, the growth factor per step of ‖Wᵏ‖₂ as k → ∞."""
    return confirmed_bound(to_edges(matrix), discrete=True)


def numerical_abscissa(matrix: Any) -> float:
    """ω(A) = λ_max((A + Aᵀ)/2), the growth rate of ‖exp(At)‖₂ at t = 0.

    Some input is amplified if and only if ω > 0.
    """
    entries = to_edges(matrix).to_sparse()
    return _largest_eigenvalue((entries + entries.T) / 2)


def spectral_norm(matrix: Any) -> float:
    """‖W‖₂, the growth factor of the first step, which is discrete time's ω."""
    entries = to_edges(matrix).to_sparse()
    return _largest_eigenvalue(sparse.block_array([[None, entries], [entries.T, None]]))


def _largest_eigenvalue(symmetric: sparse.sparray) -> float:
    n = symmetric.shape[0]
    if n <= _DENSE_UP_TO:
        return float(np.linalg.eigvalsh(symmetric.toarray())[-1])
    # Lanczos' method for the value alone, which settles long before any vector does in a cluster.
    size = float(abs(symmetric).sum(axis=0).max())
    vector, previous = np.random.default_rng(0).standard_normal(n), np.zeros(n)
    vector /= norm(vector)
    diagonal, beside, value = [], [0.0], -np.inf
    with threads_for(0):
        for step in range(1, _MAX_STEPS + 1):
            image = symmetric @ vector - beside[-1] * previous
            diagonal.append(image @ vector)
            image -= diagonal[-1] * vector
            rest = norm(image)
            if (exhausted := rest <= 1e-13 * size) or step % 50 == 0:
                top = step - 1, step - 1
                before, (value,) = value, eigvalsh_tridiagonal(diagonal, beside[1:], "i", top)
                if exhausted or value - before <= 1e-10 * size:
                    break
            beside.append(rest)
            previous, vector = vector, image / rest
    return float(value)
