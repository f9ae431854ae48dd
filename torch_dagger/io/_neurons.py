"""Tables with a row for each neuron, or for each pair of neurons, such as their transmitters."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from ._cells import LineError, are_plain, listing, read_name, trim, whole_id
from ._headings import IDS, TRANSMITTERS, find_column, heading, is_unnamed
from ._network import Entries, numbered_labels
from ._open import FilePath, open_table
from ._table import Table

_SIDES = re.compile(r"left|right")


def given_transmitters(
    neurons: FilePath | Mapping[Any, object],
    column: str | None,
    entries: Entries,
    encoding: str | None,
) -> list[str]:
    labels = entries.labels or numbered_labels(entries.size)
    if isinstance(neurons, str | os.PathLike):
        with open_table(neurons, encoding) as table:
            names = [column] if column else TRANSMITTERS
            return read_neuron_column(table, names, labels, "name it with signs=...")
    units = _unit_finder(labels)
    found = {
        unit: "" if kind is None else str(kind)
        for name, kind in neurons.items()
        if (unit := units.get(str(name), units.get(whole_id(str(name))))) is not None
    }
    _check_names_a_unit(bool(found), map(str, neurons), labels)
    return [found.get(unit, "") for unit in range(len(labels))]


def header_position(rows: list[list[str]], names: Iterable[str]) -> int | None:
    wanted = set(map(heading, names))
    found = [at for at, row in enumerate(rows[:10]) if wanted & set(map(heading, row))]
    # A title split at its spaces can hold one of the names; the header is as wide as the rows.
    width = max(map(len, rows[len(rows) // 2 :]))
    return next(chain((at for at in found if len(rows[at]) == width), found), None)


def _unit_finder(labels: list[str]) -> dict[str, int]:
    """Each unit by its name, and by its id as a whole number."""
    units = {label: unit for unit, label in enumerate(labels)}
    return {whole_id(label): unit for label, unit in units.items() if "." in label} | units


def read_neuron_column(
    table: Table, names: Collection[str], labels: list[str], way_out: str
) -> list[str]:
    """Each unit's cell in the first column of ``names`` that the table has, or else a blank."""
    rows = [cells for _, cells in table.head]
    start = header_position(rows, names)
    if start is None:
        wanted = "of transmitters" if len(names) > 1 else listing(names)
        raise ValueError(f"found no column {wanted} among {listing(rows[0])}; {way_out}")
    header = rows[start]
    width = max(len(header), *map(len, rows[start:]))
    if table.quoted and all(len(cells) == len(header) + 1 for cells in rows[start + 1 :]):
        header = ["", *header]  # R's row names
    column = find_column(header, names) or 0
    id_columns = _id_columns(header, column)
    units = _unit_finder(labels)

    def find_unit(cell: str, line: int) -> int:
        return units.get(whole_id(read_name(cell, line)), -1) if trim(cell) else -1

    codes: dict[str, int] = {}
    seen: list[str] = []
    parts = [np.zeros((3, 0), dtype=int)]
    for batch in table.batches_from(start + 1, width, {column, *id_columns}):
        texts = batch.text(column).read(
            lambda cell, _: codes.setdefault(trim(cell), len(codes)), {}, int
        )
        for ids in map(batch.text, id_columns):
            seen = seen or ids.values
            if are_plain(ids.values):
                named = np.array([units.get(name, -1) for name in ids.values])[ids.codes]
            else:
                named = ids.read(find_unit, units, int)
            parts.append(np.stack([named, texts, batch.lines])[:, named >= 0])
    named, texts, lines = np.concatenate(parts, axis=1)
    _check_names_a_unit(bool(named.size), seen, labels)

    values = [*codes, ""]
    first = np.full(len(labels), -1)
    found, places = np.unique(named, return_index=True)
    first[found] = texts[places]
    for at in np.flatnonzero(texts != first[named]):
        text, earlier = values[texts[at]], values[first[named[at]]]
        if text.casefold() != earlier.casefold():
            raise LineError(
                lines[at], f"{labels[named[at]]!r} has {text!r}, but had {earlier!r} too"
            )
    return [values[code] for code in first.tolist()]


def _id_columns(header: list[str], value: int) -> list[int]:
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
