"""From the columns of any table to edges, a batch at a time."""

import numpy as np

from .._cells import LineError, is_missing, listing, looks_numeric, trim
from .._headings import find_ends, is_count, require_column
from .._network import Entries, check_size
from .._options import Options
from ..formats._table import Batch, Table
from ._edge_columns import Roles, find_roles
from ._numbers import NumberReader
from ._row_kinds import RowKinds, matching, select
from ._shape import Shape
from ._totals import drop_totals
from ._units import Units


def read_edge_list(table: Table, shape: Shape, options: Options) -> Entries:
    roles, units = find_roles(table, shape, options), Units()
    entries = collect_edges(table, roles, options, units)
    if not len(entries.weight):
        raise ValueError("there are no edges below the header")

    named = enumerate(roles.header, 1)
    shown = [repr(name) if shape.header and name else f"column {at}" for at, name in named]
    how = "each row counting 1" if roles.weight is None else f"weighted by {shown[roles.weight]}"
    note = f"edges run from {shown[roles.sender]} to {shown[roles.receiver]}, {how}"
    if not (options.sender or options.receiver or find_ends(roles.header)):
        note += "; no heading says so, and sender=... and receiver=... can turn them"
    entries.notes.insert(0, note)
    if roles.start > shape.titles + bool(shape.header):
        entries.notes.append(f"the header goes on to line {table.head[roles.start - 1][0]}")
    elif not (shape.header or options.header or options.where):
        _check_first_row(entries, table, shape.titles)
    units.put_in_order(entries, table.typed)
    if options.where and (lost := units.seen_besides(entries.labels or [])):
        entries.filtered_out = lost
        entries.notes.append(
            f"left out {len(lost):,} of the {entries.size + len(lost):,} units, as where=... keeps "
            f"none of their rows: {listing(lost, 4)}"
        )
    if units.words:
        drop_totals(entries, only_note=table.our_edges)
    if units.words and not table.typed:
        _check_strays(entries, roles, set(units.words))
    return entries


def collect_edges(table: Table, roles: Roles, options: Options, units: Units) -> Entries:
    """The rows that are asked for."""
    numbers, transmitters = NumberReader(table, options), dict[str, int]()
    kinds = RowKinds(roles.header, [cells for _, cells in table.head[roles.start :]], roles.spare)
    tests = [(require_column(roles.header, n), n, v) for n, v in (options.where or {}).items()]
    tested = {column for column, *_ in tests}
    used = sorted(roles.used | tested | set(kinds.counts))
    remarks = table.bulk is None or bool(options.sender and options.receiver)  # None: no text
    batches = table.batches_after(roles.start, len(roles.header), used, remarks=remarks)
    if tests:
        batches = units.watch(batches, (roles.sender, roles.receiver))
    for test in tests:
        batches = matching(batches, *test)

    def code(cell: str, line: int) -> int:
        return transmitters.setdefault(trim(cell), len(transmitters))

    types = np.int64, np.int64, float, np.int32, bool
    senders, receivers, weights, codes, undirected = ([np.zeros(0, dtype)] for dtype in types)
    readers = (
        (senders, units.keys, roles.sender),
        (receivers, units.keys, roles.receiver),
        (weights, numbers.read_column, roles.weight),
        (codes, lambda column: column.read(code, {}, np.int32), roles.transmitter),
    )
    count = 0
    for batch in filter(None, (_without_blank_rows(batch, roles) for batch in batches)):
        faults = []
        for parts, reader, at in readers:
            try:
                parts += [] if at is None else [reader(batch[at])]
            except LineError as fault:
                faults.append(fault)
        if faults:  # the first in the file, however its rows are batched
            raise min(faults, key=lambda fault: fault.args[0])
        undirected.append(kinds.watch(batch, len(senders[-1])))
        check_size(0, count := count + len(senders[-1]))
    numbers.finish()

    labels, ends = units.number(senders + receivers)
    weight = np.ones(count) if roles.weight is None else np.concatenate(weights)
    entries = Entries(len(labels), ends[:count], ends[count:], weight, labels, "edges")
    entries.undirected = np.concatenate(undirected)
    if roles.transmitter is not None:
        entries.transmitters = list(transmitters), np.concatenate(codes)
    entries.notes += kinds.notes([at for at in roles.spare if at not in tested])
    return entries


def _without_blank_rows(batch: Batch, roles: Roles) -> Batch:
    filled = np.full(len(batch[roles.sender].lines), batch[roles.sender].integers is not None)
    for at in (roles.sender, roles.receiver, roles.weight):
        if at is not None and not filled.all():
            texts, codes = batch[at].coded
            filled |= np.array([text.isalnum() or bool(trim(text)) for text in texts])[codes]
    return select(batch, filled)


def _check_strays(entries: Entries, roles: Roles, words: set[str]) -> None:
    """Lines further down that are no edges, though they have the cells for one."""
    labels = entries.labels or []
    if marks := words & {"#", "%"}:
        raise ValueError(f"there is a comment ({listing(marks)}) among the edges; delete it")
    if words.issuperset(headings := [roles.header[roles.sender], roles.header[roles.receiver]]):
        ends = list(map(labels.index, headings))
        touched = np.isin(entries.row, ends) | np.isin(entries.column, ends)
        if ((entries.row == ends[0]) & (entries.column == ends[1]))[touched].all():
            entries.remove(ends)
            entries.notes.append("left out the header where it is repeated")
    if len(words) < len(labels) and all(map(is_missing, words)):
        entries.notes.append(f"{listing(words)} is read as a unit; delete its rows if it is none")


def _check_first_row(entries: Entries, table: Table, start: int) -> None:
    """The first row was read as an edge. A header's cells would be units of no other row."""
    (line, first), labels, below = table.head[start], entries.labels or [], len(entries.row) - 1
    ends = [entries.row[0], entries.column[0]]
    alone = below > 0 and not any(
        np.isin(at[1:], ends).any() for at in (entries.row, entries.column)
    )
    if below and is_count(first, ["0"]):  # as pandas heads its columns
        if alone and "2" not in labels:
            entries.remove(ends)
            entries.notes.append(f"line {line} only numbers the columns")
            return
        in_doubt = alone or bool(table.delimiter and not start)
        entries.notes.append(f"line {line} is read as an edge, and not as numbers for the columns")
    elif all(map(str.isdigit, first)):  # it may count the units and the edges: n m, or n n m
        in_doubt = below > 3 and first[-1] == str(below) and len(set(first[:-1])) == 1
        in_doubt = in_doubt and int(first[0]) >= len(labels) - 2
    else:
        in_doubt = alone and ends[0] != ends[1] and not any(map(looks_numeric, first[:2]))
        unlike = first[-1] == "0" or sum(map(str.isdigit, labels)) == len(labels) - 2
        in_doubt = in_doubt and (unlike or not any(map(looks_numeric, first)))
    if in_doubt:
        raise LineError(
            line,
            f'{listing(first)} may be a header or an edge; pass header="row" if it is a header '
            'over senders and then receivers, or header="none" if it is an edge',
        )
