"""A graph as a table of edges, whose attributes are the columns."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._cells import lines_called, listing
from .._headings import TRANSMITTERS, WEIGHTS, find_column
from .._network import Entries, check_distinct, check_size
from .._options import Options
from ..formats._graphs import Graph
from ..formats._table import Table
from ._edge_columns import Roles, check_unweighted, pick
from ._edge_list import collect_edges
from ._units import Units


def read_graph(graph: Graph, options: Options, *, from_file: bool) -> Entries:
    units = {node: str(unit) for unit, node in enumerate(graph.nodes)}
    check_size(len(units), 0)
    if not units:
        raise ValueError("the graph is empty")
    keys = list(dict.fromkeys(key for *_, data in graph.edges for key in data))
    header = list(map(str, keys))
    weight = pick(header, options.weight, WEIGHTS)
    # The senders' attribute of transmitters stands in where the edges have none.
    wanted = [options.signs] if isinstance(options.signs, str) else TRANSMITTERS * from_file
    if wanted and find_column(header, wanted) is None:
        found = list(dict.fromkeys(str(key) for data in graph.nodes.values() for key in data))
        header += [] if (at := find_column(found, wanted)) is None else [found[at]]

    def cells(sender: Any, receiver: Any, data: dict) -> list[str]:
        values = [data.get(key, 1 if at == weight else "") for at, key in enumerate(keys)]
        values += [graph.nodes[sender].get(key, "") for key in header[len(keys) :]]
        if weight is not None:
            with suppress(TypeError, ValueError):
                values[weight] = float(values[weight])
        return [*map(str, values), units[sender], units[receiver]]

    def place(at: int) -> str:
        line = f"line {graph.lines[at]}, " if graph.lines else ""
        return line + "the edge from {!r} to {!r}".format(*graph.edges[at])

    rows = [(number, cells(*edge)) for number, edge in enumerate(graph.edges)]
    # The two ends come last and have no heading, as an attribute may be called "source".
    signs = pick(header, options.signs, TRANSMITTERS)
    roles = Roles([*header, "", ""], 0, len(header), len(header) + 1, weight, signs)
    if from_file and weight is None and options.weight is None:
        check_unweighted(roles, [row for _, row in rows])
    with lines_called(place):
        entries = collect_edges(Table(rows, iter(()), rows), roles, options, Units())
    names = check_distinct(graph.names or list(map(str, units)))
    entries.renumber(np.array(entries.labels, dtype=int), names)
    entries.undirected |= not graph.directed
    if weight is None:
        attributes = f"; their attributes are {listing(header)}" if keys else ""
        entries.notes.insert(0, f"each edge counts 1{attributes}")
    else:
        entries.notes.insert(0, f"edges are weighted by {header[weight]!r}")
        if bare := sum(keys[weight] not in data for *_, data in graph.edges):
            entries.notes.append(f"{bare:,} edges have no weight, and count 1")
    entries.notes += graph.notes
    return entries
