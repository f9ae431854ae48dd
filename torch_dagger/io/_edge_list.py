"""From the columns of any table to edges, a batch at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ._cells import LineError, is_missing, listing, looks_numeric, trim
from ._edge_columns import Columns, Roles, find_roles
from ._headings import is_count
from ._layout import Layout
from ._network import Entries, check_size
from ._numbers import NumberReader
from ._row_kinds import RowFilter, RowKinds
from ._table import Batch, Table
from ._totals import drop_totals
from ._units import Units


def read_edge_list(table: Table, layout: Layout, columns: Columns, decimal: str | None) -> Entries:
    roles, units = find_roles(table, layout, columns), Units()
    entries = collect_edges(table, roles, columns, decimal, units)
    if not len(entries.weight):
        raise ValueError("there are no edges below the header")
    if layout.header is None and not columns.where:
        _check_first_row(entries, table, layout.start)
    units.put_in_order(entries, table.typed)
    if units.words:
        drop_totals(entries)
    if units.words and not table.typed:
        _check_strays(entries, roles, set(units.words))
    return entries


def collect_edges(
    table: Table, roles: Roles, columns: Columns, decimal: str | None, units: Units
) -> Entries:
    """The rows that are asked for."""
    numbers = NumberReader(decimal, table.delimiter)
    wanted = RowFilter(roles.header, columns.where)
    kinds = RowKinds(roles.header, [cells for _, cells in table.head[roles.start :]], roles.spare)
    transmitters: dict[str, int] = {}
    types = np.int64, np.int64, float, bool, np.int32
    senders, receivers, weights, undirected, codes = ([np.zeros(0, dtype)] for dtype in types)

    def add_transmitter(cell: str, line: int) -> int:
        return transmitters.setdefault(trim(cell), len(transmitters))

    def read_weights(batch: Batch, kept: np.ndarray | slice) -> np.ndarray:
        if roles.weight is None:
            return np.ones(len(batch.lines))[kept]
        return numbers.read_column(batch, roles.weight, kept)

    count, used = 0, {*roles.used, *wanted.columns, *kinds.columns}
    for batch in table.batches_from(roles.start, len(roles.header), used):
        mask = wanted.keep(batch) & ~_blank_rows(batch, roles)
        kept = slice(None) if mask.all() else mask
        arrays = _first_fault(
            partial(units.keys, batch, roles.sender, kept),
            partial(units.keys, batch, roles.receiver, kept),
            partial(read_weights, batch, kept),
        )
        for parts, array in zip((senders, receivers, weights), arrays, strict=True):
            parts.append(array)
        undirected.append(kinds.watch(batch, kept))
        if roles.transmitter is not None:
            codes.append(
                batch.text(roles.transmitter)[kept].read(add_transmitter, transmitters, np.int32)
            )
        check_size(0, count := count + len(weights[-1]))
    wanted.finish()
    numbers.finish()

    labels, ends = units.number(senders + receivers)
    entries = Entries(
        len(labels), ends[:count], ends[count:], np.concatenate(weights), labels, "edges"
    )
    if any(map(np.any, undirected)):
        entries.undirected = np.concatenate(undirected)
    if roles.transmitter is not None:
        entries.transmitters = list(transmitters), np.concatenate(codes)
    entries.notes += [roles.note, *kinds.notes(wanted.columns)]
    heeded = wanted.columns | kinds.telling
    spare = [roles.header[column] for column in roles.spare if column not in heeded]
    if ignored := list(filter(None, spare)):
        entries.notes.append(f"ignored the column{'s' * (len(ignored) > 1)} {listing(ignored)}")
    return entries


def _blank_rows(batch: Batch, roles: Roles) -> np.ndarray:
    blank = np.full(len(batch.lines), batch.integers[roles.sender] is None)
    for column in (roles.sender, roles.receiver, roles.weight):
        if column is not None and blank.any():
            blank &= batch.text(column).where(lambda cell: not (cell.isalnum() or trim(cell)))
    return blank


def _first_fault(*readers: Callable[[], np.ndarray]) -> list[np.ndarray]:
    """Read every column, so that the fault reported is the first, however rows are batched."""
    arrays, faults = [], []
    for reader in readers:
        try:
            arrays.append(reader())
        except LineError as fault:
            faults.append(fault)
    if faults:
        raise min(faults, key=lambda fault: fault.line)
    return arrays


def _check_strays(entries: Entries, roles: Roles, words: set[str]) -> None:
    """Lines further down that are no edges, though they have the cells for one."""
    labels = entries.labels or []
    if marks := words & {"#", "%"}:
        raise ValueError(f"there is a comment ({listing(marks)}) among the edges; delete it")
    headings = [roles.header[roles.sender], roles.header[roles.receiver]]
    if words.issuperset(headings):
        sender, receiver = map(labels.index, headings)
        touched = np.isin(entries.row, [sender, receiver]) | np.isin(
            entries.column, [sender, receiver]
        )
        if ((entries.row == sender) & (entries.column == receiver))[touched].all():
            entries.remove([sender, receiver])
            entries.notes.append("left out the header where it is repeated")
    if len(words) < len(labels) and all(map(is_missing, words)):
        entries.notes.append(
            f"{listing(words)} is read as a unit; delete its rows if it means none"
        )


def _check_first_row(entries: Entries, table: Table, start: int) -> None:
    """The first row was read as an edge. A header's words would be units of no other row."""
    line, first = table.head[start]
    ends = [entries.row[0], entries.column[0]]
    alone = not (np.isin(entries.row[1:], ends).any() or np.isin(entries.column[1:], ends).any())
    alone &= len(entries.row) > 1 and ends[0] != ends[1]
    others = (
        [name for unit, name in enumerate(entries.labels or ()) if unit not in ends]
        if alone
        else []
    )
    if is_count(first, ["0"]) and len(entries.row) > 1:  # as pandas heads its columns
        if alone and "2" not in others:
            entries.remove(ends)
            entries.notes.append(f"line {line} only numbers the columns")
            return
        again = ((entries.row[1:] == ends[0]) & (entries.column[1:] == ends[1])).any()
        only_here = ends[0] not in entries.row[1:] and ends[0] not in entries.column
        in_doubt = (
            alone or again or (only_here and len(first) > 2) or (table.delimiter and not start)
        )
        entries.notes.append(f"line {line} is read as an edge, and not as numbers for the columns")
    else:
        unlike = (
            not any(map(looks_numeric, first)) or first[-1] == "0" or all(map(str.isdigit, others))
        )
        in_doubt = alone and unlike and not any(map(looks_numeric, first[:2]))
        in_doubt = in_doubt or _gives_sizes(first, entries)
    if in_doubt:
        raise LineError(
            line,
            f'{listing(first)} may be a header or an edge; pass header="row" if it is a header '
            'over senders and then receivers, or header="none" if it is an edge',
        )


def _gives_sizes(first: list[str], entries: Entries) -> bool:
    """Whether a first row counts the units and the edges below it: ``n m``, or ``n n m``."""
    count = len(entries.row) - 1
    if count < 4 or first[-1] != str(count) or len(set(first[:-1])) > 1:
        return False
    labels = entries.labels or []
    return all(map(str.isdigit, labels)) and int(first[0]) >= len(labels) - 2
