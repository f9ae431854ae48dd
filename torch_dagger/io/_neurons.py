"""Tables with one row to a neuron: the names of a matrix's rows, and their transmitters."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ._cells import find_column, heading, listing, read_name, require_column, trim
from ._signs import TRANSMITTERS
from ._table import Table, is_blank, open_table

_IDS = (
    *("root_id", "pt_root_id", "bodyId", "neuron_id", "cell_id", "skeleton_id", "skid", "id"),
    *("neuron", "cell", "label", "labels", "name", "names", "node", "unit"),
)
_POSITIONS = ("index", "idx", "row", "matrix_index", "position")


def _header_position(table: Table, names: tuple[str, ...]) -> int | None:
    wanted = set(map(heading, names))
    found = [at for at, (_, row) in enumerate(table.head[:10]) if wanted & set(map(heading, row))]
    # A title split at its spaces can hold one of the names; the header is as wide as the rows.
    width = max(len(cells) for _, cells in table.head[len(table.head) // 2 :])
    return next(chain((at for at in found if len(table.head[at][1]) == width), found), None)


def _pairs(table: Table, start: int, name: int, other: int) -> Iterator[tuple[int, str, str]]:
    for line, cells in table.rows_from(start):
        if not is_blank(cells):
            cells = cells + [""] * (max(name, other) + 1 - len(cells))
            yield line, read_name(cells[name], line), trim(cells[other])


def read_labels(path: Path, size: int, encoding: str | None) -> list[str]:
    """One name to a line, or a table of ids with their positions counted from 0 or from 1."""
    with open_table(path, encoding, spaces=False) as table:
        start = _header_position(table, _IDS + _POSITIONS)
        header = table.head[start or 0][1]
        if start is None and len(header) > 1:
            raise ValueError(
                f"cannot tell the names among {listing(header)}; head the columns 'id' and 'index'"
            )
        position = None if start is None else find_column(header, _POSITIONS)
        name = None if start is None else find_column(header, _IDS)
        if name is None:
            name = 1 if position == 0 and len(header) > 1 else 0
        first = 0 if start is None else start + 1
        rows = list(_pairs(table, first, name, name if position is None else position))
    if start is None and len(rows) == size + 1:
        raise ValueError(f"one name too many; if {rows[0][1]!r} is a header, change it to 'id'")
    if len(rows) != size:
        raise ValueError(f"{len(rows):,} names for a matrix of {size:,} units")
    if position is None:
        return [label for _, label, _ in rows]
    base = 0 if any(text == "0" for *_, text in rows) else 1
    labels = [""] * size
    for line, label, text in rows:
        unit = int(text) - base if text.isdecimal() else -1
        if not 0 <= unit < size or labels[unit]:
            raise ValueError(
                f"line {line}: the index {text!r} is repeated or not in {base}..{size - 1 + base}"
            )
        labels[unit] = label
    return labels


def read_transmitters(path: Path, column: str | None, encoding: str | None) -> dict[str, str]:
    with open_table(path, encoding) as table:
        start = _header_position(table, (column,) if column else TRANSMITTERS)
        if start is None:
            raise ValueError(
                f"found no column {repr(column) if column else 'of transmitters'} among "
                f"{listing(table.head[0][1])}; name it with signs=..."
            )
        header = table.head[start][1]
        kind = require_column(header, column) if column else find_column(header, TRANSMITTERS)
        name = find_column(header, _IDS) or 0
        transmitters: dict[str, str] = {}
        for line, label, text in _pairs(table, start + 1, name, kind or 0):
            earlier = transmitters.setdefault(label, text)
            if earlier.casefold() != text.casefold():
                raise ValueError(f"line {line}: {label!r} has {text!r}, but had {earlier!r} above")
    return transmitters
