"""Order the units so that as little weight as possible points backwards."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from .._matrix.edges import Edges
from .._support import choice


def find_order(edges: Edges, ordering: str | Callable[..., Any] = "eades") -> np.ndarray:
    """The units, sources first."""
    if not callable(ordering):
        method = choice("ordering", ordering, ORDERINGS)
        if not edges.weights.size:
            return np.arange(edges.n)
        magnitudes = edges.magnitudes
        # A power of two keeps sums in range without disturbing ties between counts.
        return method(edges.adjacency(np.ldexp(magnitudes, -np.frexp(magnitudes.max())[1])))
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
    """The share of all magnitude that points against ``order``."""
    position, magnitudes = positions(order), edges.magnitudes
    backward = position[edges.senders] > position[edges.receivers]
    return float(magnitudes[backward].sum() / magnitudes.sum()) if magnitudes.size else 0.0


def eades(incoming: sparse.csr_array) -> np.ndarray:
    """The weighted greedy ordering of Eades, Lin and Smyth (1993).

    Sinks go to the back and sources to the front; when there are none, the unit whose outgoing
    weight most exceeds its incoming weight goes to the front, the lowest index among equals.
    """
    n = incoming.shape[0]
    outgoing = incoming.T.tocsr()
    surplus = _Maximum(outgoing.sum(axis=1) - incoming.sum(axis=1))
    in_degree = np.diff(incoming.indptr)
    out_degree = np.diff(outgoing.indptr)
    sinks = np.flatnonzero(out_degree == 0).tolist()
    sources = np.flatnonzero(in_degree == 0).tolist()
    placed = bytearray(n)
    front: list[int] = []
    back: list[int] = []

    def unlink(
        unit: int, links: sparse.csr_array, degree: np.ndarray, emptied: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        start, stop = links.indptr[unit : unit + 2].tolist()
        neighbours = links.indices[start:stop].astype(np.intp)
        remaining = degree[neighbours] - 1
        degree[neighbours] = remaining
        if np.count_nonzero(remaining) < stop - start:
            emptied.extend(neighbours[remaining == 0].tolist())
        return neighbours, links.data[start:stop]

    next_sink = next_source = 0
    while len(front) + len(back) < n:
        if next_sink < len(sinks):
            unit, end, next_sink = sinks[next_sink], back, next_sink + 1
        elif next_source < len(sources):
            unit, end, next_source = sources[next_source], front, next_source + 1
        else:
            unit, end = surplus.argmax(), front
        if placed[unit]:
            continue
        placed[unit] = True
        end.append(unit)
        surplus.remove(unit)
        if out_degree[unit]:
            surplus.increase(*unlink(unit, outgoing, in_degree, sources))
        if in_degree[unit]:
            surplus.decrease(*unlink(unit, incoming, out_degree, sinks))
    return np.array(front + back[::-1], dtype=np.intp)


class _Maximum:
    """The largest of n changing values in about √n time, from an upper bound on each group.

    Unlike a heap it takes all of a unit's neighbours in one NumPy call.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.shift = max(1, math.ceil(math.log2(len(values)) / 2) - 1)
        width = 1 << self.shift
        self.values = np.concatenate([values, np.full(-len(values) % width, -np.inf)])
        self.groups = self.values.reshape(-1, width)
        self.bounds = self.groups.max(axis=1)

    def increase(self, items: np.ndarray, amounts: np.ndarray) -> None:
        raised = self.values[items] + amounts
        self.values[items] = raised
        np.maximum.at(self.bounds, items >> self.shift, raised)

    def decrease(self, items: np.ndarray, amounts: np.ndarray) -> None:
        self.values[items] -= amounts

    def remove(self, item: int) -> None:
        self.values[item] = -np.inf

    def argmax(self) -> int:
        while True:
            group = int(self.bounds.argmax())
            item = (group << self.shift) + int(self.groups[group].argmax())
            if self.values[item] == self.bounds[group]:
                return item
            self.bounds[group] = self.values[item]


def spectral(incoming: sparse.csr_array) -> np.ndarray:
    """Sort by the heights h that minimise Σ |W[i, j]| (h[i] − h[j] − 1)².

    They solve one system in the graph Laplacian (trophic levels, or SpringRank).
    """
    received, sent = incoming.sum(axis=1), incoming.sum(axis=0)
    strength = received + sent
    strength = np.where(strength > 0, strength, 1.0)
    # The small excess on the diagonal pins each component's mean height near zero.
    laplacian = sparse.diags_array(strength * (1 + 1e-9)) - incoming - incoming.T
    heights, _ = cg(
        laplacian, received - sent, rtol=1e-10, maxiter=5000, M=sparse.diags_array(1 / strength)
    )
    return np.argsort(heights.round(9), kind="stable")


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
