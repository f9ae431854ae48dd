"""Numbering the units that an edge list names."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._cells import LineError, read_name, sort_labels, whole_id, whole_ids
from .._network import Entries, check_size
from ..formats._arrow import factorize
from ..formats._table import Batch, Column


class Units:
    """Gives each name a key. A plain whole number is its own, so that it costs no Python object.

    Other names get negative keys, and each spelling of them is cleaned only once.
    """

    def __init__(self) -> None:
        self.words: dict[str, int] = {}
        self._by_cell: dict[str, int] = {}
        self._seen_cells: set[str] = set()
        self._seen_integers: list[np.ndarray] = []

    def watch(self, batches: Iterator[Batch], ends: tuple[int, int]) -> Iterator[Batch]:
        """Pass the batches on, and remember whom they name before any row is left out."""
        for batch in batches:
            for column in (batch[at] for at in ends):
                if column.integers is None:
                    self._seen_cells.update(column.coded[0])
                else:
                    self._seen_integers.append(np.unique(column.integers))
            yield batch

    def seen_besides(self, labels: list[str]) -> list[str]:
        """The names that ``watch`` saw, and that are not among ``labels``."""
        seen = set[str]()
        if self._seen_integers:
            seen.update(map(str, np.unique(np.concatenate(self._seen_integers)).tolist()))
        for cell in self._seen_cells:
            with suppress(LineError):  # A row that is left out need not have proper names.
                seen.add(read_name(cell, 0))
        return sort_labels(list(set(map(whole_id, seen.difference(labels))).difference(labels)))

    def keys(self, column: Column) -> np.ndarray:
        if column.integers is not None:
            return column.integers.copy()  # so that pyarrow can use its memory again
        return column.read(self._add, self._by_cell, np.int64)

    def _add(self, cell: str, line: int) -> int:
        name = read_name(cell, line)
        is_plain = name.isascii() and name.isdigit() and (name[0] != "0" or name == "0")
        if is_plain and len(name) < 20 and int(name) < 2**63:
            key = int(name)
        else:
            key = self.words.setdefault(name, ~len(self.words))
        self._by_cell[cell] = key
        check_size(len(self.words), 0)
        return key

    def number(self, keys: list[np.ndarray]) -> tuple[list[str], np.ndarray]:
        """The names, with the whole numbers last and sorted, and the unit of each key in turn."""
        distinct, units = factorize(keys)
        check_size(len(distinct), 0)
        return [*reversed(self.words), *distinct[len(self.words) :]], units

    def put_in_order(self, entries: Entries, typed: bool) -> None:
        """Sort the units, unless rows such as ``a,a,0`` call the roll of them all."""
        zeros = np.flatnonzero(entries.weight == 0)
        roll = entries.row[zeros][entries.row[zeros] == entries.column[zeros]]
        if not self.words and not len(roll):
            return
        spelled = entries.labels or []
        names = spelled if typed else whole_ids(spelled)
        labels = list(dict.fromkeys(names[unit] for unit in roll))
        if len(labels) < len(set(names)):
            labels = sort_labels(list(dict.fromkeys(names)))
        position = {name: unit for unit, name in enumerate(labels)}
        entries.renumber(np.array([position[name] for name in names]), labels)
        if names != spelled:
            entries.notes.append("ids that were written as floats are read as whole numbers")
        if twins := _lookalikes(labels):
            entries.notes.append("ids are text, so {!r} and {!r} differ".format(*twins))


def _lookalikes(labels: list[str]) -> tuple[str, str] | None:
    """Two names that may be one unit's, such as ``12`` and ``12.0``, or ``AVAL`` and ``aval``."""
    seen: dict[str, str] = {}
    for name in labels:
        key = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".")
        if (other := seen.setdefault(key, name)) != name:
            return other, name
    return None
