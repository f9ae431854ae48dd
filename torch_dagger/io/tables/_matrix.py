"""Matrices written out as tables, with or without names. Only their nonzeros are held."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .._cells import (
    TRUTHS,
    LineError,
    are_ids,
    is_missing,
    is_word,
    listing,
    looks_numeric,
    read_name,
    trim,
    whole_ids,
)
from .._headings import CORNERS, is_count, is_unnamed
from .._network import Entries, check_size
from .._options import Options
from ..formats._table import Table, trimmed
from ._direction import Margins, rows_in_corner, rows_stated, side_of
from ._numbers import NumberReader
from ._shape import Shape, spelling
from ._totals import check_one_sided, drop_totals, sums_up


@dataclass(eq=False)
class _Row:
    line: int
    first: str  # its name, or else its first weight
    written: int  # how many cells it has for weights
    filled: int  # how many of them come up to the last that is not blank
    given: int  # how many are not blank
    gap: int  # the place of the first that is
    columns: np.ndarray  # of the nonzero weights
    weights: np.ndarray
    missing: str  # the text of its NaN
    echo: str  # the cell after its weights, which may name it again


def read_matrix(table: Table, shape: Shape, options: Options) -> Entries:
    line, named = table.head[shape.titles][0], shape.names is not None
    top = shape.header and trimmed(shape.header[shape.data])
    margins, start = _read_top_margin(table, shape, top)
    corner, numbers = margins.corner, NumberReader(table, options)
    rows = list(_read_rows(table, shape, start, top, numbers, margins))
    if top and named and _ends_in_title(top, rows):
        margins.of_columns.append({top.pop()})
    rows, width, indent = _without_padding(table, shape, rows, top, bool(options.header))
    places = np.repeat(np.arange(len(rows), dtype=np.int32), [len(row.columns) for row in rows])
    columns = np.concatenate([row.columns for row in rows]) + indent
    entries = Entries(len(rows), places, columns, np.concatenate([row.weights for row in rows]))
    if not (named or all(row.filled for row in rows)) or indent:
        entries.notes.append("blanks are zeros, even whole rows and columns of them")
    side = [row.first for row in rows] if named else None
    if side is None and options.header in (None, "row"):
        top, side = _take_ids(entries, rows, width, top, table.head[shape.titles][1])
        width -= side is not None

    top = top and [read_name(cell, line) for cell in top]
    side = side and [read_name(name, row.line) for name, row in zip(side, rows, strict=True)]
    if not table.typed:
        names = whole_ids([*(top or ()), *(side or ())])
        top, side = top and names[: len(top)], side and names[len(top or ()) :]
    if options.header in ("row", "column") and top and side:
        top, side = (top, None) if options.header == "row" else (None, side)
    for names, lines in ((top or [], [line] * width), (side or [], [row.line for row in rows])):
        if len(set(names)) < len(names):
            at = names.index(name := Counter(names).most_common(1)[0][0], names.index(name) + 1)
            raise LineError(lines[at], f"the matrix names {name!r} twice; rename or merge the two")

    entries.size, entries.labels = width, side or top
    if top and side:
        top, side = _match_sides(entries, side, top, None if options.header == "both" else corner)
    elif len(rows) != width:
        ends = entries.weight[entries.column < 2]
        may_be_edges = len(rows) > width + 1 and ((ends >= 0) & (ends % 1 == 0)).all()
        hint = 'if it is an edge list, pass layout="edges"' if may_be_edges else "write 0 for none"
        raise ValueError(
            f"the matrix from line {line} has {len(rows):,} rows and {width:,} columns, "
            f"but must be square or name both its rows and its columns; {hint}"
        )
    for row in entries.row[np.isnan(entries.weight) & (entries.row != entries.column)][:1]:
        numbers.read(rows[row].missing, rows[row].line)  # which raises
    entries.drop_missing_diagonal()
    if entries.labels and corner not in CORNERS.values():
        drop_totals(entries, {names[-1] for names in (top, side) if names})
    if top and side and (one_sided := ({*top} ^ {*side}) & {*(entries.labels or ())}):
        # A pivot table, which titles its rows as senders or receivers, holds nothing but units.
        if options.header != "both" and not rows_in_corner(corner):
            check_one_sided(entries, one_sided)
        entries.notes.append(
            f"{len(one_sided):,} units have only a row or only a column: "
            f"{listing(sorted(one_sided), 4)}"
        )
    if shape.data.start > 1 or shape.names or shape.data.stop:
        entries.notes.append("ignored the columns beside the weights and their names")
    if shape.numbered:
        entries.notes.append(f"ignored the running numbers in line {table.head[start - 1][0]}")
    entries.notes += _check_echoes(rows)
    entries.rows = margins.find_rows(entries.notes)
    return entries


def _read_top_margin(table: Table, shape: Shape, top: list[str] | None) -> tuple[Margins, int]:
    """The text above the weights, and how many rows come before them."""
    margins, start = Margins(), shape.titles + bool(shape.header) + shape.numbered
    for _, cells in table.head[: shape.titles]:
        margins.add_line(cells, shape.data.start, aligned=table.delimiter is not None)
    if not (shape.header and top and shape.names is not None):
        return margins, start
    margins.corner = "".join(shape.header[shape.names :][:1])
    left = shape.header[: shape.names]
    for _, cells in table.head[start : start + 1]:
        title = cells[shape.names :]
        if len(title) == 1 and title[0] not in top and (shape.titles or side_of(title[0])):
            # pandas gives the rows' title its own line.
            margins.corner, left, start = title[0], cells[: shape.names], start + 1
    margins.over_names = left
    return margins, start


def _ends_in_title(top: list[str], rows: list[_Row]) -> bool:
    """Whether the header's last cell is a word such as "Post", with no unit and no weights."""
    return bool(side_of(top[-1])) and all(
        row.filled < len(top) and row.first != top[-1] for row in rows
    )


def _check_echoes(rows: list[_Row]) -> list[str]:
    """A note, if the rows' names are repeated at the right and some of them differ there."""
    differing = [row for row in rows if row.echo and spelling(row.echo) != spelling(row.first)]
    if not differing or 2 * sum(row.echo == row.first for row in rows) <= len(rows):
        return []
    row, others = differing[0], f", and {len(differing) - 1:,} more rows differ so"
    return [
        f"line {row.line} is named {row.first!r} at the left and {row.echo!r} at the right"
        f"{others * (len(differing) > 1)}; the names at the left are used"
    ]


def _read_rows(
    table: Table,
    shape: Shape,
    start: int,
    top: list[str] | None,
    numbers: NumberReader,
    margins: Margins,
) -> Iterator[_Row]:
    """The rows of weights. The text beside and below them goes to ``margins``."""
    numbers.known |= {"": 0.0, **TRUTHS}
    count = 0
    for line, whole in table.whole_rows_after(start):
        if table.indent:  # which the first rows left blank, but a title further down may not
            margins.add_beside(enumerate(whole[: table.indent], -table.indent))
            whole = whole[table.indent :]
        cells, first, missing = whole[shape.data], trim("".join(whole[shape.names or 0 :][:1])), ""
        written = len(cells)
        while cells and not trim(cells[-1]):
            cells.pop()
        if shape.names is None and not (cells or len(whole) > 1):
            continue
        if shape.names is not None:
            if _is_margin(first, cells, top):
                margins.add_line(whole, shape.data.start, aligned=table.delimiter is not None)
                if not cells:
                    margins.add_beside(enumerate(whole[: shape.names]))
                continue
            end = shape.data.stop or shape.data.start + (len(top) if top else len(cells))
            margins.add_beside(chain(enumerate(whole[: shape.names]), enumerate(whole[end:], end)))
        while top and len(cells) > len(top) and (side_of(cells[-1]) or not trim(cells[-1])):
            cells.pop()
        if top is not None and len(cells) > len(top):
            raise LineError(line, f"{len(cells)} weights for {len(top)} columns")
        values = np.array(list(map(numbers.known.get, cells)), dtype=float)  # None becomes NaN
        for at in np.flatnonzero(np.isnan(values)).tolist():
            text = trim(cells[at])
            is_gap = text == shape.mark or (is_missing(text) and not numbers.missing_is_zero)
            if is_gap and not missing:  # which may prove to be on the diagonal
                missing = text
            else:
                values[at] = numbers.read(cells[at], line) if text else 0.0
        columns, given = np.flatnonzero(values).astype(np.int32), len(cells) - cells.count("")
        check_size(len(cells), count := count + len(columns))
        gap = cells.index("") if given < len(cells) else given
        echo = trim("".join(whole[shape.data.stop :][:1])) if shape.data.stop else ""
        weights = values[columns]
        yield _Row(line, first, written, len(cells), given, gap, columns, weights, missing, echo)
    numbers.finish()


def _is_margin(name: str, cells: list[str], top: list[str] | None) -> bool:
    """Whether a line among named rows is blank, or holds titles, a remark or the names again."""
    if name and cells and looks_numeric(cells[0]):
        return False
    filled = trimmed(cells)
    if top and filled == top and (not name or is_word(cells[0])):
        return True
    if any(map(looks_numeric, filled)):
        return False
    return not name or (name not in (top or ()) and bool(rows_stated(", ".join([name, *filled]))))


def _without_padding(
    table: Table, shape: Shape, rows: list[_Row], top: list[str] | None, told: bool
) -> tuple[list[_Row], int, int]:
    """The matrix's rows, its width, and how many of its columns are in the table's indent.

    Where no zero is written, blank rows and columns may be units. So the frame of all cells is
    compared with the box around the filled ones, unless the caller has ``told`` where names are.
    """
    named, first = shape.names is not None, table.head[shape.titles][1]
    if not (box := [row for row in rows if named or row.filled]):
        raise ValueError("there are no rows below the header")
    rows = rows[rows.index(box[0]) :] if shape.titles and not top else rows
    width = len(top) if top else max(row.filled for row in rows)
    indent = 0 if top or named else table.indent
    given, frame = sum(row.given for row in rows), rows[0].written + indent

    def is_square(rows: list[_Row], width: int, indent: int = 0) -> bool:
        ids = first if len(rows) > width else [row.first for row in rows]
        has_ids = not (named or indent) and are_ids(ids) and (top or rows[0].first == first[0])
        return len(rows) == width or (abs(len(rows) - width) == 1 and bool(has_ids))

    has_zeros = given > sum(len(row.columns) for row in rows) + 1  # one may be an id
    if not (has_zeros or (top and named) or (len(rows), frame) == (len(box), width)):
        is_even = {row.written + indent for row in rows} == {width if top else frame}
        is_framed = is_even and is_square(rows, frame, indent)
        # Blanks along one diagonal are missing self-loops, and show nothing of how zeros look.
        diagonals = {row.gap - at for at, row in enumerate(box) if row.given < width}
        has_gaps = any(row.given < width - 1 for row in box)
        has_gaps |= diagonals not in (set(), {-1}, {0}, {1})
        is_mirrored = first == ["", *(row.first for row in box[1:] if row.first)]
        starts_at_corner = is_mirrored or (diagonals == {0} and not has_gaps)
        if starts_at_corner and not (top or named or told) and len(box) == width == len(first) > 3:
            return box, width, 0
        has_ids = are_ids([row.first for row in box]) or (len(first) == width and are_ids(first))
        has_margin = has_ids and frame > width and not (indent or rows[-1].filled)
        in_doubt = has_margin or (is_square(box, width) and not has_gaps)
        if is_framed and (told or top or named or not in_doubt):
            return rows, frame, indent
        is_shifted = indent or rows[: len(box)] != box or (has_margin and len(box) == width)
        if is_framed or (is_shifted and has_gaps and not (top or named)):
            way = '; if all are units, pass header="none", header="row" or header="column"'
            raise LineError(
                rows[0].line,
                "the blank rows or columns may be units without edges, or only padding; "
                f"write 0 for none, or delete the padding{way * is_framed}",
            )
    for row in box if given == sum(row.filled for row in rows) else ():
        if row.written < width:  # cut off, since this table leaves no zero blank
            raise LineError(row.line, f"{row.filled} weights for {width} columns; write 0 for none")
    return box, width, 0


def _take_ids(
    entries: Entries, rows: list[_Row], width: int, top: list[str] | None, first: list[str]
) -> tuple[list[str] | None, list[str] | None]:
    """Take off a first row or column of numbers, if the shape shows that they are ids."""
    firsts, last = [row.first for row in rows], len(rows) - 1
    is_full = not top and len(first) == width
    if is_full and last == width and are_ids(first) and not sums_up(entries, last, [last]):
        entries.take(entries.row > 0)
        entries.row -= 1
        entries.notes.append(f"line {rows.pop(0).line} holds the units' ids, as the rest is square")
        return first, None
    if width == len(rows) + 1 and are_ids(firsts):
        entries.take(entries.column > 0)
        entries.column -= 1
        entries.notes.append("the first column holds the units' ids, as the rest is square")
        return top and top[1:], firsts
    if is_full and width > 3 and first[1:] == firsts[1:] and are_ids(first[1:]):
        # Every symmetric matrix has its first row down its side, but ids dwarf its weights.
        weights = np.nan_to_num(entries.weight)
        matrix, inner = entries.summed(weights), weights[(entries.row > 0) & (entries.column > 0)]
        if (matrix != matrix.T).nnz or min(map(float, first[1:])) > 10 * inner.max(initial=0):
            raise LineError(
                rows[0].line,
                'the first row and column are the same whole numbers; pass header="both" if they '
                'are ids, or header="none" if they are weights',
            )
    return top, None


def _match_sides(
    entries: Entries, rows: list[str], columns: list[str], corner: str | None
) -> tuple[list[str], list[str]]:
    """Match columns to rows by name, and return the units' names along the top and the side.

    A unit may have only a row or only a column. With no ``corner``, both sides are names.
    """
    units = {name: unit for unit, name in enumerate(rows)}
    without_column = {name: spelling(name) for name in set(rows) - set(columns)}
    counts = Counter(without_column.values())
    spelled = {key: name for name, key in without_column.items() if counts[key] == 1}
    names = [name if name in units else spelled.pop(spelling(name), name) for name in columns]
    shared, is_square = len(units.keys() & names), len(rows) == len(columns)
    one_counts = is_square and (is_count(rows) or is_count(columns)) and is_unnamed(corner or "")
    if corner is not None and one_counts and not shared:
        side, entries.labels = ("rows", rows) if is_count(columns) else ("columns", columns)
        entries.notes.append(f"the {side} name the units, as the other side only counts")
        return entries.labels, entries.labels
    are_numbers = is_square and corner == "" and not any(map(is_word, rows + columns))
    enough = len(rows) if one_counts else len(rows) / 2 if are_numbers else 1
    if corner is not None and shared < enough:
        ways = ['header="row" or header="column" if only that one names the units'] * is_square
        ways += ['header="none" if these numbers are weights'] * are_numbers
        ways += ['header="both" if the senders and the receivers really are different units']
        raise ValueError(
            f"the rows ({listing(rows, 3)}) and the columns ({listing(names, 3)}) share "
            f"{'only some names' if shared else 'no name'}; pass {', or '.join(ways)}"
        )
    position = np.array([units.setdefault(name, len(units)) for name in names], dtype=np.int32)
    entries.column, entries.labels, entries.size = position[entries.column], list(units), len(units)
    return names, rows
