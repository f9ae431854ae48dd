"""Where a table starts, what its first row and column are, and whether it lists edges."""

from dataclasses import dataclass

from ._cells import LineError, are_ids, is_missing, is_word, looks_numeric, whole_id
from ._headings import find_ends, heading, is_count, is_unnamed, role_of
from ._kind import EDGES_OR_MATRIX, guess_kind, may_number_rows, names_rows
from ._matrix_header import find_matrix_header, has_blank_diagonal, mostly_numbers
from ._table import Rows, Table

HEADERS = ("row", "column", "both", "none")


@dataclass
class Layout:
    """None is a role that only the whole table can settle."""

    kind: str
    start: int  # the position in the head of the header, or else of the first row of data
    header: bool | None
    row_names: bool | None  # in an edge list: whether the first column only numbers the rows
    offset: int = 0  # columns of group titles, to the left of a matrix's names


def find_layout(
    table: Table, kind: str | None, header: str | None, sender: str | None, receiver: str | None
) -> Layout:
    rows = [cells for _, cells in table.head]
    kind = kind or ("edges" if sender or receiver else None)
    named = [name for name in (sender, receiver) if name]
    by_number = len(named) == 2 and all(name.isdecimal() for name in named)
    if header in (None, "row", "both"):
        for start, cells in enumerate(rows[:1] if table.headed else rows):
            offset = None if kind == "edges" or header == "row" else find_matrix_header(rows, start)
            if offset is not None:
                return Layout("matrix", start, True, True, offset)
            if kind != "matrix" and not by_number and _heads_edges(rows[start:], sender, receiver):
                short = header == "both" or _lacks_corner(cells, rows[start + 1 :], table.quoted)
                return Layout("edges", start, True, short)

    start = 0 if table.headed else _skip_titles(rows, table, header)
    line, rows = table.head[start][0], rows[start:]
    top = table.headed or _has_header(rows, named, table.quoted)
    if header:
        top = bool(top) if header == "column" else header != "none"
    side = _has_row_names(rows, bool(top), table.quoted)
    if header and (header != "row" or not side):
        side = None if header == "row" else header != "none"
    kind = kind or guess_kind(rows, top, side, spaced=table.delimiter is None)
    if kind is None:
        raise LineError(line, EDGES_OR_MATRIX)
    if kind == "matrix":
        return Layout(kind, start, top, names_rows([row[0] for row in rows[bool(top) :]]) or side)
    if len(rows[0]) < 2:
        raise LineError(
            line,
            f"found one column, {rows[0][0][:40]!r}; "
            "separate the columns with commas, semicolons, tabs or spaces",
        )
    if side is None and not top and not named and may_number_rows(rows):
        if not any(is_word(cells[1]) for cells in rows):
            raise LineError(
                line,
                'the first column counts up; pass header="column" if it only numbers the rows, '
                'or header="none" if it holds the senders',
            )
        side = True
    return Layout(kind, start, top, bool(side))


def _heads_edges(rows: Rows, sender: str | None, receiver: str | None) -> bool:
    cells, below = rows[0], rows[1:]
    if not find_ends(cells[:200], sender, receiver):
        return False
    # A title split at its spaces, "Edges from A to B", is above the header or wider than the rows.
    words = [row for row in below[:3] if row != cells and not any(map(looks_numeric, row))]
    if any(find_ends(row[:200], sender, receiver) for row in words):
        return False
    return not ("from" in cells and len(cells) > max(map(len, below), default=len(cells)) + 1)


def _lacks_corner(first: list[str], below: Rows, quoted: bool) -> bool:
    """R's write.table numbers the rows, and puts no heading over the numbers."""
    if not below or any(len(cells) != len(first) + 1 for cells in below):
        return False
    numbers = [cells[0] for cells in below]
    return are_ids(numbers) if quoted else len(first) > 2 and is_count(numbers, ["1"])


def _skip_titles(rows: Rows, table: Table, header: str | None) -> int:
    width = max(map(len, rows[len(rows) // 2 :]))
    for start, cells in enumerate(rows[:-1]):
        below = rows[start + 1 :]
        if cells[0].startswith(("#", "%")):
            # numpy.savetxt writes its header as a comment, but any sentence has spaces.
            names = without_comment_mark(cells)
            is_last = not below[0][0].startswith(("#", "%"))
            if is_last and len(names) == width and (header == "row" or _are_words(names, table)):
                return start
            continue
        is_unit = any(cells[0] in row[:2] for row in below)
        is_weights = not any(map(is_word, cells[len(cells) > 2 :]))
        if len(cells) == width or is_unit or (is_weights and any(map(looks_numeric, cells))):
            return start
        if len(cells) > width and (len(below) == len(cells) or 3 < len(cells) > len(below)):
            return start  # the header of a matrix whose last columns are blank
        if _lacks_corner(cells, below, table.quoted):
            return start
    return len(rows) - 1


def _are_words(names: list[str], table: Table) -> bool:
    return bool(table.delimiter) and len(names) > 3 and not any(" " in name for name in names)


def without_comment_mark(cells: list[str]) -> list[str]:
    if cells[0] in ("#", "%"):
        return cells[1:]
    return [cells[0][2:], *cells[1:]] if cells[0][:2] in ("# ", "% ") else cells


def _has_header(rows: Rows, named: list[str], quoted: bool) -> bool | None:
    first, below = rows[0], rows[1:]
    if not below:
        return None
    if _lacks_corner(first, below, quoted) or first[0].startswith(("# ", "% ")):
        return True
    words = [cell for cell in first if cell and not looks_numeric(cell)]
    if any(role_of(w) or heading(w) in map(heading, named) for w in words[:200]):
        return True
    if not first[0] and all(cells[0] for cells in below):
        if all(first[1:]) and not has_blank_diagonal(rows):
            return bool(words) or are_ids(first[1:]) or None
        if first[-1] == "0" and not any(first[:-1]):  # a stacked Series
            return True
    columns = [[row[at] for row in below if at < len(row)] for at in range(min(len(first), 200))]
    if is_count(first, ["0"]):
        # Had the first row been data, it would have been spelled like the rest.
        floats = any(cell != whole_id(cell) for column in columns for cell in column)
        named_units = any(column and all(map(is_word, column)) for column in columns)
        return floats or named_units or "0" in named or None
    only_weights = not any(is_word(cell) for column in columns[1:] for cell in column)
    if len(first) > 3 and only_weights and any(map(is_word, first[1:])):
        # One spoilt weight does not make a header, unless the rows below it are enough.
        is_spoilt = looks_numeric(first[0]) and mostly_numbers(first) and len(below) < len(first)
        return None if is_spoilt else True
    if any(map(looks_numeric, first)) or all(map(is_missing, words)):
        return None
    numeric = any(
        any(map(looks_numeric, cells)) and not any(map(is_word, cells[:5])) for cells in columns
    )
    return numeric or is_count(first) or None


def _has_row_names(rows: Rows, top: bool, quoted: bool) -> bool | None:
    """Whether the header shows that the first column stands apart from the data."""
    if not top:
        return None
    first, below = rows[0], rows[1:]
    if _lacks_corner(first, below, quoted) or (not first[0] and all(first[1:])):
        return True
    return (is_unnamed(first[0]) and is_count([cells[0] for cells in below])) or None
