"""``read_network``: chooses the reader for a file."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from ._assemble import assemble, prune
from ._cells import listing
from ._network import UNCHOSEN_ROWS, Entries, Network, check_distinct, numbered_labels
from ._options import Options, check_choices
from ._pick import pick_units
from ._signs import convention, give_signs
from .formats import as_table
from .formats._arrays import read_array
from .formats._graphs import Graph, load_graph
from .formats._source import ARRAY_SUFFIXES, GRAPH_SUFFIXES, FilePath, Source, open_source
from .formats._table import encode
from .tables._edge_list import read_edge_list
from .tables._graph import read_graph
from .tables._judge import judge
from .tables._labels import given_labels
from .tables._matrix import read_matrix
from .tables._neurons import mapped_transmitters, read_neurons, transmitter_column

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
    drop_units: str | Iterable[object] | None = None,
    signs: str | None = None,
    neurons: FilePath | Mapping[Any, object] | None = None,
    transmitter_signs: Mapping[str, int] | None = None,
    unknown: str | None = None,
    key: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: str | None = None,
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
        rows: whether a matrix file's rows are the ``"senders"`` or the ``"receivers"``. By default
            titles such as "Pre" and "Post" decide, and without any the rows are the senders.
            Weights saved from torch need ``"receivers"``.
        labels: the names of a matrix's units, a file of them, or the array or zip member of
            ``path`` that holds them.
        sender: the column of senders. A column is also ``"1"``, ``"2"``, … by its place.
        receiver: the column of receivers.
        weight: the column of weights, or False to count each row as 1.
        where: keep the rows that have this value, or one of these values, in each column given.
        undirected: every edge runs both ways, though the file lists it once.
        drop_self_loops: leave the diagonal zero.
        drop_units: units to leave out, with their edges. Give one or a list of names, or of
            ``"COLUMN=VALUE"`` for a column of ``neurons``.
        signs: the column of transmitters, in ``neurons`` if that has it and else in the edge
            list; or ``"weights"`` to ignore such a column. By default one with a usual name is
            used, unless some weight is already negative.
        neurons: a table with a row for each neuron, whose columns become ``Network.neurons`` and
            whose transmitters, if it has any, give the signs; or a mapping to transmitters.
            A name that misses a unit only by its case or by leading zeros gives a warning.
        transmitter_signs: changes to the convention, such as ``{"GLUT": +1}``.
        unknown: what an edge of unknown sign does: ``"keep"`` its sign in the file, become
            ``"negative"``, or ``"drop"`` out. The default keeps it and warns.
        key: the sheet, array, field or zip member, in a file that has several. ``"w[:,:,0]"``
            takes one matrix of a stack.
        encoding: the code page of text that is not Unicode.
        decimal: ``"."`` or ``","``. The other mark may then group thousands.
        missing: ``"zero"`` takes a missing weight, such as NaN or n/a, as no edge.

    Raises:
        ValueError: the file is ambiguous, malformed or too large. The message names the cause.
    """
    check_choices(
        layout=layout, header=header, rows=rows, unknown=unknown, decimal=decimal, missing=missing
    )
    if not isinstance(signs, str | None):
        raise TypeError("signs is a column's name; give a table or a mapping as neurons=...")
    changes = convention(transmitter_signs)
    table = neurons if isinstance(neurons, str | os.PathLike) else None
    mapping: Any = neurons if table is None else None
    if signs == "weights" and mapping is not None:
        raise ValueError('give either signs="weights" or a mapping as neurons=..., not both')
    column = transmitter_column(table, signs, encoding) if table and signs != "weights" else None
    of_rows = mapping is None and column is None and signs != "weights" and signs
    options = Options(
        layout, header, sender, receiver, weight, of_rows, where, encoding, decimal, missing
    )

    archive = None
    if isinstance(path, str | os.PathLike):
        with open_source(path, key) as source:
            entries = _read_source(source, options)
        if source.member is not None:
            archive, entries.notes = path, [f"read the member {source.member!r}", *entries.notes]
    elif all(hasattr(path, name) for name in ("nodes", "edges", "is_directed")):
        entries = read_graph(Graph.of(path), options, from_file=False)
    else:
        raise TypeError(f"expected a path or a NetworkX graph; got {type(path).__name__}")
    if labels is not None:
        entries.labels = check_distinct(given_labels(labels, entries, archive, encoding))
    names, notes = entries.labels or numbered_labels(entries.size), entries.notes

    rows = _orient(entries, rows)
    entries.undirected |= bool(undirected)

    described = read_neurons(table, column, names, encoding, notes) if table else {}
    in_file = [*names, *entries.filtered_out]
    if drop_units is not None:
        entries.labels = names
        described = _drop_units(entries, drop_units, described)
        names = entries.labels
    if mapping is not None:
        entries.unit_transmitters = encode(mapped_transmitters(mapping, names, in_file, notes))
    elif column:
        entries.unit_transmitters = encode(described[column].tolist())
        notes.append(f"signed by the neurons' column {column!r}")
    elif entries.transmitters is not None and signs is None:
        if (entries.weight < 0).any():
            entries.transmitters = None
            notes.append("the weights have signs, so the column of transmitters is ignored")
        else:
            notes.append('signed by the column of transmitters; signs="weights" ignores it')
    if not (entries.transmitters or entries.unit_transmitters):
        lack = f"found no column of transmitters among {listing(described)}; name it with signs=..."
        if transmitter_signs or (table and unknown in ("negative", "drop")):
            raise ValueError(lack if table else "no transmitters; pass neurons=... or signs=...")
        if table and signs is None:
            notes.append(f"the signs are the weights' own: {lack}")

    matrix = assemble(entries)
    unknown_signs = give_signs(matrix, entries, changes, unknown)
    prune(matrix, notes, drop_self_loops=drop_self_loops)
    return Network(
        matrix,
        names,
        layout=entries.layout,
        rows=rows,
        unknown_signs=unknown_signs,
        notes=tuple(notes),
        neurons=described,
    )


def _orient(entries: Entries, given: str | None) -> str:
    """Put the senders in ``entries.row``, and return what the rows of a matrix file are."""
    if entries.layout == "edges":
        if given:
            entries.notes.append(
                "rows=... does not turn an edge list; sender=... and receiver=... do"
            )
        return given or UNCHOSEN_ROWS
    if not (given or entries.rows):
        entries.notes.append(
            "the file does not show its direction, so its rows are taken as the senders; "
            'if they receive, as in the weights of a model, pass rows="receivers"'
        )
    elif given and entries.rows and given != entries.rows:
        entries.notes.append(
            f'the file says that its rows are the {entries.rows}, but rows="{given}" overrules it'
        )
    rows = given or entries.rows or "senders"
    if rows == "receivers":
        entries.row, entries.column = entries.column, entries.row
    return rows


def _drop_units(
    entries: Entries, choices: str | Iterable[object], described: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Remove those units from ``entries``, and return what is left of their table."""
    is_one = isinstance(choices, str) or not isinstance(choices, Iterable)
    labels, listed = entries.labels or [], [choices] if is_one else choices
    dropped = pick_units("drop_units", map(str, listed), labels, described, entries.filtered_out)
    if not dropped.any():
        return described
    if dropped.all():
        raise ValueError("drop_units=... leaves no unit; name fewer")
    units = np.flatnonzero(dropped).tolist()
    entries.remove(units)
    entries.notes.append(
        f"left out {len(units):,} of the {len(labels):,} units, with their edges: "
        f"{listing((labels[unit] for unit in units), 4)}"
    )
    return {name: cells[~dropped] for name, cells in described.items()}


def _read_source(source: Source, options: Options) -> Entries:
    if source.format in GRAPH_SUFFIXES:
        return read_graph(load_graph(source, options.encoding), options, from_file=True)
    if source.format in ARRAY_SUFFIXES:
        options.refuse_for_matrix()
        return read_array(source, options.missing)
    with as_table(source, options.encoding) as table:
        shape = judge(table, options)
        if shape.kind == "matrix":
            options.refuse_for_matrix()
        entries = (read_matrix if shape.kind == "matrix" else read_edge_list)(table, shape, options)
    if titles := [" ".join(cells) for _, cells in table.head[: shape.titles]]:
        line = table.head[shape.titles][0]
        entries.notes.append(f"skipped the title above line {line}, {titles[-1].strip()[:40]!r}")
    entries.undirected |= any(map(_SAYS_UNDIRECTED.match, titles))
    return entries
