"""What every kind of table is read as: numbered rows, or batches of columns."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from .._cells import LineError, are_plain, looks_numeric, trim

Row = tuple[int, list[str]]
Rows = list[list[str]]

HEAD_ROWS = 60
_BATCH_ROWS = 2**13
_MOST_BLANK_ROWS = 2**12


@dataclass
class Cells:
    """One column of a batch. Each distinct text is held, and later read, only once."""

    values: list[str]
    codes: np.ndarray
    lines: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Cells":
        return Cells(self.values, self.codes[rows], self.lines[rows])

    def where(self, test: Callable[[str], bool]) -> np.ndarray:
        return np.array(list(map(test, self.values)), dtype=bool)[self.codes]

    def read(
        self, reader: Callable[[str, int], Any], known: dict[str, Any], dtype: type
    ) -> np.ndarray:
        """Each cell's value. What is not ``known`` goes to ``reader``, in the order of lines."""
        results = list(map(known.get, self.values))
        if None in results:
            never = np.iinfo(np.int64).max
            first = np.full(len(results), never)
            np.minimum.at(first, self.codes, self.lines)
            new = np.flatnonzero([result is None for result in results])
            new = new[np.argsort(first[new])]
            for code, line in zip(new.tolist(), first[new].tolist(), strict=True):
                results[code] = 0 if line == never else reader(self.values[code], line)
        return np.array(results, dtype=dtype).take(self.codes)


class Batch:
    """Some rows of a table, by column."""

    def __init__(self, columns: dict[int, Any], lines: np.ndarray) -> None:
        self.columns, self.lines = columns, lines
        self._texts: dict[int, Cells] = {}
        self.integers = {column: self._as_integers(column) for column in columns}

    def text(self, column: int) -> Cells:
        if column not in self._texts:
            self._texts[column] = self._encode(column)
        return self._texts[column]

    def _encode(self, column: int) -> Cells:
        return encode(self.columns[column], self.lines)

    def _as_integers(self, column: int) -> np.ndarray | None:
        """A shortcut past ``text``, for a column of whole numbers in their plain spelling."""
        cells = self.columns[column]
        digits = "".join(cells) if cells[0].isdigit() else ""
        if not (digits.isascii() and digits.isdigit() and all(cells)):
            return None
        spaced = " " + " ".join(cells)
        ids = np.fromstring(spaced, np.int64, sep=" ")
        return ids if ids.max() < 10**18 and not re.search(r" 0\d", spaced) else None

    def floats(self, column: int, *, from_text: bool) -> np.ndarray | None:
        """A shortcut past ``text``, for a column of numbers."""
        return None


Slow = Callable[[Iterable[Row]], Iterator[Batch]]
Batches = Callable[[int, Collection[int], Slow], Iterator[Batch]]  # given the width and the columns


@dataclass
class Table:
    """``head`` holds the first rows that are not blank, trimmed; ``rest`` is raw and lazy."""

    head: list[Row]
    rest: Iterator[Row]
    raw: list[Row]  # the head as it is written, with the blank rows that have cells
    delimiter: str | None = "\t"  # None for runs of spaces
    indent: int = 0  # blank columns to the left of everything
    bulk: Batches | None = None  # a faster way to ``rest``
    headed: bool = False  # the format says that the first row names the columns
    typed: bool = False  # the format tells text from numbers, so that "12.0" is a name
    quoted: bool = False  # the rows start with a quote, as R's do

    def rows_after(self, count: int, *, to_end: bool = True) -> Iterator[Row]:
        """The rows as they are written, below the first ``count`` of the head."""
        raw = [row for row in self.raw if not count or row[0] > self.head[count - 1][0]]
        rows = chain(raw, self.rest if to_end else ())
        return ((line, cells[self.indent :]) for line, cells in rows) if self.indent else rows

    def batches_after(
        self, count: int, columns: int, used: Collection[int], *, remarks: bool = False
    ) -> Iterator[Batch]:
        """A row wider than the others has spilled, unless it goes on with ``remarks``."""
        written = (len(cells) for _, cells in self.rows_after(count, to_end=False))
        width = max(columns, min(written, default=0))

        def fit(cells: list[str], line: int) -> list[str]:
            spills = not remarks or any(map(looks_numeric, cells[columns : columns + 1]))
            if spills and not is_blank(cells[columns:]):
                raise LineError(
                    line,
                    f"{len(cells)} cells, where the table has {columns} columns; "
                    "quote any name or number that holds the delimiter",
                )
            return cells[:width] + [""] * (width - len(cells))

        slow = partial(_batched, width=width, used=used, fit=fit)
        bulk = None if self.indent else self.bulk
        yield from slow(self.rows_after(count, to_end=bulk is None))
        yield from bulk(width, used, slow) if bulk else ()


def is_blank(cells: Iterable[str]) -> bool:
    return not any(map(trim, cells))


def trimmed(cells: list[str]) -> list[str]:
    if are_plain(cells):
        return cells
    cells = [trim(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def peek(rows: Iterator[Row], **traits: Any) -> Table:
    head: list[Row] = []
    raw: list[Row] = []
    for line, cells in rows:
        if not is_blank(cells):
            head.append((line, trimmed(cells)))
        elif len(cells) < 2 or len(raw) - len(head) > min(len(cells), _MOST_BLANK_ROWS):
            continue  # no row of a matrix
        raw.append((line, cells))
        if len(head) == HEAD_ROWS:
            break
    indent = min((next(i for i, c in enumerate(cells) if c) for _, cells in head), default=0)
    head = [(line, cells[indent:]) for line, cells in head]
    return Table(head, rows, raw, indent=indent, **traits)


def encode(cells: Sequence[str], lines: np.ndarray) -> Cells:
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return Cells(list(codes), np.fromiter(map(codes.get, cells), np.int32, len(cells)), lines)


def _batched(rows: Iterable[Row], width: int, used: Collection[int], fit: Any) -> Iterator[Batch]:
    rows = iter(rows)
    while True:
        lines: list[int] = []
        flat: list[str] = []  # a list for each row would keep the garbage collector busy
        fault = None
        try:
            for line, cells in islice(rows, _BATCH_ROWS):
                flat += cells if len(cells) == width else fit(cells, line)
                lines.append(line)
        except LineError as error:
            fault = error  # after the rows above it, whose own faults come first
        if lines:
            yield Batch({at: flat[at::width] for at in used}, np.array(lines, dtype=np.int64))
        if fault:
            raise fault
        if len(lines) < _BATCH_ROWS:
            return
