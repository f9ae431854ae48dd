"""Edge lists, streamed row by row into compact arrays."""

from array import array
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ._cells import (
    NumberReader,
    find_column,
    listing,
    looks_numeric,
    read_name,
    read_text,
    require_column,
)
from ._layout import RECEIVERS, SENDERS, Layout
from ._network import Entries, check_size
from ._signs import TRANSMITTERS
from ._table import Row, Table, is_blank

WEIGHTS = (
    *("weight", "weights", "syn_count", "synapses", "synapse_count", "n_synapses", "n_syn"),
    *("num_synapses", "number_of_synapses", "count", "strength", "value"),
)
Where = Mapping[str, object]


@dataclass
class Columns:
    """The columns that the caller named. None leaves the choice to the reader."""

    sender: str | None = None
    receiver: str | None = None
    weight: str | bool | None = None
    transmitter: str | bool | None = None
    where: Where | None = None


def sort_labels(labels: list[str]) -> list[str]:
    """Ids that are whole numbers by value, then the other names."""
    return sorted(labels, key=lambda name: (0, len(name), name) if name.isdigit() else (1, 0, name))


class _Units:
    """Numbers the units as they appear. Each spelling of a name is cleaned only once."""

    def __init__(self) -> None:
        self.by_cell: dict[str, int] = {}
        self.by_name: dict[str, int] = {}

    def add(self, cell: str, line: int) -> int:
        unit = self.by_name.setdefault(read_name(cell, line), len(self.by_name))
        self.by_cell[cell] = unit
        check_size(len(self.by_name), 0)
        return unit


def read_edge_list(table: Table, layout: Layout, columns: Columns, decimal: str | None) -> Entries:
    sample = [cells for _, cells in table.head[layout.start + layout.header :]]
    if layout.header:
        header = table.head[layout.start][1]
        if header[0] in ("#", "%") and all(len(cells) < len(header) for cells in sample):
            header = header[1:]  # numpy.savetxt writes its header as a comment
        sender = _pick(header, columns.sender, SENDERS)
        receiver = _pick(header, columns.receiver, RECEIVERS)
        weight = _pick(header, columns.weight, WEIGHTS)
    else:
        header = [str(number + 1) for number in range(max(map(len, sample)))]
        sender = _pick(header, columns.sender, ["1"])
        receiver = _pick(header, columns.receiver, ["2"])
        weight = _pick(header, columns.weight, ["3"])
    transmitter = _pick(header, columns.transmitter, TRANSMITTERS)
    if sender is None or receiver is None or len({sender, receiver, weight}) < 3:
        raise ValueError(
            f"the sender, receiver and weight must be different columns of {listing(header)}; "
            "name them with sender=..., receiver=... and weight=..."
        )
    if weight is None and columns.weight is None:
        _check_unweighted(header, sample, {sender, receiver, transmitter})

    rows = _whole_rows(table.rows_from(layout.start + layout.header), len(header))
    for name, values in (columns.where or {}).items():
        rows = matching(rows, require_column(header, name), name, values)
    numbers = NumberReader(decimal, table.delimiter)
    entries = _collect(rows, sender, receiver, weight, transmitter, numbers)
    numbers.finish()

    def show(column: int) -> str:
        return repr(header[column]) if layout.header else f"column {header[column]}"

    weighted = "each row counting 1" if weight is None else f"weighted by {show(weight)}"
    entries.notes.append(f"edges run from {show(sender)} to {show(receiver)}, {weighted}")
    names = set(entries.labels or ())
    if twin := min((n for n in names if n.endswith(".0") and n[:-2] in names), default=None):
        entries.notes.append(f"ids are text, so {twin[:-2]!r} and {twin!r} are different units")
    kind = find_column(header, ["type"]) if not columns.where else None
    kinds = {cells[kind].casefold() for cells in sample if kind is not None and kind < len(cells)}
    if kinds & {"chemical", "electrical"}:
        entries.notes.append(
            'every type of synapse is included; where={"type": "chemical"} keeps one type'
        )
    return entries


def _pick(header: list[str], given: str | bool | None, usual: Collection[str]) -> int | None:
    if given is False:
        return None
    return require_column(header, given) if isinstance(given, str) else find_column(header, usual)


def _check_unweighted(header: list[str], sample: list[list[str]], used: set[int | None]) -> None:
    for column, name in enumerate(header):
        numeric = any(looks_numeric(cells[column]) for cells in sample if column < len(cells))
        if name and numeric and column not in used:
            raise ValueError(
                f"no column has a usual name for the weight, but {name!r} holds numbers; "
                "name the column with weight=..., or count each row as 1 with weight=False"
            )


def _whole_rows(rows: Iterator[Row], width: int) -> Iterator[Row]:
    for row in rows:
        line, cells = row
        if len(cells) != width:
            if not is_blank(cells[width:]):
                raise ValueError(
                    f"line {line}: {len(cells)} cells, where the table has {width} columns; "
                    "quote any name or number that holds the delimiter"
                )
            row = line, cells + [""] * (width - len(cells))
        yield row


def matching(rows: Iterator[Row], column: int, name: str, values: object) -> Iterator[Row]:
    listed = values if isinstance(values, Collection) and not isinstance(values, str) else [values]
    wanted = {str(value).strip().casefold() for value in listed}
    verdicts: dict[str, bool] = {}
    for row in rows:
        cell = row[1][column]
        if cell not in verdicts:
            verdicts[cell] = read_text(cell, row[0]).casefold() in wanted
        if verdicts[cell]:
            yield row
    seen = {read_text(cell, 0).casefold() for cell in verdicts}
    if wanted - seen:
        raise ValueError(
            f"no row has {listing(sorted(wanted - seen))} in the column {name!r}, "
            f"which holds {listing(sorted(seen - {''}))}"
        )


def _collect(
    rows: Iterator[Row],
    sender: int,
    receiver: int,
    weight: int | None,
    transmitter: int | None,
    numbers: NumberReader,
) -> Entries:
    units = _Units()
    known_units, known_numbers = units.by_cell, numbers.known
    kinds: dict[str, int] = {}
    senders, receivers, weights, transmitters = array("i"), array("i"), array("d"), array("i")
    for line, cells in rows:
        source = known_units.get(cells[sender])
        if source is None:
            if is_blank(cells):
                continue
            source = units.add(cells[sender], line)
        target = known_units.get(cells[receiver])
        senders.append(source)
        receivers.append(units.add(cells[receiver], line) if target is None else target)
        value = 1.0 if weight is None else known_numbers.get(cells[weight])
        weights.append(numbers.read(cells[weight or 0], line) if value is None else value)
        if transmitter is not None:
            transmitters.append(kinds.setdefault(cells[transmitter], len(kinds)))
        if not line & 0xFFFFF:
            check_size(0, len(weights))
    if not weights:
        raise ValueError("there are no edges below the header")

    entries = Entries(
        len(units.by_name), np.asarray(senders), np.asarray(receivers), np.asarray(weights)
    )
    entries.layout = "edges"
    if transmitter is not None:
        entries.transmitters = (list(kinds), np.asarray(transmitters))
    _put_in_order(entries, units.by_name)
    return entries


def _put_in_order(entries: Entries, units: dict[str, int]) -> None:
    """Sort the units, unless rows such as ``a,a,0`` call the roll of them all."""
    names = list(units)
    called = dict.fromkeys(entries.row[(entries.row == entries.column) & (entries.weight == 0)])
    labels = [names[unit] for unit in called] if len(called) == len(names) else sort_labels(names)
    position = np.argsort([units[name] for name in labels]).astype(np.int32)
    entries.row, entries.column = position[entries.row], position[entries.column]
    entries.labels = labels
