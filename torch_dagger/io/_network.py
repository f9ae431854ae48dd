"""A network with named units, and the raw form that every reader returns."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from .._matrix.edges import MAX_UNITS

MAX_ENTRIES = 500_000_000
MAX_BYTES = 2**32
MAX_PARSED_BYTES = 2**28  # of text that becomes Python objects, at twenty times its size


class _Unchosen(str):
    """A default, which stays distinct from the same word given by a caller."""


UNCHOSEN_ROWS = _Unchosen("senders")


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A weight matrix and the names of its units.

    Attributes:
        matrix: ``matrix[i, j]`` is the edge from ``labels[j]`` to ``labels[i]``, as in torch,
            whichever way the file had it.
        labels: the units' names, as text. A file without names gives ``"0"``, ``"1"``, ….
        layout: whether the file held ``"edges"`` or a ``"matrix"``.
        rows: what a row stands for in a matrix *file*, ``"senders"`` or ``"receivers"``.
            ``write_network`` follows it.
        unknown_signs: for each transmitter without a sign (``""`` for none given), how many
            neurons had it, or how many rows if the signs came from a column of the edge list.
        notes: what the reader chose, summed, skipped or dropped, in words.
        neurons: each column of the table given as ``neurons=``, by its name, as an array of text
            aligned with ``labels``. A unit without a row has ``""``.
    """

    matrix: sparse.csr_array
    labels: list[str]
    layout: str = field(default="edges", kw_only=True)
    rows: str = field(default=UNCHOSEN_ROWS, kw_only=True)
    unknown_signs: dict[str, int] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    neurons: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value is not UNCHOSEN_ROWS}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"neurons": {}, "rows": UNCHOSEN_ROWS} | state)  # old ones lack neurons

    def __repr__(self) -> str:
        return f"Network({len(self.labels):,} units, {sparse.coo_array(self.matrix).nnz:,} edges)"


@dataclass
class Entries:
    """A file's entries as it lists them. In an edge list ``row`` is the sender."""

    size: int
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    labels: list[str] | None = None
    layout: str = "matrix"
    rows: str | None = None  # the orientation, where the file states it
    transmitters: tuple[list[str], np.ndarray] | None = None  # names, and each entry's index
    unit_transmitters: tuple[list[str], np.ndarray] | None = None  # the units', which outrank those
    undirected: Any = False  # which entries run both ways, or whether all do
    name_lists: dict[str, list[str]] = field(default_factory=dict)  # the file's, for labels=
    filtered_out: list[str] = field(default_factory=list)  # units with no row that where= keeps
    notes: list[str] = field(default_factory=list)

    def take(self, chosen: np.ndarray) -> None:
        self.row, self.column = self.row[chosen], self.column[chosen]
        self.weight = self.weight[chosen]
        if self.transmitters is not None:
            self.transmitters = self.transmitters[0], self.transmitters[1][chosen]
        if np.ndim(self.undirected):
            self.undirected = self.undirected[chosen]

    def summed(self, values: np.ndarray) -> sparse.csr_array:
        """A matrix whose rows are the entries' columns. Its pattern is the same for any values."""
        places = self.column.astype(np.int32, copy=False), self.row.astype(np.int32, copy=False)
        return sparse.csr_array((values, places), shape=(self.size, self.size))

    def drop_missing_diagonal(self) -> None:
        """Correlations and distances leave NaN where a unit meets itself."""
        if (missing := np.isnan(self.weight) & (self.row == self.column)).any():
            self.take(~missing)
            self.notes.append("what is no number on the diagonal is taken as no self-loop")

    def renumber(self, positions: np.ndarray, labels: list[str]) -> None:
        """Unit ``u`` becomes ``labels[positions[u]]``."""
        positions = positions.astype(np.int32)
        self.row, self.column = positions[self.row], positions[self.column]
        self.labels, self.size = labels, len(labels)

    def remove(self, units: list[int]) -> None:
        kept = np.ones(self.size, dtype=bool)
        kept[units] = False
        self.take(kept[self.row] & kept[self.column])
        self.renumber(np.cumsum(kept) - 1, list(compress(self.labels or (), kept)))


def numbered_labels(size: int) -> list[str]:
    return [str(unit) for unit in range(size)]


def check_distinct(labels: list[str]) -> list[str]:
    if len(set(labels)) < len(labels):
        raise ValueError(f"two units are named {Counter(labels).most_common(1)[0][0]!r}")
    return labels


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"{count:,} {what} is past the limit of {limit:,}")


def check_size(units: int, entries: int) -> None:
    check_limit(units, MAX_UNITS, "units")
    check_limit(entries, MAX_ENTRIES, "entries")
