"""DAGGER aimed at memory instead of gain: one long path through the pattern. Not in the paper.

The paper's score puts large weights on long jumps, so a signal grows in a few hops and leaves.
A network that is to remember needs many hops. Here the order is a path along existing edges, that
path's edges get the top score, and the tilt is a step that lifts only their magnitudes.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._matrix.dynamics import get_dynamics
from .._matrix.edges import Edges
from .._support import warn_caller

_FAINTEST_PULSE = 1e-4


def path_options(order: np.ndarray, links: int) -> dict[str, Any]:
    """The ordering, score and tilt under which ``dagger`` makes a delay line."""

    def score(source: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(weights)
        return np.where(target - source == 1, 2.0, magnitudes / magnitudes.max(initial=0))

    def step(magnitudes: np.ndarray, beta: float) -> np.ndarray:
        # Unequal links would multiply up to gains that swing widely along the path.
        if links:
            with np.errstate(over="ignore"):
                magnitudes[-links:] = magnitudes[-links:].mean() * np.exp(beta)
            if np.isinf(magnitudes[-1]):
                raise ValueError(f"beta={beta:g} makes the weights overflow; lower beta")
        return magnitudes

    return {"ordering": lambda _: order, "score": score, "tilt": step, "cycle_penalty": 0.0}


def warn_if_too_weak(line: Edges, order: np.ndarray, dynamics: str) -> None:
    """Warn if a pulse fades before it has gone three quarters of the way."""
    system, way = get_dynamics(dynamics), order[: 3 * line.n // 4 + 1]
    if len(way) < 2:
        return
    passed = np.abs(line.adjacency()[way[1:], way[:-1]])
    passed /= system.boundary - line.diagonal[way[1:]]
    passed = passed[passed > 0]
    with np.errstate(over="ignore"):
        left = np.exp(np.log(passed).sum())
    if left < _FAINTEST_PULSE:
        warn_caller(
            f"the path's links are too weak for a delay line: they pass on {left:.0e} of a pulse "
            f"in {passed.size:,} steps; use dagger_ring_, or raise beta"
        )


def find_path(incoming: sparse.csr_array) -> tuple[np.ndarray, int]:
    """All units in the order of a greedy walk, and how many of its steps follow an edge.

    Positive edges come first, since a rectifier stops what a negative one passes on. Among the
    candidates the walk takes the one with the fewest ways on, but at least one (Warnsdorff's rule).
    Where it is stuck, it starts again from any unit that is left.
    """
    n = incoming.shape[0]
    outgoing, positive = incoming.T.tocsr(), incoming > 0
    ways_on = positive.sum(axis=0).astype(np.intp)
    free = np.ones(n, dtype=bool)
    order = np.empty(n, dtype=np.intp)
    candidates, links = np.empty(0, dtype=np.intp), 0
    for place in range(n):
        if candidates.size:
            links += 1
        else:
            candidates = np.flatnonzero(free)
        ways = ways_on[candidates]
        order[place] = unit = candidates[np.where(ways > 0, ways, n).argmin()]
        free[unit] = False
        ways_on[positive.indices[positive.indptr[unit] : positive.indptr[unit + 1]]] -= 1
        row = slice(outgoing.indptr[unit], outgoing.indptr[unit + 1])
        receivers = outgoing.indices[row]
        excited = receivers[free[receivers] & (outgoing.data[row] > 0)]
        candidates = excited if excited.size else receivers[free[receivers]]
    return order, links
