"""A matrix whose zeros are left blank, so that its empty rows and columns look like padding.

Two shapes are compared: the frame, in which every blank counts, and the box around what is filled.
"""

from collections.abc import Iterator
from itertools import chain

from ._cells import LineError, are_ids, is_word, trim, whole_id
from ._headings import find_ends, is_count, names_weights
from ._kind import EDGES_OR_MATRIX, is_zero
from ._layout import Layout, find_layout
from ._matrix_header import has_blank_diagonal, titles_names
from ._table import HEAD_ROWS, Row, Rows, Table, is_blank, peek

_IDS_OR_WEIGHTS = (
    'the first row and column are numbers; pass header="both" if they are ids, '
    'or header="none" if they are weights'
)
_WRITE_ZEROS = (
    "the blank rows or columns may be units without edges, or only padding; "
    "write 0 for none, or delete the padding"
)


def with_zeros(table: Table, kind: str | None, header: str | None) -> tuple[Table, Layout] | None:
    """Such a matrix with its zeros written out, and its layout; None for any other table."""
    width = len(table.raw[-1][1])
    start = next(at for at, (_, cells) in enumerate(table.raw) if not _is_title(cells, width))
    line = table.raw[start][0]
    frame = [list(map(trim, cells)) for _, cells in table.raw[start:]]
    box = [cells for number, cells in table.head if number >= line]
    inner = {cell for cells in box[1:] for cell in cells[1:]}
    if not box or all(map(all, frame)) or any(map(is_word, inner)) or _names_edges(box[0]):
        return None
    across = max(map(len, box))
    box = [cells + [""] * (across - len(cells)) for cells in box]
    is_padded = (len(box), across) != (len(frame), width)
    is_whole = len(table.raw) <= HEAD_ROWS if table.headed else len(table.head) < HEAD_ROWS
    writes_zeros = any(map(is_zero, inner - {""}))
    # Blanks along one diagonal are missing self-loops, and say nothing of how zeros are written.
    diagonals = {at - row for row, cells in enumerate(box) for at, c in enumerate(cells) if not c}
    has_gaps = diagonals not in (set(), {-1}, {0}, {1})
    if writes_zeros and not has_gaps:
        return None

    names = _names_in(frame, is_whole)
    if _has_corner(box) and header != "none":
        if header or names != (False, False):
            return None
        shown = _shows_corner(box)
        if shown and (len(box) > 3 or not is_padded):
            return None
        if shown or not is_padded:  # the shape and the numbers disagree
            raise LineError(line, _IDS_OR_WEIGHTS)
    if names is None:  # the frame is padded or cut, and so cannot tell which blanks are units
        is_shifted = table.indent or not all(map(any, frame[: len(box)]))
        is_bare = not any(map(is_word, box[0] + [cells[0] for cells in box]))
        if is_shifted and is_bare and has_gaps and not writes_zeros:
            raise LineError(line, _WRITE_ZEROS)
        return None
    top, side = names
    is_sure = top and side
    if kind is None and not is_sure and across <= 3 and all(all(cells[:2]) for cells in box):
        raise LineError(line, EDGES_OR_MATRIX)
    if is_padded and not is_sure and _names_in(box, is_whole):  # both shapes are square
        if writes_zeros:
            return None
        if not has_gaps:
            raise LineError(line, _WRITE_ZEROS)
    rows = chain(
        table.raw[:start], _filled(chain(table.raw[start:], table.rest), width - side + top)
    )
    table = peek(rows, delimiter=table.delimiter, headed=table.headed, typed=table.typed)
    if header:
        return table, find_layout(table, "matrix", header, None, None)
    return table, Layout("matrix", sum(number < line for number, _ in table.head), top, side)


def _filled(rows: Iterator[Row], height: int) -> Iterator[Row]:
    with_cells = (row for row in rows if len(row[1]) > 1 or not is_blank(row[1]))
    for count, (line, cells) in enumerate(with_cells):
        if count < height or not is_blank(cells):
            yield line, [cell if trim(cell) else "0" for cell in cells]


def _is_title(cells: list[str], width: int) -> bool:
    is_comment = cells[0].startswith(("#", "%"))
    return len(cells) < (width if is_comment else width - 1) and any(map(is_word, cells))


def _names_edges(header: list[str]) -> bool:
    return bool(find_ends(header[:200])) or names_weights(header[:200])


def _has_corner(box: Rows) -> bool:
    """Whether the first cell may stand between names along the top and the side."""
    corner, top, side = box[0][0], box[0][1:], [cells[0] for cells in box[1:]]
    return titles_names(corner) and bool(side) and all(top) and all(side)


def _shows_corner(box: Rows) -> bool:
    """Whether the first row and column of a square of numbers show what they are."""
    top, side = [whole_id(cell) for cell in box[0][1:]], [whole_id(cells[0]) for cells in box[1:]]
    # A pivot table may have other ids on each side, but it sorts them.
    is_pivot = all(are_ids(ids) and ids == sorted(ids, key=float) for ids in (top, side))
    is_counted = is_count(top) or is_count(side)
    return set(side) <= set(top) or is_pivot or is_counted or has_blank_diagonal(box)


def _names_in(grid: Rows, is_whole: bool) -> tuple[bool, bool] | None:
    """Whether it takes names along the top and the side to leave square weights, if any do."""
    width = len(grid[-1])
    if any(len(cells) != width for cells in grid[1:]) or len(grid[0]) > width:
        return None
    first, firsts = grid[0], [cells[0] for cells in grid]
    if len(first) < width:  # no corner
        shapes = {(True, True): sorted(first) == sorted(firsts[1:]) or not is_whole}
    else:
        shapes = {
            (True, False): _are_names(first) and not any(map(is_word, firsts[1:])),
            (False, True): _are_names(firsts) and not any(map(is_word, first[1:])),
            (False, False): not any(map(is_word, first + firsts)),
        }
    for (top, side), is_possible in shapes.items():
        height = width - side + top
        fits = len(grid) == height if is_whole else len(grid) <= height
        if is_possible and fits and width - side > 1:
            return top, side
    return None


def _are_names(cells: list[str]) -> bool:
    return are_ids(cells) or (all(cells) and any(map(is_word, cells[1:])))
