"""``read_network``: chooses the reader for a file."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._support import warn_caller
from ._arrays import read_array
from ._assemble import assemble
from ._blanks import with_zeros
from ._cells import listing
from ._edge_columns import Columns
from ._edge_list import read_edge_list
from ._graph import is_graph, read_graph
from ._graph_files import NAMING_NOTE, load_graph
from ._labels import given_labels
from ._layout import HEADERS, find_layout
from ._matrix_table import read_matrix_table
from ._network import (
    LAYOUTS,
    ORIENTATIONS,
    Entries,
    Network,
    check_choice,
    check_distinct,
    numbered_labels,
)
from ._neurons import mapped_transmitters, read_neurons, transmitter_column
from ._open import FilePath, as_table, opened
from ._signs import UNKNOWN, sign_table
from ._source import ARRAY_SUFFIXES, GRAPH_SUFFIXES, Source

_NO_TRANSMITTERS = "there are no transmitters to give signs to; pass neurons=... or signs=..."
_SAYS_UNDIRECTED = re.compile(r"(?i)[#%]\s*(sym|undirected)\b")  # as KONECT and SNAP do


def read_network(
    path: FilePath | Any,
    *,
    layout: str | None = None,
    header: str | None = None,
    rows: str | None = None,
    labels: FilePath | Iterable[object] | None = None,
    sender: str | None = None,
    receiver: str | None = None,
    weight: str | Literal[False] | None = None,
    where: Mapping[str, object] | None = None,
    undirected: bool = False,
    drop_self_loops: bool = False,
    signs: str | None = None,
    neurons: FilePath | Mapping[Any, object] | None = None,
    transmitter_signs: Mapping[str, int] | None = None,
    unknown: str | None = None,
    key: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Read an edge list or a matrix from a file, or convert a NetworkX graph.

    In the result ``matrix[i, j]`` is the edge from ``labels[j]`` to ``labels[i]``. Repeated pairs
    are summed, and ``Network.notes`` says what the reader chose.

    >>> worm = read_network("worm.csv", where={"type": "chemical"})
    >>> fly = read_network("right_synaptic_matrix.npz", labels="right_root_id_to_index.csv")

    Args:
        path: CSV, TSV or text, .xlsx, Parquet, Feather, .npy, .npz, .mtx, .mat, GraphML, GML or
            Pajek, perhaps compressed or in a zip; or a graph.
        layout: ``"edges"`` or ``"matrix"``, for a table that could be either.
        header: which of a table's first ``"row"`` and first ``"column"`` hold names and not data,
            or ``"both"`` or ``"none"``, for a table that does not show it.
        rows: whether a matrix file's rows are the ``"senders"`` or the ``"receivers"``. Senders,
            unless the file itself says otherwise. Weights saved from torch need ``"receivers"``.
        labels: the names of a matrix's units, a file of them, or the array or zip member of
            ``path`` that holds them.
        sender: the column of senders. Columns without a header are ``"1"``, ``"2"``, ….
        receiver: the column of receivers.
        weight: the column of weights, or False to count each row as 1.
        where: keep the rows that have this value, or one of these values, in each column given.
        undirected: every edge runs both ways, though the file lists it once.
        drop_self_loops: leave the diagonal zero.
        signs: the column of transmitters, in ``neurons`` if that has it and else in the edge
            list; or ``"weights"`` to ignore such a column. By default one with a usual name is
            used, unless some weight is already negative.
        neurons: a table with a row for each neuron, whose columns become ``Network.neurons`` and
            whose transmitters, if it has any, give the signs; or a mapping to transmitters.
        transmitter_signs: changes to the convention, such as ``{"GLUT": +1}``.
        unknown: what an edge of unknown sign does: ``"keep"`` its sign in the file, become
            ``"negative"``, or ``"drop"`` out. The default keeps it and warns.
        key: the sheet, array, field or zip member, in a file that has several.
        encoding: the code page of text that is not Unicode.
        decimal: ``"."`` or ``","``. The other mark may then group thousands.

    Raises:
        ValueError: the file is ambiguous, malformed or too large. The message names the cause.
    """
    check_choice("layout", layout, LAYOUTS)
    check_choice("header", header, HEADERS)
    check_choice("rows", rows, ORIENTATIONS)
    check_choice("unknown", unknown, UNKNOWN)
    check_choice("decimal", decimal, (".", ","))
    for option, column in (("sender", sender), ("receiver", receiver), ("weight", weight or None)):
        if not isinstance(column, str | None):
            raise TypeError(f'{option} is a column\'s name, such as "pre" or "1"; got {column!r}')
    if not isinstance(where, Mapping | None):
        raise TypeError(f'where is a mapping, such as {{"type": "chemical"}}; got {where!r}')
    if not isinstance(signs, str | None):
        raise TypeError("signs is a column's name; give a table or a mapping as neurons=...")
    if signs == "weights" and isinstance(neurons, Mapping):
        raise ValueError('give either signs="weights" or a mapping as neurons=..., not both')
    sign_table(transmitter_signs)
    table = neurons if isinstance(neurons, str | os.PathLike) else None
    mapping: Any = neurons if table is None else None
    sign_column = None
    if table is not None and signs != "weights":
        sign_column = transmitter_column(table, signs, encoding)
    from_rows = mapping is None and sign_column is None and signs != "weights"
    columns = Columns(sender, receiver, weight, signs if from_rows else False, where, header)

    member = None
    if isinstance(path, str | os.PathLike):
        with opened(path, key) as source:
            entries, member = (
                _read_source(source, layout, columns, encoding, decimal),
                source.member,
            )
    elif is_graph(path):
        entries = read_graph(path, columns)
    else:
        raise TypeError(f"expected a path or a NetworkX graph; got {type(path).__name__}")
    if member is not None:
        entries.notes.insert(0, f"read the member {member!r}")
    if undirected:
        entries.undirected = np.ones(len(entries.weight), dtype=bool)
    if entries.transmitters is not None and signs is None:
        _settle_found_transmitters(entries)
    if labels is not None:
        entries.labels = check_distinct(
            given_labels(labels, entries, path if member else None, encoding)
        )
    names = entries.labels or numbered_labels(entries.size)
    described = read_neurons(table, sign_column, names, encoding, entries.notes) if table else {}
    transmitters = None if mapping is None else mapped_transmitters(mapping, names)
    if sign_column:
        transmitters = described[sign_column].tolist()
    elif entries.transmitters is None and transmitters is None:
        lack = f"found no column of transmitters among {listing(described)}; name it with signs=..."
        if transmitter_signs or (table and unknown in ("negative", "drop")):
            raise ValueError(lack if table else _NO_TRANSMITTERS)
        if table and signs is None:
            entries.notes.append(f"the signs are the weights' own: {lack}")
    network = assemble(
        entries,
        rows=rows,
        drop_self_loops=drop_self_loops,
        transmitters=transmitters,
        transmitter_signs=transmitter_signs,
        unknown=unknown,
    )
    if network.unknown_signs and unknown is None:
        note = next(note for note in network.notes if note.startswith("the sign is unknown"))
        warn_caller(f'{note}; unknown="keep" accepts this')
    return replace(network, neurons=described)


def _read_source(
    source: Source, kind: str | None, columns: Columns, encoding: str | None, decimal: str | None
) -> Entries:
    if source.format in ARRAY_SUFFIXES:
        _refuse_columns(columns, kind)
        return read_array(source)
    if source.format in GRAPH_SUFFIXES:
        graph = load_graph(source, encoding)
        entries = read_graph(graph, columns, from_file=True)
        entries.notes += filter(None, [graph.graph.get(NAMING_NOTE)])
        return entries
    with as_table(source, encoding) as table:
        may_be_matrix = kind != "edges" and not (columns.sender or columns.receiver)
        if filled := may_be_matrix and with_zeros(table, kind, columns.header):
            table, layout = filled
        else:
            layout = find_layout(table, kind, columns.header, columns.sender, columns.receiver)
        if layout.kind == "edges":
            entries = read_edge_list(table, layout, columns, decimal)
        else:
            _refuse_columns(columns, kind)
            entries = read_matrix_table(table, layout, columns.header, decimal)
    if filled and not (layout.header and layout.row_names):
        names = "row" if layout.header else "column" if layout.row_names else None
        beside = f", and the first {names} holds the names" if names else ""
        entries.notes.append(f"blanks are zeros, even whole rows and columns of them{beside}")
    if titles := [" ".join(cells) for _, cells in table.head[: layout.start]]:
        line = table.head[layout.start][0]
        entries.notes.append(f"skipped the title above line {line}, {titles[-1].strip()[:40]!r}")
    if any(map(_SAYS_UNDIRECTED.match, titles)):
        entries.undirected = np.ones(len(entries.weight), dtype=bool)
    return entries


def _refuse_columns(columns: Columns, kind: str | None) -> None:
    for option, given in (
        ('layout="edges"', kind == "edges"),
        ("sender=...", columns.sender),
        ("receiver=...", columns.receiver),
        ("weight=...", columns.weight),
        ("weight=False", columns.weight is False),
        ("where=...", columns.where),
        ("signs=... that names no column of neurons=...", columns.transmitter),
    ):
        if given:
            raise ValueError(f"this is a matrix, and {option} is for edge lists")


def _settle_found_transmitters(entries: Entries) -> None:
    if (entries.weight < 0).any():
        entries.transmitters = None
        entries.notes.append("the weights have signs, so the column of transmitters is ignored")
    else:
        entries.notes.append('signed by the column of transmitters; signs="weights" ignores it')
