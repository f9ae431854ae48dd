"""NetworkX graphs as tables of edges, whose attributes are the columns."""

from contextlib import suppress
from typing import Any

import numpy as np

from ._cells import lines_called, listing
from ._edge_columns import Columns, Roles, check_unweighted, pick
from ._edge_list import collect_edges
from ._headings import TRANSMITTERS, WEIGHTS, find_column
from ._network import Entries, check_distinct, check_size
from ._table import Table
from ._units import Units


def is_graph(source: object) -> bool:
    """Asked of its methods, so that NetworkX need not be imported."""
    return all(hasattr(source, name) for name in ("nodes", "edges", "is_directed"))


def read_graph(graph: Any, columns: Columns, *, from_file: bool = False) -> Entries:
    units = {node: unit for unit, node in enumerate(graph.nodes)}
    check_size(len(units), 0)
    if not units:
        raise ValueError("the graph is empty")
    edges = list(graph.edges(data=True))
    defaults = graph.graph.get("edge_default", {}) if from_file else {}
    keys = list(dict.fromkeys([*(key for *_, data in edges for key in data), *defaults]))
    # The two ends come last and have no heading, as an attribute may be called "source".
    header = [*map(str, keys), *_sender_keys(graph, keys, columns, from_file), "", ""]
    weight = pick(header[: len(keys)], columns.weight, WEIGHTS)
    transmitter = pick(header, columns.transmitter, TRANSMITTERS)

    def cells(sender: object, receiver: object, data: dict) -> list[str]:
        values = [
            data.get(key, defaults.get(key, 1 if at == weight else ""))
            for at, key in enumerate(keys)
        ]
        values += [graph.nodes[sender].get(key, "") for key in header[len(keys) : -2]]
        if weight is not None:
            with suppress(TypeError, ValueError):
                values[weight] = float(values[weight])
        return [*map(str, values), str(units[sender]), str(units[receiver])]

    rows = [(number, cells(*edge)) for number, edge in enumerate(edges)]
    others = f"; their attributes are {listing(header[:-2])}" if keys else ""
    note = (
        f"each edge counts 1{others}"
        if weight is None
        else f"edges are weighted by {header[weight]!r}"
    )
    roles = Roles(header, 0, len(header) - 2, len(header) - 1, weight, transmitter, note)
    if from_file and weight is None and columns.weight is None:
        check_unweighted(roles, [row for _, row in rows])
    with lines_called(lambda at: "the edge from {!r} to {!r}".format(*edges[at][:2])):
        entries = collect_edges(Table(rows, iter(()), rows), roles, columns, None, Units())
    entries.renumber(
        np.array(entries.labels, dtype=int), check_distinct([str(node) for node in units])
    )
    if not graph.is_directed():
        entries.undirected = np.ones(len(entries.weight), dtype=bool)
    key = None if weight is None else keys[weight]
    if (
        0 < (bare := sum(key not in data for *_, data in edges)) < len(edges)
        and key not in defaults
    ):
        entries.notes.append(f"{bare:,} edges have no weight, and count 1")
    return entries


def _sender_keys(graph: Any, keys: list[Any], columns: Columns, from_file: bool) -> list[str]:
    """The nodes' attribute of transmitters, which stands in where the edges have none."""
    named = isinstance(columns.transmitter, str)
    wanted = [str(columns.transmitter)] if named else TRANSMITTERS
    if not (named or from_file) or find_column(list(map(str, keys)), wanted) is not None:
        return []
    found = list(dict.fromkeys(str(key) for _, data in graph.nodes(data=True) for key in data))
    column = find_column(found, wanted)
    return [] if column is None else [found[column]]
