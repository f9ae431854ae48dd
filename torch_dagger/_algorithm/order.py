"""Order the units so that as little weight as possible points backwards."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._matrix.edges import Edges
from .._support import choice
from .eades import eades
from .heights import solve_heights
from .unit_free import unit_free


def find_order(edges: Edges, ordering: str | Callable[..., Any] = "eades") -> np.ndarray:
    """The units, sources first."""
    if not callable(ordering):
        method = choice("ordering", ordering, ORDERINGS)
        if not edges.weights.size:
            return np.arange(edges.n)
        return method(edges.adjacency(unit_free(edges)))
    order = np.asarray(ordering(edges.adjacency().copy()))
    if order.shape != (edges.n,) or not np.array_equal(np.sort(order), np.arange(edges.n)):
        raise ValueError(f"ordering must return each unit from 0 to {edges.n - 1} exactly once")
    return order.astype(np.intp)


def checked_order(order: Any, n: int) -> np.ndarray:
    units = np.asarray(order.tolist() if hasattr(order, "tolist") else order)
    if units.shape != (n,) or not np.array_equal(np.sort(units), np.arange(n)):
        raise ValueError(f"order must list each unit from 0 to {n - 1} once, as Result.order does")
    return units.astype(np.intp)


def positions(order: np.ndarray) -> np.ndarray:
    """Where each item stands in ``order``."""
    position = np.empty(len(order), dtype=np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


def backward_fraction(edges: Edges, order: np.ndarray) -> float:
    """The fraction of all magnitude that points against ``order``."""
    position, magnitudes = positions(order), edges.magnitudes
    backward = position[edges.senders] > position[edges.receivers]
    return float(magnitudes[backward].sum() / magnitudes.sum()) if magnitudes.size else 0.0


def spectral(incoming: sparse.csr_array) -> np.ndarray:
    """Sort by the heights h that minimise Σ |W[i, j]| (h[i] − h[j] − 1)².

    They solve one system in the graph Laplacian (trophic levels, or SpringRank).
    """
    received, sent = incoming.sum(axis=1), incoming.sum(axis=0)
    strength = received + sent
    strength = np.where(strength > 0, strength, 1.0)
    # The small excess on the diagonal pins each component's mean height near zero.
    laplacian = sparse.diags_array(strength * (1 + 1e-14)) - incoming - incoming.T
    return np.argsort(solve_heights(laplacian, received - sent).round(9), kind="stable")


def pagerank(incoming: sparse.csr_array, damping: float = 0.85) -> np.ndarray:
    """Sort by rising PageRank, which collects downstream."""
    n = incoming.shape[0]
    sent = incoming.sum(axis=0)
    share = np.divide(damping, sent, out=np.zeros(n), where=sent > 0)
    rank = np.ones(n)
    for _ in range(math.ceil(math.log(1e-12, damping))):
        rank = incoming @ (share * rank)
        rank += 1 - rank.mean()
    return np.argsort(rank.round(9), kind="stable")


ORDERINGS: dict[str, Callable[..., np.ndarray]] = {
    "eades": eades,
    "spectral": spectral,
    "pagerank": pagerank,
}
