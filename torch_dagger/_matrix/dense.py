"""Dense float64 copies, for the measures that cost n³."""

from typing import Any

import numpy as np

from .convert import to_edges
from .dynamics import get_dynamics

MAX_DENSE_UNITS = 5000


def to_dense(matrix: Any) -> np.ndarray:
    edges = to_edges(matrix)
    if edges.n > MAX_DENSE_UNITS:
        raise ValueError(
            f"this works on a dense copy, so on at most {MAX_DENSE_UNITS:,} units, and the matrix "
            f"has {edges.n:,}; pass a subnetwork, or use diagnostics.report or peak_gain, which "
            "take any size"
        )
    return edges.to_dense()


def system_matrix(matrix: Any, dynamics: str) -> np.ndarray:
    """The A of dx/dt = A x, or of x ← A x: the matrix with any leak subtracted."""
    leak = get_dynamics(dynamics).leak
    dense = to_dense(matrix)
    dense[np.diag_indices_from(dense)] -= leak
    return dense
