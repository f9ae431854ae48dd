"""Give the k-th largest magnitude to the edge with the k-th highest score."""

import numpy as np
from scipy import sparse

_BINS_PER_PLACE = 256
_CHUNK = 2**15  # scores at a time, so that the temporary arrays stay in the cache


def rank_edges(scores: np.ndarray) -> np.ndarray:
    """The edges by rising score; equal scores keep their row-major order."""
    if scores.size > 5000 and (ranking := _by_counting(scores)) is not None:
        return ranking
    if scores.size > 100_000:
        # A plain sort is several times faster than a stable argsort, so let each edge's index
        # ride in the last bits of its score, unless those bits turn out to matter.
        index_mask = (1 << scores.size.bit_length()) - 1
        keys = (scores - scores.min()).view(np.int64)
        keys &= ~index_mask
        keys |= np.arange(scores.size)
        keys.sort()
        keys &= index_mask
        if _rises(scores[keys]):
            return keys
    return np.argsort(scores, kind="stable")


def _by_counting(scores: np.ndarray) -> np.ndarray | None:
    """A counting sort, for scores that are whole numbers less a few distinct penalties."""
    lowest, count = scores.min(), scores.size
    bins = _BINS_PER_PLACE * (scores.max() - lowest) + 1
    if not 1000 < bins < 10 * count:
        return None
    codes, score_of = np.empty(count, np.int32), np.full(int(bins) + 1, np.nan)
    for start in range(0, count, _CHUNK):
        chunk = scores[start : start + _CHUNK]
        codes[start : start + _CHUNK] = coded = ((chunk - lowest) * _BINS_PER_PLACE).astype(np.intp)
        new = np.isnan(score_of[coded])
        score_of[coded[new]] = chunk[new]
        if (score_of[coded] != chunk).any():
            return None  # two scores share a bin
    # Transposing a sparse row sorts its entries by column, and keeps equals in order.
    row = sparse.csr_array(
        (np.arange(count, dtype=np.int32), codes, np.array([0, count], np.int32)),
        (1, int(bins) + 1),
    )
    return row.tocsc().data


def _rises(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def sort_match(ranking: np.ndarray, sorted_magnitudes: np.ndarray) -> np.ndarray:
    """Each edge's magnitude. This maximises Σ score · magnitude (the rearrangement inequality)."""
    magnitudes = np.empty_like(sorted_magnitudes)
    magnitudes[ranking] = sorted_magnitudes
    return magnitudes
