"""Summing the entries that join the same two units."""

import numpy as np
from scipy import sparse

from ._network import Entries


class Pairs:
    """Sorts the entries once, by receiver and then sender, for any number of sums."""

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

    def sum(self, values: np.ndarray) -> np.ndarray:
        sums = values[self._order]
        with np.errstate(over="ignore", invalid="ignore"):
            np.add.at(sums, self._repeated, values[self._repeats])
        return sums

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        parts = self.sum(values), self._senders, self._starts
        return sparse.csr_array(parts, shape=(self._size,) * 2)
