"""Heights of the units from a system in the graph's Laplacian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, spilu

from .._matrix.edges import with_int32_indices
from .._support import warn_caller


def solve_heights(laplacian: sparse.sparray, pull: np.ndarray) -> np.ndarray:
    """Conjugate gradients, which stall on long, thin networks. Those have sparse factors."""
    scaling = sparse.diags_array(1 / laplacian.diagonal())
    heights, unfinished = cg(laplacian, pull, rtol=1e-10, maxiter=2000, M=scaling)
    if unfinished:
        factors = spilu(
            with_int32_indices(laplacian).tocsc(),
            drop_tol=0,
            fill_factor=30,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        inverse = LinearOperator(laplacian.shape, factors.solve, dtype=float)
        heights, unfinished = cg(laplacian, pull, rtol=1e-10, maxiter=200, M=inverse)
    if unfinished:
        warn_caller(
            "the solve for the units' order did not converge, so some may be out of place; signs, "
            "zeros and the margin still hold. Narrow the range of the weights, or use the default "
            "ordering with no inputs or outputs"
        )
    return heights
