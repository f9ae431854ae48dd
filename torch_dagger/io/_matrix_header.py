"""The names along a matrix's top and side: finding them, and matching one to the other."""

import re
from collections import Counter

import numpy as np

from ._cells import TRUTHS, are_ids, is_missing, is_word, listing, looks_numeric, whole_id
from ._headings import IDS, find_column, find_ends, is_count, is_unnamed, role_of
from ._network import Entries
from ._table import Rows

CORNERS = {"senders": "pre/post", "receivers": "post/pre"}
_MAX_TITLE_ROWS = 30
_MAX_GROUP_COLUMNS = 3
_MAX_EDGE_COLUMNS = 12


def find_matrix_header(rows: Rows, start: int) -> int | None:
    """The column whose cells, further down, repeat the names in the row at ``start``."""
    if start >= _MAX_TITLE_ROWS or (start and start > len(rows) - 3):
        return None
    for above in rows[:start]:
        numbers = list(filter(looks_numeric, above))
        is_wide = len(above) >= len(rows[start]) or _is_data(rows[start])
        if len(numbers) > 1 and is_wide and not (is_count(numbers) and not above[0]):
            return None  # that was data, and no title
    for offset in range(min(_MAX_GROUP_COLUMNS + 1, len(rows[start]) - 1)):
        cells = rows[start][offset:]
        left = rows[start][: offset + 1]
        if offset and (len(cells) < 3 or any(map(looks_numeric, left)) or find_ends(rows[start])):
            break
        if offset and _is_data(cells) and not titles_names(cells[0]):
            break
        below = [without_echo(row[offset:]) for row in rows[start + 1 :] if row[offset:]]
        if _heads_matrix(cells, [row for row in below if row[0] or not offset]):
            return offset or int(_follows_row_numbers(rows[start:]))
    return None


def _follows_row_numbers(rows: Rows) -> bool:
    """Whether pandas or R numbered the rows, in front of a column of their names."""
    corner, title = rows[0][:2]
    numbered = is_unnamed(corner) and is_count([row[0] for row in rows[1:]])
    return numbered and (titles_names(title) or title.startswith(("Unnamed: ", "...")))


def titles_names(cell: str) -> bool:
    return cell in ("", "index") or bool(role_of(cell)) or find_column([cell], IDS) is not None


def mostly_numbers(cells: list[str]) -> bool:
    """``NA`` is a missing number among numbers, but a name among names."""
    numbers = sum(not cell or looks_numeric(cell) for cell in cells)
    return 2 * numbers > len(cells) or (bool(cells) and not any(map(is_word, cells)))


def _is_data(cells: list[str]) -> bool:
    return all(not cell or looks_numeric(cell) for cell in cells[1:])


def without_echo(cells: list[str]) -> list[str]:
    """A wide table may give each row's name again at its far end."""
    tail = max(3, len(cells) - 1 - _MAX_GROUP_COLUMNS)
    if is_word(cells[0]) and cells[0] in cells[tail:]:
        return cells[: cells.index(cells[0], tail)]
    return cells


def _heads_matrix(cells: list[str], below: Rows) -> bool:
    if len(cells) < 2 or not (below and cells[1]) or max(map(len, below)) > len(cells) + 1:
        return False
    if looks_numeric(cells[0]) or cells[0] in TRUTHS:  # ids and no corner, or a row of weights
        firsts = [row[0] for row in below if len(row) > len(cells) or len(cells) > 3]
        return (
            len(firsts) == len(below) > 1
            and firsts == cells[: len(firsts)]
            and (len(set(cells)) == len(cells) and len(firsts) >= min(len(cells), _MAX_TITLE_ROWS))
        )
    if _is_data(cells) and not stated_rows(cells[0]) and _may_be_weights(cells, below):
        return False
    if _may_be_numbered_edges(cells, below):
        return False
    is_pivot = role_of(cells[0]) and not find_ends(cells)
    if len(cells) <= 3 and cells[0] and len(below) > len(cells) and not is_pivot:
        return False
    values = [cell for row in below[:5] for cell in row[1:200]]
    if not mostly_numbers(values) or all(is_word(row[1]) for row in below if row[1:]):
        return False
    has_corner = max(map(len, below)) <= len(cells)
    names = {_spelling(cell) for cell in cells[has_corner:]}
    shared = len(names & {_spelling(row[0]) for row in below if row[0]})
    return 2 * shared >= min(len(below), len(cells) - 1)


def _may_be_weights(cells: list[str], below: Rows) -> bool:
    """Whether numbers after a word or a blank may be something else than a matrix's ids."""
    corner, numbers = cells[0], cells[1:]
    if is_missing(corner) or not all(numbers) or len(set(numbers)) < len(numbers):
        return True
    if corner:
        return not are_ids(numbers) and not any(looks_numeric(row[0]) for row in below)
    return has_blank_diagonal([cells, *below])


def _may_be_numbered_edges(cells: list[str], below: Rows) -> bool:
    """pandas numbers the rows and columns of an edge list too, with the same numbers."""
    names = [whole_id(cell) for cell in cells[1:]]
    if cells[0] or len(names) > _MAX_EDGE_COLUMNS:
        return False
    if len(below) <= len(names):
        return is_count(names, ["0"]) and len(names) <= 3
    return is_count(names[:2], ["0"]) or is_count([row[0] for row in below], ["0"])


def has_blank_diagonal(rows: Rows) -> bool:
    """Whether a blank corner only starts the missing diagonal of a matrix without names."""
    top, side = rows[0][1:], [cells[0] for cells in rows[1:]]
    if any(cells[at] for at, cells in enumerate(rows) if at < len(cells)):
        return False
    if not all(map(looks_numeric, top + side)):
        return False
    # Ids would be spelled as whole numbers, and be the same on both sides.
    if all("." in cell for cell in top + side):
        return True
    if any(sum(map(bool, cells)) != len(top) for cells in rows):
        return False
    # So are a symmetric matrix's weights, but those recur inside it.
    symmetric = all(
        rows[a][b] == rows[b][a] for a in range(min(len(rows), len(top) + 1)) for b in range(a)
    )
    recur = any(cell in top for cells in rows[1:] for cell in cells[1:])
    return not set(side) <= set(top) or (symmetric and recur and not is_count(top))


def stated_rows(corner: str) -> str | None:
    """The orientation in a corner cell: the rows' own title, or one such as ``pre/post``."""
    roles = [role_of(part) for part in re.split(r"[/\\]", corner)]
    return roles[0] if len(roles) == 1 or set(roles) == set(CORNERS) else None


def _spelling(name: str) -> str:
    """A name without its case, and as R's read.csv changes it in a header."""
    name = re.sub(r"[^\w.]", ".", whole_id(name)).casefold()
    return "x" + name if name[:1].isdigit() else name


def name_units(
    entries: Entries, rows: list[str], columns: list[str], corner: str | None
) -> list[str]:
    """Match columns to rows by name, and return the unit's name for each column.

    A unit may have only a row or only a column. With no ``corner``, both sides are names.
    """
    units = {name: unit for unit, name in enumerate(rows)}
    without_column = {name: _spelling(name) for name in set(rows) - set(columns)}
    counts = Counter(without_column.values())
    spelled = {key: name for name, key in without_column.items() if counts[key] == 1}
    names = [n if n in units else spelled.pop(_spelling(n), n) for n in columns]
    one_sided = units.keys() ^ set(names)
    numbered = is_count(rows) or is_count(columns)
    if (
        one_sided
        and numbered
        and len(rows) == len(columns)
        and corner is not None
        and is_unnamed(corner)
    ):
        if not units.keys().isdisjoint(names):
            raise ValueError(
                f"the rows ({listing(rows, 3)}) and the columns ({listing(columns, 3)}) share only "
                'some names; pass header="row" or header="column" if only that one names the '
                'units, or header="both" to match them by name'
            )
        side, entries.labels = ("rows", rows) if is_count(columns) else ("columns", columns)
        entries.notes.append(f"the {side} name the units, as the other side only counts")
        return entries.labels
    if units.keys().isdisjoint(names) and corner is not None:
        way_out = (
            'if they are in one order, pass header="row" or header="column" for the names'
            if len(rows) == len(columns)
            else 'if the senders and receivers really are different units, pass header="both"'
        )
        raise ValueError(
            f"the rows ({listing(rows, 3)}) and the columns ({listing(names, 3)}) "
            f"share no name, so they are not one network; {way_out}"
        )
    position = np.array([units.setdefault(name, len(units)) for name in names], dtype=np.int32)
    entries.column, entries.labels, entries.size = position[entries.column], list(units), len(units)
    return names
