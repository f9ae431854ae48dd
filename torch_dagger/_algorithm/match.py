"""Give the k-th largest magnitude to the edge with the k-th highest score."""

import numpy as np


def rank_edges(scores: np.ndarray) -> np.ndarray:
    """The edges by rising score; equal scores keep their row-major order."""
    if scores.size > 100_000:
        # A plain sort is several times faster than a stable argsort, so let each edge's index
        # ride in the last bits of its score, unless those bits turn out to matter.
        index_mask = (1 << scores.size.bit_length()) - 1
        keys = (scores - scores.min()).view(np.int64)
        keys &= ~index_mask
        keys |= np.arange(scores.size)
        keys.sort()
        keys &= index_mask
        ranked = scores[keys]
        if (ranked[1:] >= ranked[:-1]).all():
            return keys
    return np.argsort(scores, kind="stable")


def sort_match(ranking: np.ndarray, sorted_magnitudes: np.ndarray) -> np.ndarray:
    """Each edge's magnitude. This maximises Σ score · magnitude (the rearrangement inequality)."""
    magnitudes = np.empty_like(sorted_magnitudes)
    magnitudes[ranking] = sorted_magnitudes
    return magnitudes
