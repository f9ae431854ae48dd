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
    if edges.weights.size == edges.n * (edges.n - 1):
        return np.full(edges.weights.size, 2.0)
    component = strong_components(edges)
    cyclic = component[edges.receivers] == component[edges.senders]
    cap = longest_searched(edges.n, edges.weights.size)
    lengths = np.where(cyclic, cap + 1.0, np.inf)
    pattern = edges.adjacency(np.ones(edges.weights.size, dtype=np.int8))
    mutual = (pattern + pattern.multiply(pattern.T)).data == 2
    lengths[mutual] = 2
    if cap > 2:
        _search(edges, np.flatnonzero(cyclic & ~mutual), cap, lengths)
    return lengths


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
