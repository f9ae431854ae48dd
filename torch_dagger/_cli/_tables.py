"""The tables of edges and of units that ``--edge-table`` and ``--unit-table`` ask for."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from .._matrix.edges import Edges
from .._spectral.shares import EdgeShares
from .._support import atomic_path
from ..io._write import check_table, write_table

Columns = dict[str, np.ndarray]  # a column of integers holds units
States = dict[str, Edges]  # by the prefix of their columns


def table_paths(arguments: Namespace) -> dict[str, Path]:
    given = {"edges": arguments.edge_table, "units": arguments.unit_table}
    return {kind: Path(name).expanduser() for kind, name in given.items() if name is not None}


def check_tables(arguments: Namespace, **rows: int) -> None:
    for kind, path in table_paths(arguments).items():
        check_table(path, rows.get(kind, 0))


@contextmanager
def writing_tables(
    arguments: Namespace, labels: list[str], states: States, shares: EdgeShares | None
) -> Iterator[None]:
    """Write the tables aside, and put them in place only if the block succeeds."""
    with ExitStack() as stack:
        for kind, path in table_paths(arguments).items():
            columns = (_of_edges if kind == "edges" else _of_units)(states, shares)
            if shares:
                order = np.argsort(-columns["share"], kind="stable")
                columns = {name: values[order] for name, values in columns.items()}
            write_table(stack.enter_context(atomic_path(path)), columns, labels)
        yield


def _of_edges(states: States, shares: EdgeShares | None) -> Columns:
    pattern, *_ = states.values()
    loops = np.flatnonzero(pattern.diagonal)
    ends = {"pre": pattern.senders, "post": pattern.receivers}
    values = {f"{prefix}weight": edges for prefix, edges in states.items()}
    values |= {"share": shares.edges} if shares else {}
    return {name: np.concatenate([units, loops]) for name, units in ends.items()} | {
        name: np.concatenate([edges.weights, edges.diagonal[loops]])
        for name, edges in values.items()
    }


def _of_units(states: States, shares: EdgeShares | None) -> Columns:
    pattern, *_ = states.values()
    columns: Columns = {"unit": np.arange(pattern.n)}
    for name, ends in (("sent", pattern.senders), ("received", pattern.receivers)):
        for prefix, edges in states.items():
            total = np.bincount(ends, edges.magnitudes, edges.n)
            columns[prefix + name] = total + np.abs(edges.diagonal)
    return columns | ({"share": shares.units} if shares else {})
