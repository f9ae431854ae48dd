"""Finding the header of a matrix that has names on both sides, among whatever surrounds them."""

from .._cells import are_ids, is_word, looks_numeric, whole_id
from .._headings import IDS, find_column, find_ends, is_count, is_unnamed, role_of
from ..formats._table import Rows
from ._direction import side_of
from ._shape import SEEN, Shape, column_at, mostly_numbers, spelling

_MAX_GROUP_COLUMNS = 3


def possible_headers(rows: Rows) -> list[int]:
    """The rows that may head a matrix, as no data comes before them.

    Numbers above a header with words are no data if they leave the first column blank, as the
    titles of groups do, or if they are fewer than its names.
    """
    found, widest, after_numbers = [], 0, False
    for start, cells in enumerate(rows):
        has_word = any(map(is_word, cells[: _MAX_GROUP_COLUMNS + 3]))
        if not after_numbers or (len(cells) > widest and has_word):
            found.append(start)
        numbers = list(filter(looks_numeric, cells))
        if len(numbers) > 1 and len(cells) > 2 and (cells[0] or not is_count(numbers)):
            after_numbers, widest = True, max(widest, len(cells) if cells[0] else 0)
    return found


def named_matrix(header: list[str], rows: Rows, start: int) -> Shape | None:
    """The matrix under this header, if the header's names recur down one of the first columns."""
    below, ends = rows[start + 1 :], find_ends(header[:SEEN])
    lefts = 1 if ends else min(_MAX_GROUP_COLUMNS + 1, len(header) - 2)
    for names in range(max(lefts, 1)):
        beside, beneath = _running_numbers(header, below, names)
        body = [row for row in below[beneath:] if any(row[names:][:1])]
        side, first = column_at(body, names), names + 1 + beside
        stop = end_of_weights(header, body, names)
        width = max((len(row[:stop]) for row in body), default=0)
        no_corner = width > len(header) or (header[0] in side[:1] and header[0] not in header[1:])
        full = ["", *header] if no_corner and is_word(header[0]) and not names else header
        corner, top = full[names], full[first:stop]
        shared = set(map(spelling, top)) & set(map(spelling, side))
        if not (shared and top[0] and 2 * len(shared) >= min(len(side), len(top))):
            continue
        # Numbers recur by chance, and so do the names in an edge list.
        is_data = any(map(looks_numeric, full[: names + 1])) or width > len(full)
        are_distinct = all(top) and len(set(top)) == len(top)
        is_data |= beside and not are_distinct
        if not any(map(is_word, top[:2])):
            is_marked = is_word(corner) or (beside and beneath)
            is_marked = is_marked or _has_titles_around(rows, start, names)
            is_data |= not (is_marked and are_distinct)
        is_data |= bool(corner) and len(top) < min(3, len(body) - 1) and not role_of(corner)
        is_data |= bool(ends and role_of(corner) and role_of(top[0])) and top[0] not in side
        weights = [row[first:stop][:SEEN] for row in body]
        is_data |= all(is_word(row[0]) for row in weights if row)
        if not is_data and mostly_numbers([cell for row in weights[:5] for cell in row]):
            # pandas and R may number the rows, in front of a column of their own numbers.
            is_title = find_column(top[:1], IDS) == 0 or role_of(top[0]) or is_unnamed(top[0])
            skip = is_unnamed(corner) and is_count(side) and bool(is_title)
            data = slice(first + skip, stop)
            return Shape("matrix", start, full, names + skip, data, numbered=beneath)
    return None


def _has_titles_around(rows: Rows, start: int, names: int) -> bool:
    """Whether groups above or beside a row of ids, or its copy below, show that it is a header."""
    header, below = rows[start], rows[start + 1 :]
    if any(header[: names + 1]) or not are_ids(header[names + 1 :]):
        return False
    is_under_groups = any(not row[0] and any(map(is_word, row)) for row in rows[:start])
    is_beside_groups = any(is_word(cell) for row in below for cell in row[:names])
    return is_under_groups or is_beside_groups or header == below[-1]


def _running_numbers(header: list[str], below: Rows, names: int) -> tuple[bool, bool]:
    """Whether the units are numbered in the column after their names, and in the row under them."""
    at, first = names + 1, below[0]
    title, name = "".join(header[at:][:1]), "".join(first[names:][:1])
    units, down = column_at(below, names), list(map(whole_id, column_at(below[1:], at)))
    across = [whole_id(cell) for cell in first[at + 1 :] if not is_word(cell)]
    count = min(len(down), len(across))
    is_mirrored = count > 1 and down[:count] == across[:count] and are_ids(across)
    is_spare = title not in units and name not in header[at + 1 :]
    if is_mirrored and is_spare and not any(map(looks_numeric, first[: at + 1])):
        return True, True
    beside = not title and is_count(column_at(below, at)) and any(map(is_word, units))
    return beside, not name and is_count(first[at:]) and len(first) == len(header)


def end_of_weights(header: list[str], body: Rows, names: int) -> int | None:
    """Where a matrix's rows go on with words, or with their own names again."""
    units, width = set(column_at(body, names)), max(map(len, body), default=0)
    for at in range(max(names + 3, width - 1 - _MAX_GROUP_COLUMNS), width):
        filled = [row for row in body if any(row[at:][:1])]
        again = len(units) == len(body) and all(row[at] == row[names] for row in filled)
        echoes = (again or all(is_word(row[at]) for row in filled)) and 2 * len(filled) > len(body)
        is_title = filled and at >= len(header) > 0 and all(side_of(row[at]) for row in filled)
        if (echoes or is_title) and units.isdisjoint(header[at : at + 1]):
            return at
    return None
