"""Summing the entries that join the same two units."""

import numpy as np
from scipy import sparse

from ._network import Entries


class Pairs:
    """Sorts the entries once, by receiver and then sender."""

    def __init__(self, entries: Entries) -> None:
        self._size, count = entries.size, len(entries.row)
        # SciPy's change of format is a counting sort, and keeps the entries that repeat.
        places = np.arange(count + 1, dtype=np.int32)
        alone = sparse.csr_array((entries.column, entries.row, places), shape=(count, self._size))
        by_sender = alone.tocsc()
        parts = by_sender.indices, by_sender.data, by_sender.indptr
        both = sparse.csc_array(parts, shape=(self._size,) * 2).tocsr()
        del places, alone, by_sender, parts
        self._order, self._senders, self._starts = both.data, both.indices, both.indptr

        is_first = np.ones(count + 1, dtype=bool)
        is_first[1:-1] = self._senders[1:] != self._senders[:-1]
        is_first[self._starts] = True
        is_first = is_first[:-1]
        later = np.flatnonzero(~is_first)
        self._repeats, self._repeated = self._order[later], later - np.arange(1, len(later) + 1)
        if self.repeats:
            self._order, self._senders = self._order[is_first], self._senders[is_first]
            self._starts -= np.searchsorted(later, self._starts)

    @property
    def repeats(self) -> int:
        return len(self._repeats)

    def firsts(self, values: np.ndarray) -> np.ndarray:
        """The value of each pair's first entry."""
        return values.take(self._order)

    def disputes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs whose entries differ, those entries, and which of the pairs each is in."""
        differs = values[self._repeats] != values[self._order[self._repeated]]
        pairs = np.unique(self._repeated[differs])
        later = np.isin(self._repeated, pairs)
        places = np.r_[: len(pairs), np.searchsorted(pairs, self._repeated[later])]
        return pairs, np.r_[self._order[pairs], self._repeats[later]], places

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        sums = self.firsts(values)
        with np.errstate(over="ignore", invalid="ignore"):
            np.add.at(sums, self._repeated, values[self._repeats])
        return sparse.csr_array((sums, self._senders, self._starts), shape=(self._size,) * 2)
