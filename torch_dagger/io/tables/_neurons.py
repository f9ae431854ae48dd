"""Tables with a row for each neuron, or for each pair of neurons, such as their transmitters."""

import re
from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from ..._support import warn_caller
from .._cells import UNDECODED, LineError, are_plain, listing, read_name, trim, whole_id
from .._headings import IDS, TRANSMITTERS, find_column, heading, is_unnamed
from ..formats import as_table
from ..formats._source import FilePath, open_source
from ..formats._table import Table

_SIDES = re.compile(r"left|right")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_LONGEST_FIXED = 100  # in an array of fixed width, one long remark would widen every cell


def transmitter_column(path: FilePath, signs: str | None, encoding: str | None) -> str | None:
    """The heading of the table's column of transmitters, if it has one."""
    with open_source(path) as source, as_table(source, encoding) as table:
        _, header = _find_header(table, signs)
        column = find_column(header, [signs] if signs else TRANSMITTERS)
    return None if column is None else header[column]


def read_neurons(
    path: FilePath, signs: str | None, labels: list[str], encoding: str | None, notes: list[str]
) -> dict[str, np.ndarray]:
    """Each column's cell for each unit. A unit's rows may differ, except in ``signs``."""
    with open_source(path) as source, as_table(source, encoding) as table:
        header, strays, (units, lines, *cells) = _rows_of_units(table, signs, labels)
        first, (found, places) = np.full(len(labels), -1), np.unique(units, return_index=True)
        first[found] = places
        # A table may well cover the whole brain, so only a name that is nearly right stands out.
        _warn_of_misspelling(strays, [labels[unit] for unit in np.flatnonzero(first < 0)], notes)
        later, columns = np.flatnonzero(first[units] != np.arange(len(units))), {}
        for name, texts in zip(header, cells, strict=True):
            if not name or name in columns:
                continue
            kept = np.append(texts, "")[first]
            clashes = (at for at in later if texts[at].casefold() != kept[units[at]].casefold())
            for at in islice(clashes, 1):
                fault = f"{labels[units[at]]!r} has {texts[at]!r}, but had {kept[units[at]]!r} too"
                if name == signs:
                    raise LineError(lines[at], fault)
                notes.append(f"in the column {name!r}, {fault}; each unit keeps its first row")
            if UNDECODED.search("".join(distinct := set(kept))):
                notes.append(
                    f"the column {name!r} is not UTF-8; give its code page as encoding=..."
                )
                kept[:] = [UNDECODED.sub("\ufffd", text) for text in kept]
            longest = max(map(len, distinct))
            columns[name] = kept.astype(f"U{longest or 1}") if longest <= _LONGEST_FIXED else kept
    return columns


def mapped_transmitters(
    neurons: Mapping[Any, object], labels: list[str], in_file: list[str], notes: list[str]
) -> list[str]:
    """Each unit's transmitter. ``in_file`` also has the units that were left out."""
    units = _unit_finder(labels)
    found = {
        unit: "" if kind is None else str(kind)
        for name, kind in neurons.items()
        if (unit := units.get(str(name), units.get(whole_id(str(name))))) is not None
    }
    _check_names_a_unit(bool(found), map(str, neurons), labels)
    known = _unit_finder(in_file)
    strays = [name for name in map(str, neurons) if not known.keys() & {name, whole_id(name)}]
    unlisted = [label for unit, label in enumerate(labels) if unit not in found]
    if strays and unlisted:
        notes.append(
            f"no unit matches {len(strays):,} of the {len(neurons):,} names in neurons=...: "
            f"{listing(strays, 4)}"
        )
    _warn_of_misspelling(strays, unlisted, notes)
    return [found.get(unit, "") for unit in range(len(labels))]


def _warn_of_misspelling(strays: Iterable[str], unlisted: list[str], notes: list[str]) -> None:
    """Of names that match no unit, but nearly match one that has no entry, as DD1 does DD01."""

    def loosely(name: str) -> str:
        return _LEADING_ZEROS.sub("", name.casefold())

    units = {loosely(label): label for label in unlisted}
    if units and (near := [name for name in strays if loosely(name) in units]):
        notes.append(
            f"ignored {len(near):,} of the names in neurons=... that nearly match a unit, such as "
            f"{near[0]!r} for {units[loosely(near[0])]!r}; spell them as the network does"
        )
        warn_caller(notes[-1])


def header_position(rows: list[list[str]], names: Iterable[str]) -> int | None:
    wanted = set(map(heading, names))
    found = [at for at, row in enumerate(rows[:10]) if wanted & set(map(heading, row))]
    # A title split at its spaces can hold one of the names; the header is as wide as the rows.
    width = max(map(len, rows[len(rows) // 2 :]))
    return next(chain((at for at in found if len(rows[at]) == width), found), None)


def _find_header(table: Table, signs: str | None) -> tuple[int, list[str]]:
    rows = [cells for _, cells in table.head]
    width = max(map(len, rows[len(rows) // 2 :])) - table.quoted
    full = next(at for at, cells in enumerate(rows) if len(cells) >= width)
    named = header_position(rows, [signs] if signs else TRANSMITTERS)
    if named is None:  # a cell further down may be called "cell" or "name"
        named = header_position(rows[: full + 1], IDS)
    start = 0 if table.headed else full if named is None else named
    header = rows[start]
    if table.quoted and max(map(len, rows[start:])) == len(header) + 1:
        header = ["", *header]  # R's row names
    return start, header


def _rows_of_units(
    table: Table, signs: str | None, labels: list[str]
) -> tuple[list[str], list[str], list]:
    """The header; the names that are no unit's; and the other rows' units, lines and columns."""
    strays: dict[str, None] = {}
    (start, header), finder = _find_header(table, signs), _unit_finder(labels)
    id_columns = _id_columns(header, header.index(signs) if signs in header else None)
    if not signs and header[id_columns[0]] in finder:
        raise LineError(table.head[start][0], "the table has no header; add one, such as id,type")

    def find_unit(cell: str, line: int) -> int:
        name = (
            cell
            if cell.isascii() and cell.isalnum()
            else trim(cell) and whole_id(read_name(cell, line))
        )
        if name not in finder:
            strays[name] = None
        return finder.get(name, -1)

    parts, width = [], max(len(header), *(len(cells) for _, cells in table.head[start:]))
    for batch in table.batches_after(start + 1, width, list(range(len(header)))):
        coded = [column.coded for column in batch.values()]
        texts = [np.array(t if are_plain(t) else [*map(trim, t)], object)[at] for t, at in coded]
        for ids in (batch[at] for at in id_columns):
            units = ids.read(find_unit, finder, int)
            parts.append([values[units >= 0] for values in (units, ids.lines, *texts)])
    seen = ("".join(cells[id_columns[0] :][:1]) for _, cells in table.head[start + 1 :])
    _check_names_a_unit(any(len(part[0]) for part in parts), seen, labels)
    return header, list(strays), list(map(np.concatenate, zip(*parts, strict=True)))


def _unit_finder(labels: list[str]) -> dict[str, int]:
    """Each unit by its name, and by its id as a whole number."""
    units = {label: unit for unit, label in enumerate(labels)}
    return {whole_id(label): unit for label, unit in units.items() if "." in label} | units


def _id_columns(header: list[str], value: int | None) -> list[int]:
    usual = find_column([cell if at != value else "" for at, cell in enumerate(header)], IDS)
    others = [at for at in range(len(header)) if at != value]
    pair = [at for at in others if _SIDES.search(heading(header[at]))]
    pair = [at for at in pair if _SIDES.sub("", heading(header[at])) in ("", *map(heading, IDS))]
    if len(pair) == 2:
        return pair
    if usual is not None:
        return [usual]
    # pandas puts its row numbers first, under no heading.
    like_ids = [at for at in others if heading(header[at]).endswith(("id", "body"))]
    return like_ids[:1] if like_ids and is_unnamed(header[0]) else [0]


def _check_names_a_unit(any_found: bool, names: Iterable[str], labels: list[str]) -> None:
    if not any_found:
        raise ValueError(
            f"the table of neurons ({listing(names, 2)}) names none of the units "
            f"({listing(labels, 2)}); a bare matrix needs its names from labels=..."
        )
