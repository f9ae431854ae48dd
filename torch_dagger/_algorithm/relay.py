"""Score the edges so that many directions pass from the inputs to the outputs (not in the paper).

A score that looks at one edge at a time makes strong paths that merge, and whatever enters leaves
as much the same pattern. Paths that share no unit each carry a signal of their own.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._matrix.edges import Edges
from .order import positions
from .score import score_edges

# A hop costs stride² + jump², both as shares of the order, so the cheapest paths have 1 / stride
# even hops. Fewer hops gain less, and more make the paths slow and use up the units.
_STRIDE = 1 / 5


def relay_scores(
    edges: Edges, order: np.ndarray, cycle_penalty: float, inputs: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """The chain score, with the edges of the disjoint paths above all the others."""
    scores = score_edges(edges, order, "chain", cycle_penalty)
    scores[disjoint_paths(edges, order, inputs, outputs)] += 2 * edges.n + cycle_penalty
    return scores


def disjoint_paths(
    edges: Edges, order: np.ndarray, inputs: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """Which edges lie on forward paths from inputs to outputs that share no unit.

    Each round grows a tree of cheapest paths from every input that is left. The trees are
    disjoint, so each can keep the path to its nearest output.
    """
    n, senders, receivers = edges.n, edges.senders, edges.receivers
    position = positions(order)
    jumps = (position[receivers] - position[senders]) / n
    usable = np.flatnonzero((jumps > 0) & ~np.isin(receivers, inputs) & ~np.isin(senders, outputs))
    successor = np.full(n, -1)
    while usable.size:
        costs = sparse.csr_array(
            (_STRIDE**2 + jumps[usable] ** 2, (senders[usable], receivers[usable])), shape=(n, n)
        )
        cost, predecessor, root = dijkstra(
            costs, indices=inputs, min_only=True, return_predecessors=True
        )
        units = outputs[predecessor[outputs] >= 0]
        if not units.size:
            break
        units = units[np.argsort(cost[units], kind="stable")]
        units = units[np.unique(root[units], return_index=True)[1]]
        free = np.isfinite(cost)
        while units.size:
            free[units] = False
            units = units[predecessor[units] >= 0]
            successor[predecessor[units]] = units
            units = predecessor[units]
        usable = usable[free[senders[usable]] & free[receivers[usable]]]
    return successor[senders] == receivers
