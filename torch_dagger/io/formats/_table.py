"""What every kind of table is read as: numbered rows, or batches of columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from .._cells import LineError, are_plain, looks_numeric, trim

Row = tuple[int, list[str]]
Rows = list[list[str]]

HEAD_ROWS = 60
_BATCH_ROWS = 2**13
_MOST_BLANK_ROWS = 2**12


def encode(cells: list[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts in the order that they come, and each cell's place among them."""
    codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return list(codes), np.fromiter(map(codes.get, cells), np.int32, len(cells))


class Column:
    """One column of a batch of rows. Each distinct text is read only once."""

    def __init__(self, cells: Any, lines: np.ndarray) -> None:
        self.cells, self.lines = cells, lines
        self.integers = self._as_integers()

    def take(self, rows: np.ndarray) -> "Column":
        return Column([self.cells[row] for row in rows.tolist()], self.lines[rows])

    @cached_property
    def coded(self) -> tuple[list[str], np.ndarray]:
        return encode(self.cells)

    def read(self, reader: Callable[[str, int], Any], known: dict, dtype: type) -> np.ndarray:
        """Each cell's value. What is not ``known`` goes to ``reader``, with its first line."""
        texts, codes = self.coded
        values = list(map(known.get, texts))
        if None in values:
            first = np.empty(len(texts), np.int64)
            first[codes[::-1]] = self.lines[::-1]
            cells = zip(values, texts, first.tolist(), strict=True)
            values = [reader(text, line) if value is None else value for value, text, line in cells]
        return np.array(values, dtype=dtype).take(codes)

    def floats(self, *, from_text: bool) -> np.ndarray | None:
        """A shortcut past ``read``, for a column of numbers."""
        return None

    def _as_integers(self) -> np.ndarray | None:
        """A shortcut past ``read``, for a column of whole numbers in their plain spelling."""
        digits = "".join(self.cells) if self.cells[0].isdigit() else ""
        if not (digits.isascii() and digits.isdigit() and all(self.cells)):
            return None
        spaced = " " + " ".join(self.cells)
        ids = np.fromstring(spaced, np.int64, sep=" ")
        return ids if ids.max() < 10**18 and not re.search(r" 0\d", spaced) else None


Batch = dict[int, Column]
# Given the width and the columns to use: batches, and between them any rows that resist.
Bulk = Callable[[int, list[int]], Iterator[Batch | Iterator[Row]]]


@dataclass
class Table:
    """``head`` holds the first rows that are not blank, trimmed; ``rest`` is raw and lazy."""

    head: list[Row]
    rest: Iterator[Row]
    raw: list[Row]  # the head as it is written, with the blank rows that have cells
    delimiter: str | None = "\t"  # None for runs of spaces
    indent: int = 0  # blank columns to the left of everything
    bulk: Bulk | None = None  # a faster way to ``rest``
    headed: bool = False  # the format says that the first row names the columns
    typed: bool = False  # the format tells text from numbers, so that "12.0" is a name
    quoted: bool = False  # the rows start with a quote, as R's do
    our_edges: bool = False  # it has the marks of an edge list that we wrote

    def whole_rows_after(self, count: int, *, to_end: bool = True) -> Iterator[Row]:
        """The rows as they are written, below the first ``count`` of the head."""
        raw = [row for row in self.raw if not count or row[0] > self.head[count - 1][0]]
        return chain(raw, self.rest if to_end else ())

    def rows_after(self, count: int, *, to_end: bool = True) -> Iterator[Row]:
        """The same, without the indent."""
        rows = self.whole_rows_after(count, to_end=to_end)
        return ((line, cells[self.indent :]) for line, cells in rows) if self.indent else rows

    def batches_after(
        self, count: int, columns: int, used: list[int], *, remarks: bool = False
    ) -> Iterator[Batch]:
        """A row wider than the others has spilled, unless it goes on with ``remarks``."""
        written = (len(cells) for _, cells in self.rows_after(count, to_end=False))
        width = max(columns, min(written, default=0))
        bulk = None if self.indent else self.bulk
        first = self.rows_after(count, to_end=not bulk)
        for part in chain([first], bulk(width, used) if bulk else ()):
            if isinstance(part, dict):
                yield part
            else:
                yield from _batched(part, columns, width, used, remarks)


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
        if filled := trimmed(cells):
            head.append((line, filled))
        elif len(cells) < 2 or len(raw) - len(head) > min(len(cells), _MOST_BLANK_ROWS):
            continue  # no row of a matrix
        raw.append((line, cells))
        if len(head) == HEAD_ROWS:
            break
    indent = min((next(i for i, c in enumerate(cells) if c) for _, cells in head), default=0)
    head = [(line, cells[indent:]) for line, cells in head]
    return Table(head, rows, raw, indent=indent, **traits)


def _batched(
    rows: Iterator[Row], columns: int, width: int, used: list[int], remarks: bool
) -> Iterator[Batch]:
    while True:
        lines: list[int] = []
        flat: list[str] = []  # a list for each row would keep the garbage collector busy
        try:
            for line, cells in islice(rows, _BATCH_ROWS):
                if len(cells) != width:
                    spills = not remarks or any(map(looks_numeric, cells[columns : columns + 1]))
                    if spills and trimmed(cells[columns:]):
                        raise LineError(
                            line,
                            f"{len(cells)} cells, where the table has {columns} columns; "
                            "quote any name or number that holds the delimiter",
                        )
                    cells = cells[:width] + [""] * (width - len(cells))
                flat += cells
                lines.append(line)
        finally:  # before an error too, since the faults of the rows above it come first
            if lines:
                numbers = np.array(lines)
                yield {at: Column(flat[at::width], numbers) for at in used}
        if not lines:
            return
