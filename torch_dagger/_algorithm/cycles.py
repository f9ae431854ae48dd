"""The length of the shortest cycle through each edge."""

import numpy as np

from .._matrix.edges import Edges
from .._spectral import strong_components

# The search stops at the depth where it would pass this many operations on 64-bit words.
SEARCH_BUDGET = 2**27


def longest_searched(n: int, edge_count: int) -> int:
    """The longest cycle that is told apart from longer ones, in a graph of this size."""
    return max(2, 1 + SEARCH_BUDGET // (-(-n // 64) * edge_count))


def shortest_cycles(edges: Edges) -> np.ndarray:
    """Cycle lengths: inf for an edge on no cycle, and the cap plus one past the cap."""
    mutual = _mutual(edges)
    lengths = np.full(edges.weights.size, 2.0)
    if not (one_way := np.flatnonzero(~mutual)).size:
        return lengths
    component = strong_components(edges)
    cyclic = component[edges.receivers[one_way]] == component[edges.senders[one_way]]
    cap = longest_searched(edges.n, edges.weights.size)
    lengths[one_way] = np.where(cyclic, cap + 1.0, np.inf)
    if cap > 2:
        _search(edges, one_way[cyclic], cap, lengths)
    return lengths


def _mutual(edges: Edges) -> np.ndarray:
    """Whether each edge has one that runs the other way."""
    if edges.weights.size == edges.n * (edges.n - 1):
        return np.ones(edges.weights.size, dtype=bool)
    pattern = edges.adjacency(np.ones(edges.weights.size, dtype=np.int8))
    if edges.is_dense:
        present = pattern.toarray().view(bool)
        return present.T[present]
    return (pattern + pattern.multiply(pattern.T)).data == 2


def _search(edges: Edges, pending: np.ndarray, cap: int, lengths: np.ndarray) -> None:
    """Search breadth first from 64 receivers at a time, one to a bit, back to their senders."""
    starts = edges.adjacency().indptr
    listeners = np.flatnonzero(np.diff(starts))
    starts, senders = starts[listeners], edges.senders.astype(np.intp)
    bits = np.uint64(1) << np.arange(64, dtype=np.uint64)
    groups = edges.receivers[pending] // 64
    for group in np.split(pending, np.flatnonzero(np.diff(groups)) + 1) if pending.size else []:
        origins = edges.receivers[group]
        reached = np.zeros(edges.n, dtype=np.uint64)
        reached[origins] = bits[origins % 64]
        for length in range(2, cap + 1):
            reached[listeners] |= np.bitwise_or.reduceat(reached[senders], starts)
            closed = (reached[senders[group]] & bits[edges.receivers[group] % 64]) != 0
            lengths[group[closed]] = length
            group = group[~closed]
            if not group.size:
                break
