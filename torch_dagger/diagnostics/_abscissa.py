"""The growth rates at the two ends of a transient."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from .._matrix.convert import to_edges
from .._spectral import confirmed_bound

_DENSE_UP_TO = 500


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
    # ARPACK's tolerance is relative to the eigenvalue, so move that one away from zero.
    shift = float(abs(symmetric).sum(axis=0).max())
    if shift == 0:
        return 0.0
    shifted = symmetric / shift + 2 * sparse.eye_array(n)
    start = np.random.default_rng(0).standard_normal(n)
    return float(eigsh(shifted, k=1, which="LA", v0=start, tol=1e-9)[0][0] - 2) * shift
