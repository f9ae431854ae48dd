"""Matrices written out as tables, with or without names. Only their nonzeros are held."""

import re
from array import array
from collections import Counter

import numpy as np

from ._cells import NumberReader, heading, listing, read_name, trim
from ._layout import RECEIVERS, SENDERS, Layout
from ._network import Entries, check_size, numbered_labels
from ._table import Table, is_blank

CORNERS = {"senders": "pre/post", "receivers": "post/pre"}
_TOTALS = ("total", "totals", "grandtotal", "sum")
_IF_EDGES = 'if it is an edge list, pass layout="edges"'


def read_matrix_table(table: Table, layout: Layout, decimal: str | None) -> Entries:
    first_line, first = table.head[layout.start]
    corner, column_names = "", None
    if layout.header:
        if layout.row_names and _has_corner(first, table, layout):
            corner, first = first[0], first[1:]
        column_names = [read_name(cell, first_line) for cell in first]
        _check_distinct(column_names, [first_line] * len(first))

    numbers = NumberReader(decimal, table.delimiter)
    numbers.known[""] = 0.0
    row_names, lines, widths = [], [], []
    counts, columns, weights = array("i"), array("i"), array("d")
    for line, cells in table.rows_from(layout.start + layout.header):
        if is_blank(cells):
            continue
        while not trim(cells[-1]):
            cells.pop()
        if layout.row_names:
            row_names.append(read_name(cells[0], line))
            cells = cells[1:]
        if column_names is not None and len(cells) > len(column_names):
            raise ValueError(f"line {line}: {len(cells)} weights for {len(column_names)} columns")
        values = _read_row(cells, line, numbers)
        nonzero = np.flatnonzero(values)
        counts.append(len(nonzero))
        columns.extend(nonzero.tolist())
        weights.extend(values[nonzero].tolist())
        lines.append(line)
        widths.append(len(cells))
        check_size(max(len(lines), len(cells)), len(weights))
    numbers.finish()
    if not lines:
        raise ValueError("there are no rows below the header")
    width = max(widths) if column_names is None else len(column_names)
    _check_ragged(widths, lines, width, has_blanks=_has_blanks(table, layout))

    row = np.repeat(np.arange(len(lines), dtype=np.int32), counts)
    entries = Entries(width, row, np.asarray(columns), np.asarray(weights), rows=_stated(corner))
    _check_distinct(row_names, lines)
    for names, line in ((row_names, lines[-1]), (column_names, first_line)):
        if names and heading(names[-1]) in _TOTALS and not _stated(corner):
            raise ValueError(f"line {line}: {names[-1]!r} looks like totals, not a unit; delete it")
    if row_names and column_names:
        _align(entries, row_names, column_names)
    elif len(lines) == width + 1 and first == numbered_labels(width) and not layout.header:
        body = row > 0  # pandas numbers the columns of a bare array
        entries = Entries(width, row[body] - 1, entries.column[body], entries.weight[body])
    elif len(lines) != width:
        raise ValueError(
            f"the matrix from line {first_line} has {len(lines):,} rows and {width:,} columns, "
            f"but must be square or name both its rows and its columns; {_IF_EDGES}"
        )
    else:
        entries.labels = row_names or column_names
    return entries


def _read_row(cells: list[str], line: int, numbers: NumberReader) -> np.ndarray:
    values = list(map(numbers.known.get, cells))
    if None in values:
        for column, cell in enumerate(cells):
            if values[column] is None:
                values[column] = numbers.read(cell, line) if trim(cell) else 0.0
    return np.array(values, dtype=float)


def _has_corner(header: list[str], table: Table, layout: Layout) -> bool:
    """R leaves the corner cell out, so that its header is one cell short."""
    below = table.head[layout.start + 1 :]
    return not header[0] or all(len(cells) <= len(header) for _, cells in below)


def _has_blanks(table: Table, layout: Layout) -> bool:
    return any("" in cells[1:] for _, cells in table.head[layout.start + layout.header :])


def _check_ragged(widths: list[int], lines: list[int], width: int, has_blanks: bool) -> None:
    """A short row is a row cut off, unless the table writes its zeros as blanks."""
    if has_blanks:
        return
    for line, found in zip(lines, widths, strict=True):
        if found != width:
            raise ValueError(f"line {line}: {found} weights for {width} columns; write 0 for none")


def _check_distinct(names: list[str], lines: list[int]) -> None:
    seen = set()
    for name, line in zip(names, lines, strict=False):
        if name in seen:
            raise ValueError(f"line {line}: the matrix names {name!r} twice; {_IF_EDGES}")
        seen.add(name)


def _stated(corner: str) -> str | None:
    """The orientation in a corner cell such as ``pre/post``, which reads rows/columns."""
    parts = [heading(part) for part in re.split(r"[/\\]", corner)]
    for rows, down, across in (("senders", SENDERS, RECEIVERS), ("receivers", RECEIVERS, SENDERS)):
        if len(parts) == 2 and parts[0] in map(heading, down) and parts[1] in map(heading, across):
            return rows
    return None


def _align(entries: Entries, row_names: list[str], column_names: list[str]) -> None:
    """Match columns to rows by name; a unit may have only a row or only a column."""
    units = {name: unit for unit, name in enumerate(row_names)}
    without_column = set(row_names) - set(column_names)
    spellings = Counter(name.casefold() for name in without_column)
    by_fold = {n.casefold(): n for n in without_column if spellings[n.casefold()] == 1}
    names = [n if n in units else by_fold.pop(n.casefold(), n) for n in column_names]
    if units.keys().isdisjoint(names):
        raise ValueError(
            f"the rows ({listing(row_names, 3)}) and the columns ({listing(names, 3)}) "
            f"share no name, so they are not one network; {_IF_EDGES}"
        )
    if one_sided := sorted(units.keys() ^ set(names)):
        entries.notes.append(
            f"{len(one_sided):,} units have only a row or only a column: {listing(one_sided, 4)}"
        )
    position = np.array([units.setdefault(name, len(units)) for name in names], dtype=np.int32)
    entries.column, entries.labels, entries.size = position[entries.column], list(units), len(units)
