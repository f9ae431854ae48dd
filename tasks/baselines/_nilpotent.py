"""The nilpotent ceiling (after Goldman 2009): the same magnitudes with no feedback at all."""

import numpy as np

from ._substrate import Substrate


def nilpotent(substrate: Substrate) -> np.ndarray:
    """Lay the magnitudes, all positive and largest first, along the bands below the diagonal.

    The longest paths then carry the most weight and none cancels another. No scale moves the
    eigenvalues of a triangular matrix, so the magnitudes are those of the rescaled substrate.
    """
    receivers, senders = np.tril_indices(len(substrate.given), -1)
    count = substrate.magnitudes.size
    if count > receivers.size:
        raise ValueError(
            f"a triangular matrix of this size holds {receivers.size} edges and the substrate "
            f"has {count}; the nilpotent ceiling needs a density of at most 0.5"
        )
    slots = np.argsort(receivers - senders, kind="stable")[:count]
    matrix = np.diag(np.diag(substrate.given))
    matrix[receivers[slots], senders[slots]] = np.sort(substrate.magnitudes)[::-1]
    if substrate.bound(matrix) > substrate.bound(substrate.start) + 1e-9:
        raise ValueError(
            "without feedback the diagonal alone breaks the margin; remove the self-connections"
        )
    return matrix
