"""DAGGER aimed at memory instead of gain: one long path through the pattern. Not in the paper.

The paper's score puts large weights on long jumps, so a signal grows in a few hops and leaves.
A network that is to remember needs many hops. Here the order is a path along existing edges, that
path's edges get the top score, and the tilt is a step that lifts only their magnitudes.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse

from ._checks import non_negative
from ._convert import to_edges
from ._recomputed import check_plain
from ._weights import constrain, has_values, reweighted


def dagger_path_(
    tensor: torch.Tensor,
    beta: float = 5.5,
    *,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    margin: float = 0.03,
) -> torch.Tensor:
    """Turn ``tensor``, in place, into a delay line that runs along its own edges.

    The links of a long path all get e^β times the mean of the largest magnitudes, and the other
    edges share the remaining magnitudes in their old order. The rescale, and what is kept, are as
    in :func:`dagger_`, whose arguments these are. A path through n units holds about n steps.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_path_(rnn.weight_hh)
    """
    beta = non_negative("beta", beta)
    if not has_values(tensor):
        return tensor
    substrate = constrain(tensor, mask, signs, dynamics)
    check_plain(tensor)
    blocks = [
        reweighted(block, beta, dynamics=dynamics, margin=margin, **_path_options(block))
        for block in substrate.split(tensor.shape[1])
    ]
    with torch.no_grad():
        return tensor.copy_(torch.cat(blocks))


def _path_options(block: torch.Tensor) -> dict[str, Any]:
    order, links = find_path(to_edges(block).adjacency())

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
