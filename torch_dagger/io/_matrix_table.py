"""Matrices written out as tables, with or without names. Only their nonzeros are held."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from ._cells import (
    TRUTHS,
    LineError,
    are_ids,
    is_missing,
    listing,
    looks_numeric,
    read_name,
    trim,
    whole_ids,
)
from ._headings import heading
from ._layout import Layout, without_comment_mark
from ._matrix_header import CORNERS, name_units, stated_rows, without_echo
from ._network import Entries, check_size
from ._numbers import NumberReader
from ._table import Table, is_blank, trimmed
from ._totals import SURE_TOTALS, check_one_sided, drop_totals, sums_up

_MAX_ATTRIBUTES = 3


@dataclass
class _Rows:
    """What is kept of each row, beside its weights."""

    firsts: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    missing: dict[int, str] = field(default_factory=dict)  # the text of a NaN, by row


def read_matrix_table(
    table: Table, layout: Layout, header: str | None, decimal: str | None
) -> Entries:
    line, first = table.head[layout.start]
    first = first[layout.offset :]
    corner, top, start = _split_header(first, table, layout)
    numbers = NumberReader(decimal, table.delimiter)
    entries, rows = _read_rows(table, layout, start, top, numbers)
    width = max(rows.widths) if top is None else len(top)
    # A short row is a row cut off, unless the table writes its zeros as blanks.
    has_gaps = any("" in cells[bool(layout.row_names) :] for _, cells in table.head[start:])
    is_padded = len(rows.lines) < len(table.head) and table.width - bool(layout.row_names) >= width
    if not (has_gaps or is_padded):
        _check_ragged(rows, width)
    side = rows.firsts if layout.row_names else None
    if side is None and (top is None or len(rows.lines) != width):
        top, side = _find_ids(entries, rows, width, first, top, layout)
        width -= side is not None

    top = top and [read_name(cell, line) for cell in top]
    side = side and list(map(read_name, side, rows.lines))
    if not table.typed:
        names = whole_ids([*(top or ()), *(side or ())])
        top, side = top and names[: len(top)], side and names[len(top or ()) :]
    height, entries.size, entries.rows = len(rows.lines), width, stated_rows(corner)
    if header in ("row", "column") and top and side:
        top, side = (top, None) if header == "row" else (None, side)
    _check_distinct(top or [], [line] * width)
    _check_distinct(side or [], rows.lines)
    last_column, one_sided = width - 1, set()
    if top and side:
        across = name_units(entries, side, top, None if header == "both" else corner)
        labels = entries.labels or []
        last_column, one_sided = labels.index(across[-1]), {*labels[:height]} ^ {*across}
    elif height != width:
        raise ValueError(_not_square(line, height, width, entries, table))
    else:
        entries.labels = side or top
    _drop_missing_diagonal(entries, rows, numbers)
    if entries.labels and corner not in CORNERS.values():
        drop_totals(entries, (height - 1, last_column))
        for last, place in (((side or [""])[-1], rows.lines[-1]), ((top or [""])[-1], line)):
            if heading(last) in SURE_TOTALS and last in entries.labels:
                raise LineError(
                    place, f"{last!r} looks like totals, but does not add up; delete it"
                )
    if one_sided := one_sided.intersection(entries.labels or ()):
        # A pivot table, which titles its rows as senders or receivers, holds nothing but units.
        if header != "both" and not entries.rows and len(one_sided) <= _MAX_ATTRIBUTES:
            check_one_sided(entries, one_sided)
        entries.notes.append(
            f"{len(one_sided):,} units have only a row or only a column: "
            f"{listing(sorted(one_sided), 4)}"
        )
    if layout.offset:
        entries.notes.append(f"ignored what is left of the names, in column {layout.offset + 1}")
    return entries


def _split_header(
    first: list[str], table: Table, layout: Layout
) -> tuple[str, list[str] | None, int]:
    """The corner cell, the columns' names, and where the weights start."""
    if not layout.header:
        return "", None, layout.start
    start = layout.start + 1
    if not layout.row_names:
        return "", without_comment_mark(first), start
    below = [without_echo(c[layout.offset :] or [""]) for _, c in table.head[start:]]
    is_a_name = bool(below) and first[0] == below[0][0] and first[0] not in first[1:]
    if first[0] and (is_a_name or any(len(cells) > len(first) for cells in below)):
        return "", first, start  # R leaves the corner out
    if start > 1 and below and len(below[0]) == 1 and below[0][0] not in first[1:]:
        return below[0][0], first[1:], start + 1  # pandas gives the rows' title a line of its own
    return first[0], first[1:], start


def _read_rows(
    table: Table, layout: Layout, start: int, top: list[str] | None, numbers: NumberReader
) -> tuple[Entries, _Rows]:
    numbers.known |= {"": 0.0, **TRUTHS}
    rows = _Rows()
    counts, columns, weights = array("i"), array("i"), array("d")
    for line, cells in table.rows_from(start):
        cells = cells[layout.offset :]
        if is_blank(cells):
            continue
        while not trim(cells[-1]):
            cells.pop()
        name = trim(cells[0])
        if layout.row_names:
            cells = without_echo(cells)[1:]
            if not name and (trimmed(cells) == top or not any(map(looks_numeric, trimmed(cells)))):
                continue  # the names again, or the titles of their groups
        if top is not None and len(cells) > len(top):
            raise LineError(line, f"{len(cells)} weights for {len(top)} columns")
        values = list(map(numbers.known.get, cells))
        unread = [at for at, value in enumerate(values) if value is None] if None in values else []
        for at in unread:
            if is_missing(cells[at]) and len(rows.lines) not in rows.missing:
                rows.missing[len(rows.lines)], values[at] = cells[at], math.nan
            else:
                values[at] = numbers.read(cells[at], line) if trim(cells[at]) else 0.0
        dense = np.array(values, dtype=float)
        nonzero = np.flatnonzero(dense)
        counts.append(len(nonzero))
        columns.extend(nonzero.tolist())
        weights.extend(dense[nonzero].tolist())
        rows.firsts.append(name)
        rows.lines.append(line)
        rows.widths.append(len(cells))
        check_size(max(len(rows.lines), len(cells)), len(weights))
    numbers.finish()
    if not rows.lines:
        raise ValueError("there are no rows below the header")
    row = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    size = max(len(counts), *rows.widths)
    return Entries(size, row, np.asarray(columns), np.asarray(weights)), rows


def _check_ragged(rows: _Rows, width: int) -> None:
    for line, found in zip(rows.lines, rows.widths, strict=True):
        if found != width:
            raise LineError(line, f"{found} weights for {width} columns; write 0 for none")


def _find_ids(
    entries: Entries,
    rows: _Rows,
    width: int,
    first: list[str],
    top: list[str] | None,
    layout: Layout,
) -> tuple[list[str] | None, list[str] | None]:
    """Take off a first row or column of numbers, if the shape shows that they are ids."""
    height, line = len(rows.lines), rows.lines[0]
    if layout.header is None and height == width + 1 and are_ids(first):
        if not sums_up(entries, height - 1, [height - 1], named=False):
            entries.take(entries.row > 0)
            entries.row = entries.row - 1
            del rows.lines[0]
            rows.missing = {row - 1: text for row, text in rows.missing.items()}
            entries.notes.append(f"line {line} holds the units' ids, as the rest is square")
            return first, None
    elif layout.row_names is None and width == height + 1 and are_ids(rows.firsts):
        entries.take(entries.column > 0)
        entries.column = entries.column - 1
        entries.notes.append("the first column holds the units' ids, as the rest is square")
        return top and top[1:], rows.firsts
    elif (
        layout.header is None and width > 3 and first[1:] == rows.firsts[1:] and are_ids(first[1:])
    ):
        # Every symmetric matrix has its first row down its side.
        inner = np.nan_to_num(entries.weight[(entries.row > 0) & (entries.column > 0)])
        turned = np.lexsort((entries.row, entries.column))
        symmetric = np.array_equal(entries.row, entries.column[turned]) and np.array_equal(
            entries.weight, entries.weight[turned], equal_nan=True
        )
        if not symmetric or min(map(float, first[1:])) > 10 * inner.max(initial=0):
            raise LineError(
                line,
                'the first row and column are the same whole numbers; pass header="both" if they '
                'are ids, or header="none" if they are weights',
            )
    return top, None


def _not_square(line: int, height: int, width: int, entries: Entries, table: Table) -> str:
    ends = entries.weight[entries.column < 2]
    may_be_edges = height > width + 1 and ((ends >= 0) & (ends % 1 == 0)).all()
    hint = '; if it is an edge list, pass layout="edges"' if may_be_edges else ""
    if height < width and len(table.raw) > len(table.head):
        hint = "; its blank rows were taken for padding, so write 0 for none"
    return (
        f"the matrix from line {line} has {height:,} rows and {width:,} columns, but must be "
        f"square or name both its rows and its columns{hint}"
    )


def _check_distinct(names: list[str], lines: list[int]) -> None:
    seen = set()
    for name, line in zip(names, lines, strict=False):
        if name in seen:
            raise LineError(line, f"the matrix names {name!r} twice; rename or merge the two")
        seen.add(name)


def _drop_missing_diagonal(entries: Entries, rows: _Rows, numbers: NumberReader) -> None:
    for row in entries.row[np.isnan(entries.weight) & (entries.row != entries.column)][:1]:
        numbers.read(rows.missing[row], rows.lines[row])  # raises, as for any other word
    entries.drop_missing_diagonal()
