"""The one judge of a table's shape: where it starts, and whether it is an edge list or a matrix.

It applies the rules of the manual in their order, to the table's first rows. What needs the
whole table, such as whether a first row of numbers is one too many, is left to the readers.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import chain
from statistics import median_high

from .._cells import LineError, are_ids, is_missing, is_word, looks_numeric, whole_id
from .._headings import WEIGHTS, find_column, find_ends, heading, is_count, is_unnamed, role_of
from .._options import Options
from ..formats._table import HEAD_ROWS, Rows, Table
from ._matrix_header import end_of_weights, named_matrix, possible_headers
from ._shape import SEEN, Shape, column_at, mostly_numbers

_EDGES_OR_MATRIX = 'may be an edge list or a small matrix; pass layout="edges" or layout="matrix"'
_SEPARATE = "separate the columns with commas, semicolons, tabs or spaces"
_NUMBERS_OR_SENDERS = (
    'the first column counts up; pass header="column" if it only numbers the rows, '
    'or header="none" if it holds the senders'
)


def judge(table: Table, options: Options) -> Shape:
    rows = [cells for _, cells in table.head]
    ends = [name for name in (options.sender, options.receiver) if name]
    kind = options.layout or ("edges" if ends or table.our_edges else None)
    if mark := kind != "edges" and _diagonal_mark(rows):
        rows = [["NA" if cell == mark else cell for cell in row] for row in rows]

    # A header that tells: its names recur down a column, or it names the two ends.
    seek_names = kind != "edges" and options.header in (None, "both")
    seek_ends = kind != "matrix" and options.header not in ("column", "none")
    seek_ends &= sum(map(str.isdecimal, ends)) < 2
    heads = possible_headers(rows[:1] if table.headed else rows) if seek_names else []
    heads = [start for start in heads if len(rows) > start + 1 + bool(start)]

    @cache
    def matrix_at(start: int) -> Shape | None:
        return named_matrix(_header(table, start), rows, start) if start in heads else None

    for start in range(1 if table.headed else len(rows)):
        if shape := matrix_at(start):
            return replace(shape, mark=mark or None)
        # "From" and "To" may also be a matrix's titles, a little above its names.
        near = (at for at in heads if 0 < at - start <= 3 and not any(map(looks_numeric, rows[at])))
        if seek_ends and _names_ends(rows[start:], options) and not any(map(matrix_at, near)):
            return Shape("edges", start, _header(table, start), None, slice(0, None))
    return _judge_by_cells(table, rows, kind, ends, options.header, mark or None)


def _judge_by_cells(
    table: Table, rows: Rows, kind: str | None, ends: list[str], named: str | None, mark: str | None
) -> Shape:
    """Where no header tells. ``named`` is what the caller says holds names."""
    start = 0 if table.headed else _count_titles(table, rows, named)
    line, rows, header = table.head[start][0], rows[start:], _header(table, start)
    top = table.headed or len(header) > len(rows[0]) or _is_header(rows, ends)
    top = top if named in (None, "column") else named != "none"
    firsts = [cells[0] for cells in rows[top:]]
    has_corner = not header[0] and all(header[1:])
    side = top and (has_corner or (is_unnamed(header[0]) and is_count(firsts)))
    side = side if named in (None, "row") else named != "none"
    may_count = not (top or ends or named) and _may_number_rows(rows)

    # A last column of blanks may complete a square.
    is_square = len(rows) == len(table.raw[-1][1]) - table.indent == len(header) + 1 == 4
    if not (kind or (is_square and all(map(looks_numeric, chain(*rows))))):
        kind = _kind(rows, top, side or (may_count and len(rows[0]) == 4))
    if kind is None:
        raise LineError(line, f"this {_EDGES_OR_MATRIX}")
    if kind == "edges" and len(rows[0]) < 2:
        raise LineError(line, f"found one column, {rows[0][0][:40]!r}; {_SEPARATE}")
    if kind == "edges" and may_count and not (side := any(is_word(row[1]) for row in rows)):
        raise LineError(line, _NUMBERS_OR_SENDERS)
    side = side or (kind == "matrix" and all(firsts) and any(map(is_word, firsts)))
    names, stop = 0 if side else None, end_of_weights([], rows[top:], 0)
    if kind == "matrix" and top and stop and set(column_at(rows[1:], stop)) <= set(header):
        names = stop  # the rows' names come after their weights
    elif not (kind == "matrix" and side and stop and column_at(rows[top:], stop) == firsts):
        stop = None
    return Shape(kind, start, header if top else None, names, slice(side, stop), mark)


def _diagonal_mark(rows: Rows) -> str | None:
    """The one word, such as X, that stands in another column of each row of numbers."""
    later = (enumerate(row[:SEEN]) for row in rows[(len(rows) - 1) // 2 :])
    words = [(cell, at) for cells in later for at, cell in cells if at and is_word(cell)]
    for word, count in Counter(word for word, _ in set(words)).most_common(1):
        # A name may stand at both ends of its row, and in the header.
        is_name = any(row[-1] == word and row.count(word) > 1 for row in rows)
        if not is_name and (count > 2 or (count == 2 and len(words) < 4)):
            return word
    return None


def _header(table: Table, start: int) -> list[str]:
    """That row as a header: without numpy.savetxt's comment mark, and with the corner R omits."""
    (line, header), below = table.head[start], [cells for _, cells in table.head[start + 1 :]]
    widths, firsts = set(map(len, below)), [cells[0] for cells in below]
    if header[0] in ("#", "%") and max(widths, default=1) < len(header):
        return header[1:]
    if header[0][:2] in ("# ", "% "):
        return [header[0][2:], *header[1:]]
    written = [len(cells) for number, cells in table.raw if number >= line]
    is_short = widths == {len(header) + 1} or set(written[1:]) == {written[0] + 1}
    numbered = are_ids(firsts) if table.quoted else len(header) > 2 and is_count(firsts, ["1"])
    recur = firsts[: HEAD_ROWS // 2] == header[: HEAD_ROWS // 2]
    return ["", *header] if all(header) and is_short and (numbered or recur) else header


def _names_ends(rows: Rows, options: Options) -> bool:
    cells, below, given = rows[0], rows[1:], (options.sender, options.receiver)
    if not find_ends(cells[:SEEN], *given):
        return False
    # A title split at its spaces, "Edges from A to B", is above the header or wider than the rows.
    words = [row for row in below[:3] if row != cells and not any(map(looks_numeric, row))]
    is_wider = "from" in cells and len(cells) > max(map(len, below), default=len(cells)) + 1
    return not (is_wider or any(find_ends(row[:SEEN], *given) for row in words))


def _is_bare(rows: Rows) -> bool:
    """Whether a blank corner is only a missing weight, in a matrix without names."""
    top, side = rows[0][1:], [cells[0] for cells in rows[1:]]
    if any(map(is_word, top + side)):
        return not all(side)
    has_fractions = any("." in whole_id(cell) for cell in top) and set(top).isdisjoint(side)
    if not all(top + side) or len(set(top)) < len(top) or has_fractions:
        return True
    if any(row[at] for at, row in enumerate(rows) if row[at:]):
        return False
    # The whole diagonal is blank. Ids are whole numbers, the same on both sides and only there.
    recur = any(cell in top for cells in rows[1:] for cell in cells[1:]) and not is_count(top)
    recur = (recur or len(top) < 3) and all(
        row[:at] == column_at(rows[:at], at) for at, row in enumerate(rows)
    )
    is_full = all(sum(map(bool, cells)) == len(top) for cells in rows)
    are_floats = not are_ids(top) or all("." in cell for cell in top + side)
    return are_floats or (is_full and (recur or not set(side) <= set(top)))


def _count_titles(table: Table, rows: Rows, header: str | None) -> int:
    widths = list(map(len, rows[len(rows) // 2 :]))
    width = median_high(widths)
    for start, cells in enumerate(rows[:-1]):
        below, as_header = rows[start + 1 :], _header(table, start)
        if cells[0].startswith(("#", "%")):
            # numpy.savetxt writes its header as a comment, but any sentence has spaces.
            are_names = table.delimiter and width > 3 and " " not in "".join(as_header)
            is_last = not below[0][0].startswith(("#", "%"))
            if is_last and len(as_header) == width and (header == "row" or are_names):
                return start
            continue
        # A matrix's header is wider than rows whose last columns are blank.
        fits = width <= len(as_header) <= max(widths) or len(cells) > max(width, len(below) - 1, 2)
        is_unit = any(cells[0] in row[:2] for row in below)
        is_alike = list(map(is_word, cells[:width])) == list(map(is_word, below[0]))
        is_weights = not any(map(is_word, cells[len(cells) > 2 :]))
        is_data = any(map(looks_numeric, cells)) and (is_alike or is_weights)
        if fits or is_unit or is_data or _names_blank_row(table, start):
            return start
    return len(rows) - 1


def _names_blank_row(table: Table, start: int) -> bool:
    """Whether a lone word is a unit without edges, which the named rows below need for a square."""
    below, width = [cells for _, cells in table.head[start + 1 :]], len(table.raw[-1][1])
    named = all(is_word(row[0]) and not any(map(is_word, row[1:])) for row in below)
    has_blanks = any(sum(map(bool, row)) < max(map(len, below)) for row in below)
    height = min(width - table.indent - 1, HEAD_ROWS - start)
    follows = table.head[start + 1][0] == table.head[start][0] + 1
    return named and has_blanks and follows and len(below) + 1 == height


def _is_header(rows: Rows, ends: list[str]) -> bool:
    first, below = rows[0][:SEEN], rows[1:]
    if not below or first[0].startswith(("#", "%")):
        return bool(below)
    if any(role_of(word) or heading(word) in map(heading, ends) for word in filter(is_word, first)):
        return True
    if not first[0]:  # the corner, or the two blanks over a stacked Series
        return not _is_bare(rows) or (first[1:] == ["", "0"] and all(row[0] for row in below))
    columns = [column_at(below, at) for at in range(len(first))]
    if is_count(first, ["0"]):  # had this row been data, it would be spelled like the rest
        floats = any(cell != whole_id(cell) for column in columns for cell in column)
        return floats or "0" in ends or any(c and all(map(is_word, c)) for c in columns)
    if not any(map(is_word, first[1:])):
        return False
    numeric = [not any(map(is_word, column)) for column in columns]
    if any(map(looks_numeric, first)):  # one spoilt weight does not make a header
        is_spoilt = looks_numeric(first[0]) and mostly_numbers(first) and len(below) < len(first)
        return len(first) > 3 and all(numeric[1:]) and not is_spoilt
    return any(c and not any(map(is_word, c[:5])) for c in columns) or is_count(first)


def _may_number_rows(rows: Rows) -> bool:
    """Whether rows could be ``number, sender, receiver``, with or without more."""
    seconds, thirds = (list(map(whole_id, column_at(rows, at))) for at in (1, 2))
    if not is_count(column_at(rows, 0), ["0", "1"]) or len(seconds + thirds) < 2 * len(rows):
        return False
    if any(map(is_word, thirds)):
        return any(map(is_word, seconds))
    # In a ring or a chain, each unit really does send once and in turn.
    is_chain = are_ids(seconds) and max(map(int, seconds)) < len(rows) + 2 and len(rows[0]) == 3
    return "".join(seconds + thirds).isdigit() and bool({*seconds} & {*thirds}) and not is_chain


def _kind(rows: Rows, top: bool, side: bool) -> str | None:
    """Of a table whose header, if it has one, does not tell. None if it could be either."""
    data = rows[top:] or rows
    senders, receivers = (["".join(row[side + at :][:1]) for row in data] for at in (0, 1))
    width, has_names = max(map(len, data)) - side, not side and any(map(is_word, senders))
    # How many rows are too many for a square: one may be a row of ids, and one too few a column.
    surplus = len(data) - width + has_names
    has_ids = are_ids(rows[0]) and not top if surplus > 0 else are_ids(senders)
    fits = not surplus or (abs(surplus) == 1 and has_ids and not side)

    later = list(filter(None, receivers[len(data) > 1 :]))
    if any(map(is_word, later)) and not (mostly_numbers(later) and (width > 3 or not surplus)):
        return "edges"
    if top and find_column(rows[0][2:SEEN], WEIGHTS) is not None:
        return "edges"
    ids = rows[0][-width:]  # but pandas numbers the rows and the columns of an edge list too
    recur = top and side and {*ids} == {*column_at(data, 0)}
    if recur and (rows[0][0] or not is_count(ids, ["0"])):
        return "matrix"
    numbers = [cell for cell in senders + receivers if not is_word(cell)]
    if not all(whole_id(cell).isdigit() for cell in numbers):
        are_names = {*senders} & {*receivers} and all(cell[:1] not in "-−" for cell in numbers)
        return "edges" if are_names and not (fits or width > 3 or side) else "matrix"
    # An edge list rarely spends a row on a weight of zero, and a matrix rarely has none.
    thirds = ["".join(row[side + min(width - 1, 2) :][:1]).lower() for row in data]
    has_zero = any(not cell.split("e")[0].strip("+-0.,") or is_missing(cell) for cell in thirds)
    has_floats = not all(map(str.isdigit, numbers))
    if width > 3:
        return None if top and side and surplus > 0 and not has_zero else "matrix"
    if fits and has_zero and (width > 2 or not surplus):
        return "matrix" if top or side or has_names or has_floats or len(data) > 3 else None
    if not surplus:
        return "matrix" if has_floats and top and not (side or is_count(rows[0])) else None
    is_alone = {*rows[0][:2]}.isdisjoint(senders[1:] + receivers[1:])
    return None if fits and len(data) == 4 and is_alone else "edges"
