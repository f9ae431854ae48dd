"""The units at which a signal enters a network and those at which it is read."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._support import warn_caller
from .edges import Edges

_NAMED = 10


def checked_units(name: str, units: Any, n: int) -> np.ndarray:
    """``units`` as distinct indices below ``n``, in their order. ``None`` stands for all."""
    if units is None:
        return np.arange(n)
    given = np.atleast_1d(units.tolist() if hasattr(units, "tolist") else units)
    if given.dtype.kind == "b" and given.shape == (n,):
        given = np.flatnonzero(given)
    if not given.size:
        raise ValueError(f"{name} selects no unit; give at least one, or leave it out")
    if given.ndim != 1 or given.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must be a list of unit indices, or {n} booleans; got {given.dtype} values "
            f"of shape {given.shape}. For a named unit use network.labels.index(name)"
        )
    if (outside := given[(given < 0) | (given >= n)]).size:
        raise ValueError(f"{name} holds {outside[0]}, and the units are numbered 0 to {n - 1}")
    values, counts = np.unique(given, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{name} lists unit {values[counts.argmax()]} more than once; list each once, or, "
            "if this is a mask, pass it as booleans"
        )
    return given.astype(np.intp)


def downstream(edges: Edges, units: np.ndarray) -> np.ndarray:
    """Whether each unit is one of ``units``, or is reached by a path from one."""
    return _reached(edges.adjacency(np.ones(edges.weights.size)).T, units)


def upstream(edges: Edges, units: np.ndarray) -> np.ndarray:
    """Whether each unit is one of ``units``, or has a path to one."""
    return _reached(edges.adjacency(np.ones(edges.weights.size)), units)


def warn_of_unreached(edges: Edges, inputs: np.ndarray, outputs: np.ndarray) -> None:
    """Name the outputs to which no path leads from the inputs."""
    missed = outputs[~downstream(edges, inputs)[outputs]]
    if missed.size:
        more = f" and {missed.size - _NAMED:,} more" if missed.size > _NAMED else ""
        warn_caller(
            f"no path leads from the inputs to {missed.size:,} of the {outputs.size:,} outputs: "
            f"units {', '.join(map(str, missed[:_NAMED]))}{more}"
        )


def _reached(graph: Any, units: np.ndarray) -> np.ndarray:
    return np.isfinite(dijkstra(graph, indices=units, min_only=True))
