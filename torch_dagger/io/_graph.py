"""NetworkX graphs, read through their methods so that NetworkX is never imported."""

import math
from typing import Any

import numpy as np

from ._cells import find_column, listing, require_column
from ._edge_list import WEIGHTS, Columns, matching
from ._network import Entries, check_size
from ._signs import TRANSMITTERS


def is_graph(source: object) -> bool:
    return all(hasattr(source, name) for name in ("nodes", "edges", "is_directed"))


def read_graph(graph: Any, columns: Columns) -> Entries:
    """Edge attributes stand for columns. An undirected edge runs both ways."""
    units = {node: unit for unit, node in enumerate(graph.nodes)}
    check_size(len(units), 0)
    if not units:
        raise ValueError("the graph is empty")
    edges = list(graph.edges(data=True))
    keys = list(dict.fromkeys(key for *_, data in edges for key in data))
    header = [str(key) for key in keys]

    def attribute(given: str | bool | None, usual: tuple[str, ...]) -> Any:
        if isinstance(given, str):
            return keys[require_column(header, given)]
        column = None if given is False else find_column(header, usual)
        return None if column is None else keys[column]

    for name, values in (columns.where or {}).items():
        key = attribute(name, ())
        cells = ((number, [str(data.get(key, ""))]) for number, (*_, data) in enumerate(edges))
        edges = [edges[number] for number, _ in matching(cells, 0, name, values)]
    if not graph.is_directed():
        edges += [(b, a, data) for a, b, data in edges if a != b]

    weight = attribute(columns.weight, WEIGHTS)
    entries = Entries(
        len(units),
        np.array([units[a] for a, _, _ in edges], dtype=np.int32),
        np.array([units[b] for _, b, _ in edges], dtype=np.int32),
        np.array([_weight(a, b, data.get(weight, 1)) for a, b, data in edges], dtype=float),
        labels=[str(node) for node in units],
        layout="edges",
    )
    if weight is None:
        others = f"; their attributes are {listing(header)}" if header else ""
        entries.notes.append(f"each edge counts 1{others}")
    transmitter = attribute(columns.transmitter, TRANSMITTERS)
    if transmitter is not None:
        named = [str(data.get(transmitter, "")) for *_, data in edges]
        kinds, codes = np.unique(named, return_inverse=True)
        entries.transmitters = (kinds.tolist(), codes)
    return entries


def _weight(sender: object, receiver: object, value: Any) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"the edge from {sender!r} to {receiver!r} has the weight {value!r}")
