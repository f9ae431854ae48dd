"""From a user's matrix to the weights that a rate network starts with."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.sparse.csgraph import dijkstra
from torch import Tensor

from .._algorithm import find_order
from .._algorithm.contract import contract_edges
from .._matrix.convert import to_edges
from .._matrix.dynamics import DYNAMICS
from .._matrix.edges import Edges
from .._matrix.precision import FLOAT64
from .._spectral.contraction import prove_contraction
from .._support import warn_caller

_NEGLIGIBLE = 1e-4  # beside the leak of 1
_DETOUR = 10  # edges, each of which delays a signal by about one time constant


def synapses_of(matrix: Any, normalize_rows: bool) -> Edges:
    edges = to_edges(matrix)
    if np.all(edges.diagonal == -1):
        warn_caller(
            "the matrix has −1 all along its diagonal, which looks like a leak, and the rate model "
            "adds its own; for the system dx/dt = A x, pass A + I"
        )
    if not normalize_rows:
        return edges
    totals = np.bincount(edges.receivers, edges.magnitudes, edges.n) + abs(edges.diagonal)
    totals[totals == 0] = 1
    weights = edges.weights / totals[edges.receivers]
    return replace(edges, weights=weights, diagonal=edges.diagonal / totals)


def contracting_synapses(edges: Edges, margin: float, is_normalized: bool) -> Edges:
    """``edges`` with a contraction margin of at least ``margin``."""
    if is_normalized:
        limit = 1 - margin
        return replace(edges, weights=limit * edges.weights, diagonal=limit * edges.diagonal)
    leaky = DYNAMICS["leaky"]
    found = 1 - prove_contraction(edges, leaky).bounds.max()
    if found >= 0.99 * margin:  # as after rounding; the rule that holds it takes up the rest
        return edges
    shrunk = contract_edges(edges, find_order(edges), leaky, margin, FLOAT64)
    warn_caller(
        f"the matrix has a contraction margin of {found:.3g} and not {margin:g}, so the edges that "
        "close its loops were shrunk. Make it with dagger(..., dynamics='leaky', contracting=True) "
        "and the same margin, or pass normalize_rows=True"
    )
    return shrunk


def stored_as(weights: np.ndarray, dtype: torch.dtype) -> Tensor:
    exact = torch.from_numpy(weights)
    rounded = exact.to(dtype)
    if not rounded.isfinite().all() or rounded.count_nonzero() != exact.count_nonzero():
        raise ValueError(
            f"the matrix has weights too large or too small for {dtype}; "
            "rescale it, or pass dtype=torch.float64"
        )
    return rounded


def warn_of_negligible_paths(edges: Edges, inputs: np.ndarray, outputs: np.ndarray) -> None:
    costs = np.ones(edges.weights.size), np.where(edges.magnitudes < _NEGLIGIBLE, np.inf, 1)
    near, far = (dijkstra(edges.adjacency(c).T, indices=inputs, min_only=True) for c in costs)
    if faint := np.count_nonzero((far > near + _DETOUR)[outputs]):
        warn_caller(
            f"{faint:,} of the {outputs.size:,} outputs are reached only through edges weaker than "
            f"{_NEGLIGIBLE:g} or by a long detour, as in a ring, so little signal may arrive; "
            "train the synapses with update='additive', under which such edges can grow"
        )
