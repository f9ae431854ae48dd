"""Files that name the units of a bare matrix."""

import os
import re
from collections.abc import Iterable
from itertools import groupby, islice, zip_longest
from pathlib import Path
from typing import Any

from .._cells import LineError, are_ids, are_plain, looks_numeric, read_name, whole_id, whole_ids
from .._headings import IDS, find_column, is_count
from .._network import Entries, numbered_labels
from ..formats import as_table
from ..formats._source import FilePath, open_source
from ..formats._table import Row, Table, trimmed
from ._neurons import header_position

_COORDINATES = re.compile(r"(^|\s)[-+−\d.,eE]*\d\s+[-+−.]*\d|\s[-+−]?\d*[.,]\d|\s[-−]\d")
_POSITIONS = ("index", "idx", "row", "matrix_index", "position")
_DEFAULT_HEADERS = (["0"], ["x"], ["V1"], ["", "0"], ["", "x"], ["", "V1"])  # of pandas and R


def given_labels(
    labels: FilePath | Iterable[object], entries: Entries, archive: Any, encoding: str | None
) -> list[str]:
    if entries.layout == "edges":
        raise ValueError("an edge list names its own units; leave out labels=...")
    entries.notes = [note for note in entries.notes if not note.startswith("the units are n")]
    if not isinstance(labels, str | os.PathLike):
        names = [str(label) for label in labels]
        if len(names) != entries.size:
            raise ValueError(f"got {len(names):,} labels for a matrix of {entries.size:,} units")
        return names
    is_inside = not Path(labels).expanduser().exists()
    if is_inside and labels in entries.name_lists:
        return entries.name_lists[str(labels)]
    path, member = (archive, os.fspath(labels)) if is_inside and archive else (labels, None)
    with open_source(path, member) as source, as_table(source, encoding, spaces=False) as table:
        return read_labels(table, entries.size)


def read_labels(table: Table, size: int) -> list[str]:
    """Names, one to a line or all on one; or a table of them, perhaps with their positions."""
    filled = ((line, row) for line, cells in table.rows_after(0) if (row := trimmed(cells)))
    rows = list(islice(filled, 2 * size + 20))
    if len(rows) == 1 and size > 1:
        line, cells = rows[0]
        rows = [(line, [cell]) for cell in (cells if len(cells) > 1 else cells[0].split())]
    rows = _split_off_numbers(rows)
    start = header_position([cells for _, cells in rows[:60]], IDS + _POSITIONS)
    if len(rows) == size + 1 and rows[0][1] in _DEFAULT_HEADERS:
        start = 0
    header = [] if start is None else rows[start][1]
    rows = rows[0 if start is None else start + 1 :]
    if start is None and len(rows) == size + 1:
        raise ValueError(f"one name too many; if {rows[0][1]} is a header, call the names 'id'")
    if len(rows) != size:
        count = f"{len(rows):,}{' or more' * (next(filled, None) is not None)}"
        raise ValueError(f"{count} names for a matrix of {size:,} units")

    width = max(len(cells) for _, cells in rows)
    header = [""] * (width - len(header) == 1 and table.quoted) + header  # R's row numbers
    columns = [list(c[1:]) for c in zip_longest(header, *(row for _, row in rows), fillvalue="")]
    position, name = find_column(header, _POSITIONS), find_column(header, IDS)
    if name is None:
        name, position = _guess_columns(columns, position)
    names = columns[name]
    if not are_plain(names):
        names = list(map(read_name, names, (line for line, _ in rows)))
        names = names if table.typed else whole_ids(names)
    return names if position is None else _placed(names, columns[position], rows)


def _split_off_numbers(rows: list[Row]) -> list[Row]:
    """Part ``V1 12.5 -3 40 left`` and ``7 V1`` at their numbers, but leave ``area 17`` whole."""
    if len(rows) < 2 or any(len(cells) > 1 or " " not in cells[0] for _, cells in rows[1:]):
        return rows
    words = [" ".join(cells).replace('"', "").split() or [""] for _, cells in rows]
    lead = is_count([row[0] for row in words]) or is_count([row[0] for row in words[1:]])
    if not (lead or all(_COORDINATES.search(cells[0]) for _, cells in rows[1:])):
        return rows
    # Numbers that only some lines have belong to their names.
    common = min(min(sum(map(looks_numeric, row)), len(row) - 1) for row in words[1:]) - lead
    return [(line, _parted(row, lead, common)) for (line, _), row in zip(rows, words, strict=True)]


def _parted(words: list[str], lead: bool, count: int) -> list[str]:
    """The lead and the last ``count`` numbers as cells, and the words between them joined."""
    numbers = [at for at, word in enumerate(words) if at >= lead and looks_numeric(word)]
    apart = {*range(lead), *numbers[len(numbers) - count :]}
    groups = groupby(range(len(words)), lambda at: at in apart and at + 1)
    return [" ".join(words[at] for at in g) for _, g in groups] if len(numbers) >= count else words


def _guess_columns(columns: list[list[str]], position: int | None) -> tuple[int, int | None]:
    """The columns of the names and of their positions, where no heading tells."""
    others = [at for at in range(len(columns)) if at != position]
    if position is None and len(others) > 1:
        ids = (at for at in others if are_ids(columns[at]))
        position = next((at for at in ids if is_count(sorted(columns[at], key=float))), None)
        others = [at for at in others if at != position]
    words = [at for at in others if not all(map(looks_numeric, columns[at]))]
    distinct = [at for at in words if len(set(columns[at])) == len(columns[at])]
    found = distinct or [at for at in others if len(others) == 1 or are_ids(columns[at])]
    if not found:
        raise ValueError("no column names each unit once; head the column of names 'id'")
    return found[0], position


def _placed(names: list[str], positions: list[str], rows: list[Row]) -> list[str]:
    if positions == numbered_labels(len(names)):
        return names
    positions = list(map(whole_id, positions))
    base = 0 if "0" in positions else 1
    labels = [""] * len(names)
    for name, text, (line, _) in zip(names, positions, rows, strict=True):
        unit = int(text) - base if text.isdecimal() else -1
        if not 0 <= unit < len(names) or labels[unit]:
            last = len(names) - 1 + base
            raise LineError(line, f"the index {text!r} is repeated or not in {base}..{last}")
        labels[unit] = name
    return labels
