"""Construction in the Schur basis (Christodoulou, Vogels and Agnes 2022)."""

import numpy as np
import scipy.linalg

from torch_dagger._support import positive

from ._substrate import Substrate


def schur(substrate: Substrate, *, feedforward: float = 2.0) -> np.ndarray:
    """Write A = Q (D + T) Qᵀ and return Q (D + feedforward · T) Qᵀ.

    D holds the eigenvalues, so the margin stays. The pattern, signs and diagonal do not.
    """
    matrix = _amplified(substrate.start, feedforward)
    drift = abs(substrate.bound(matrix) - substrate.bound(substrate.start))
    if drift > 1e-3 * substrate.margin:
        raise RuntimeError(
            f"with feedforward={feedforward} the matrix is so far from normal that rounding "
            f"moves its eigenvalues {drift:.2g} off the margin; choose a smaller feedforward"
        )
    return matrix


def schur_projected(substrate: Substrate, *, feedforward: float = 2.0) -> np.ndarray:
    """The matrix nearest to ``schur``'s with the substrate's pattern, signs and diagonal."""
    weights = _amplified(substrate.start, feedforward)[substrate.edges]
    magnitudes = substrate.clipped(substrate.signs * weights)
    return substrate.rescaled(substrate.with_magnitudes(magnitudes))


def _amplified(matrix: np.ndarray, feedforward: float) -> np.ndarray:
    positive("feedforward", feedforward)
    form, basis = scipy.linalg.schur(matrix)
    couplings = np.triu(form, 1)
    # The upper corner of a 2 × 2 block belongs to its pair of complex eigenvalues.
    pairs = np.flatnonzero(np.diag(form, -1))
    couplings[pairs, pairs + 1] = 0
    return basis @ (form + (feedforward - 1) * couplings) @ basis.T
