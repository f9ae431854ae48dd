"""An order that knows where signals enter and leave (not in the paper)."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._matrix.edges import Edges
from .heights import solve_heights
from .unit_free import unit_free


def pinned_order(edges: Edges, inputs: np.ndarray | None, outputs: np.ndarray | None) -> np.ndarray:
    """The inputs, then the other units by their harmonic height, then the outputs.

    Directions and signs aside, a unit's height is the chance that a random walk from it meets an
    output before an input. With one end only, it is the walk's mean length to that end. A unit at
    both ends counts as an input. Among equals, those that send more than they receive come first.
    """
    end = np.zeros(edges.n)  # −1 for an input, 1 for an output
    for units, side in ((outputs, 1), (inputs, -1)):
        if units is not None and len(units) < edges.n:
            end[units] = side
    magnitudes = unit_free(edges)
    # The floor keeps the system well enough conditioned.
    incoming = edges.adjacency(np.maximum(magnitudes / magnitudes.max(initial=0), 1e-12))
    heights = _heights((incoming + incoming.T).tocsr(), end)
    return np.lexsort((incoming.sum(axis=1) - incoming.sum(axis=0), heights.round(9), end))


def _heights(links: sparse.csr_array, end: np.ndarray) -> np.ndarray:
    component = connected_components(links, directed=False)[1]
    free = np.flatnonzero((end == 0) & np.isin(component, component[end != 0]))
    heights = end.copy()
    if free.size:
        rows = links[free]
        strength = rows.sum(axis=1)
        pull = rows @ end if end.min() < 0 < end.max() else -np.sign(end.sum()) * strength
        heights[free] = solve_heights(sparse.diags_array(strength) - rows[:, free], pull)
    return heights
