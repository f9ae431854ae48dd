"""Whether a table without telling names is an edge list or a matrix, or may be either."""

from ._cells import are_ids, is_missing, is_word, looks_numeric, whole_id
from ._headings import is_count, names_weights
from ._matrix_header import mostly_numbers
from ._table import Rows

EDGES_OR_MATRIX = (
    'this may be an edge list or a small matrix; pass layout="edges" or layout="matrix"'
)


def guess_kind(rows: Rows, top: bool | None, side: bool | None, spaced: bool) -> str | None:
    """``top`` and ``side`` say whether the first row and column are known to be no data."""
    data = rows[bool(top) :] or rows
    numbered = side or (side is None and not top and len(data[0]) == 4 and may_number_rows(data))
    body = [cells[bool(numbered) :] or [""] for cells in data]
    ends = [(*cells, "")[:2] for cells in body]
    is_wide = max(map(len, body)) > 3
    is_square, has_id_row, has_id_column = _matrix_shapes(rows, data, top, side)
    fits = is_square or has_id_row or has_id_column

    seconds = [receiver for _, receiver in ends[len(ends) > 1 :] if receiver]
    if any(map(is_word, seconds)) and not (mostly_numbers(seconds) and (is_wide or is_square)):
        return "edges"
    if top and names_weights(rows[0]):
        return "edges"
    ids = [whole_id(cell) for pair in ends for cell in pair if not is_word(cell)]
    if not all(map(str.isdigit, ids)):
        shared = {sender for sender, _ in ends} & {receiver for _, receiver in ends}
        signed = any(cell[:1] in ("-", "−") for cell in ids)
        return "matrix" if fits or is_wide or signed or numbered or not shared else "edges"

    # An edge list rarely spends a row on a weight of zero, and a matrix rarely has none.
    has_zero = any(is_zero(cells[2]) for cells in body if len(cells) > 2)
    if is_wide:
        is_tall = top and side and len(data) >= len(rows[0]) and not fits
        return None if is_tall and not has_zero else "matrix"
    if not fits:
        return None if top and side and has_zero else "edges"
    has_floats = any(looks_numeric(c) and not c.isdigit() for cells in data for c in cells[:2])
    hollow = _ends_in_zero_diagonal(data)
    if has_zero or hollow:
        has_names = top or side or numbered or any(is_word(sender) for sender, _ in ends)
        return "matrix" if has_names or has_floats or (hollow and len(data) > 3) else None
    if is_square or numbered:
        return "matrix" if has_floats and top and not (side or is_count(rows[0])) else None
    if has_id_row and len(rows[0]) == 3:
        alone = {*ends[0]}.isdisjoint(cell for pair in ends[1:] for cell in pair)
        return None if alone or (is_count(rows[0]) and not spaced) else "edges"
    return "edges"


def _matrix_shapes(rows: Rows, data: Rows, top: bool | None, side: bool | None) -> list[bool]:
    """Whether the weights are square as they stand, below a row of ids, or beside a column."""
    firsts = [cells[0] for cells in data]
    height, width = len(data), max(map(len, data)) - bool(side or names_rows(firsts))
    return [
        height == width,
        top is None and height - 1 == width and are_ids(rows[0]),
        side is None and height == width - 1 and are_ids(firsts),
    ]


def names_rows(firsts: list[str]) -> bool:
    return all(firsts) and any(map(is_word, firsts))


def may_number_rows(rows: Rows) -> bool:
    """Whether rows could be ``number, sender, receiver``, with or without more."""
    if not is_count([cells[0] for cells in rows], ["0", "1"]) or min(map(len, rows)) < 3:
        return False
    seconds, thirds = ([whole_id(cells[at]) for cells in rows] for at in (1, 2))
    if any(map(is_word, thirds)):
        return any(map(is_word, seconds))
    if not all(map(str.isdigit, seconds + thirds)) or set(seconds).isdisjoint(thirds):
        return False
    # In a ring or a chain, each unit really does send once and in turn.
    units = set(seconds) <= {str(number) for number in range(len(rows) + 2)}
    return len(rows[0]) > 3 or not (units and len(set(seconds)) == len(rows))


def _ends_in_zero_diagonal(rows: Rows) -> bool:
    width = max(map(len, rows))
    upwards = enumerate(rows[::-1][:width], 1)
    return all(len(cells) == width and is_zero(cells[-step]) for step, cells in upwards)


def is_zero(cell: str) -> bool:
    return not cell.lower().partition("e")[0].strip("+-0.,") or is_missing(cell)
