"""``read_network``: chooses the reader for a file."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from ._arrays import read_array
from ._assemble import assemble
from ._edge_list import Columns, read_edge_list
from ._graph import is_graph, read_graph
from ._layout import find_layout
from ._matrix_table import read_matrix_table
from ._network import LAYOUTS, ORIENTATIONS, Entries, Network, check_choice
from ._neurons import read_labels, read_transmitters
from ._signs import UNKNOWN, sign_table
from ._table import open_table

ARRAY_SUFFIXES = (".npy", ".npz", ".mtx", ".mat")
FilePath = str | os.PathLike[str]


def read_network(
    path: FilePath | Any,
    *,
    layout: str | None = None,
    rows: str | None = None,
    labels: FilePath | Iterable[object] | None = None,
    sender: str | None = None,
    receiver: str | None = None,
    weight: str | Literal[False] | None = None,
    where: Mapping[str, object] | None = None,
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

    >>> worm = read_network("worm.csv", where={"type": "chemical"})  # doctest: +SKIP
    >>> fly = read_network("fly.npz", labels="index.csv", neurons="neurons.csv")  # doctest: +SKIP

    Args:
        path: CSV, TSV or text (also gzipped), .xlsx, .npy, .npz, .mtx or .mat; or a graph.
        layout: ``"edges"`` or ``"matrix"``, for a table that could be either.
        rows: whether a matrix file's rows are the ``"senders"`` or the ``"receivers"``. Senders,
            unless the file itself says otherwise. Weights saved from torch need ``"receivers"``.
        labels: the names of a matrix's units, or a file of them.
        sender: the column of senders. Columns without a header are ``"1"``, ``"2"``, ….
        receiver: the column of receivers.
        weight: the column of weights, or False to count each row as 1.
        where: keep the rows that have this value, or one of these values, in each column given.
        drop_self_loops: leave the diagonal zero.
        signs: the column of transmitters, in ``neurons`` if that is given and else in the edge
            list; or ``"weights"`` to ignore such a column. By default one with a usual name is
            used, unless some weight is already negative.
        neurons: a table, or a mapping, that gives each neuron's transmitter.
        transmitter_signs: changes to the convention, such as ``{"GLUT": +1}``.
        unknown: what an edge of unknown sign does: ``"keep"`` its sign in the file, become
            ``"negative"``, or ``"drop"`` out. The default keeps it and warns.
        key: the sheet, array or variable, in a file that has several.
        encoding: the code page of text that is not Unicode.
        decimal: ``"."`` or ``","``. The other mark may then group thousands.

    Raises:
        ValueError: the file is ambiguous, malformed or too large. The message names the cause.
    """
    check_choice("layout", layout, LAYOUTS)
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
    if signs == "weights" and neurons is not None:
        raise ValueError('give either signs="weights" or neurons=..., not both')
    table = sign_table(transmitter_signs)
    from_rows = neurons is None and signs != "weights"
    columns = Columns(sender, receiver, weight, signs if from_rows else False, where)

    if isinstance(path, str | os.PathLike):
        with _naming(path) as file:
            entries = _read_file(file, layout, columns, key, encoding, decimal)
    elif is_graph(path):
        entries = read_graph(path, columns)
    else:
        raise TypeError(f"expected a path or a NetworkX graph; got {type(path).__name__}")
    if entries.transmitters is not None and signs is None:
        _settle_found_transmitters(entries)
    if entries.transmitters is None and neurons is None and transmitter_signs:
        raise ValueError(
            "there are no transmitters to give signs to; pass neurons=... or signs=..."
        )
    if labels is not None:
        entries.labels = _given_labels(labels, entries, encoding)
    network = assemble(
        entries,
        rows=rows,
        drop_self_loops=drop_self_loops,
        neurons=None if neurons is None else _given_neurons(neurons, signs, encoding),
        sign_table=table,
        unknown=unknown,
    )
    if network.unknown_signs and unknown is None:
        note = next(note for note in network.notes if note.startswith("the sign is unknown"))
        warnings.warn(f'{note}; unknown="keep" accepts this', stacklevel=2)
    return network


def format_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def _naming(path: FilePath) -> Iterator[Path]:
    """Start each complaint with the name of the file, as up to three are read."""
    try:
        yield Path(path).expanduser()
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _read_file(
    path: Path,
    kind: str | None,
    columns: Columns,
    key: str | None,
    encoding: str | None,
    decimal: str | None,
) -> Entries:
    if format_of(path) in ARRAY_SUFFIXES:
        _refuse_columns(columns, kind)
        return read_array(path, format_of(path), key)
    with open_table(path, encoding, key) as table:
        layout = find_layout(table.head, kind, columns.sender, columns.receiver)
        if layout.kind == "edges":
            entries = read_edge_list(table, layout, columns, decimal)
        else:
            _refuse_columns(columns, kind)
            entries = read_matrix_table(table, layout, decimal)
    if layout.start:
        entries.notes.append(f"skipped the title above line {table.head[layout.start][0]}")
    return entries


def _refuse_columns(columns: Columns, kind: str | None) -> None:
    for option, given in (
        ('layout="edges"', kind == "edges"),
        ("sender=...", columns.sender),
        ("receiver=...", columns.receiver),
        ("weight=...", columns.weight),
        ("weight=False", columns.weight is False),
        ("where=...", columns.where),
        ("signs=... without neurons=...", columns.transmitter),
    ):
        if given:
            raise ValueError(f"this is a matrix, and {option} is for edge lists")


def _settle_found_transmitters(entries: Entries) -> None:
    if (entries.weight < 0).any():
        entries.transmitters = None
        entries.notes.append("the weights have signs, so the column of transmitters is ignored")
    else:
        entries.notes.append('signed by the column of transmitters; signs="weights" ignores it')


def _given_labels(
    labels: FilePath | Iterable[object], entries: Entries, encoding: str | None
) -> list[str]:
    if entries.layout == "edges":
        raise ValueError("an edge list names its own units; leave out labels=...")
    if isinstance(labels, str | os.PathLike):
        with _naming(labels) as file:
            return read_labels(file, entries.size, encoding)
    names = [str(label) for label in labels]
    if len(names) != entries.size:
        raise ValueError(f"got {len(names):,} labels for a matrix of {entries.size:,} units")
    return names


def _given_neurons(
    neurons: FilePath | Mapping[Any, object], column: str | None, encoding: str | None
) -> dict[str, str]:
    if isinstance(neurons, str | os.PathLike):
        with _naming(neurons) as file:
            return read_transmitters(file, column, encoding)
    return {str(name): "" if kind is None else str(kind) for name, kind in neurons.items()}
