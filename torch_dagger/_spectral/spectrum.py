"""The spectral radius or abscissa of a matrix, one strong component at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from .._matrix.edges import Edges, cache_friendly
from .balance import balancing_factors
from .components import strong_components
from .iterative import (
    NotConverged,
    estimate_radius,
    exponential_abscissa,
    iterative_abscissa,
    iterative_radius,
)

DENSE_UNITS = 150  # LAPACK is the fastest solver up to here
EXPONENTIAL_UNITS = 400  # then a matrix exponential, for the abscissa
FALLBACK_UNITS = 4096  # LAPACK stands in, up to here, where iteration does not converge


def spectral_bound(edges: Edges, discrete: bool) -> float:
    """The spectral radius if ``discrete``, else the abscissa."""
    return Spectrum(edges, discrete).bound(edges.weights)


class Spectrum:
    """Solves matrices with the pattern and diagonal of ``edges`` and proportional weights."""

    def __init__(self, edges: Edges, discrete: bool) -> None:
        self._discrete = discrete
        self._rng = np.random.default_rng(0)
        self._starts: dict[int, np.ndarray] = {}
        self._stubborn: set[int] = set()
        component = strong_components(edges)
        self._limits = np.concatenate([[0], np.cumsum(np.bincount(component))])
        self._picks, self._blocks = _block_diagonal(edges, component)
        self.acyclic = not self._blocks.weights.size
        self._factors = self._blocks.weights if self.acyclic else balancing_factors(self._blocks)
        self._blocks = self._blocks.with_weights(self._blocks.weights * self._factors)

    def largest_weight(self) -> float:
        """The largest balanced weight on a cycle, which sets the size of rounding errors."""
        return float(self._blocks.magnitudes.max())

    def rough_radius(self) -> float:
        """Within a modest factor of the radius of the off-diagonal part."""
        off_diagonal = cache_friendly(self._blocks.adjacency())
        return estimate_radius(off_diagonal, self._rng) or self.largest_weight()

    def bound(self, weights: np.ndarray, tolerance: float = 1e-9) -> float:
        blocks = self._blocks.with_weights(weights[self._picks] * self._factors)
        own = self._measure(blocks.diagonal)
        sizes = np.diff(self._limits)
        if sizes.size == 1 and not self.acyclic:
            return self._solve(0, blocks, tolerance)
        best = own[self._limits[:-1][sizes == 1]].max(initial=-np.inf)
        # Gershgorin's discs spare most of a connectome's many small components a solve.
        reach = own + np.bincount(blocks.receivers, blocks.magnitudes, blocks.n)
        ceilings = np.maximum.reduceat(reach, self._limits[:-1])
        for index in sorted(np.flatnonzero(sizes > 1).tolist(), key=lambda i: -ceilings[i]):
            if ceilings[index] <= best:
                break
            block = _slice(blocks, *self._limits[index : index + 2].tolist())
            best = max(best, self._solve(index, block, tolerance))
        return float(best)

    @property
    def _measure(self) -> Callable[[np.ndarray], np.ndarray]:
        return np.abs if self._discrete else np.real

    def _solve(self, index: int, block: Edges, tolerance: float) -> float:
        if block.weights.size == block.n and np.ptp(block.diagonal) == 0:
            return float(self._measure(_ring_eigenvalues(block)).max())
        if block.n > DENSE_UNITS and index not in self._stubborn:
            try:
                return self._iterate(index, block, tolerance)
            except NotConverged:
                self._stubborn.add(index)
        if block.n > FALLBACK_UNITS:
            raise RuntimeError(
                f"the eigensolver did not converge on a strong component of {block.n:,} units, "
                "as happens on ring-like patterns whose largest eigenvalues are nearly equal, and "
                f"the dense solver takes at most {FALLBACK_UNITS:,}; use a smaller network, or "
                "add a few long-range edges"
            )
        return float(self._measure(np.linalg.eigvals(block.to_dense())).max())

    def _iterate(self, index: int, block: Edges, tolerance: float) -> float:
        if not self._discrete:
            # ARPACK's tolerance is relative, so it cannot converge on an eigenvalue near zero.
            shift = block.diagonal.mean()
            centred = replace(block, diagonal=block.diagonal - shift)
            if block.n <= EXPONENTIAL_UNITS:
                return exponential_abscissa(centred.to_dense(), self._rng, tolerance) + shift
            return iterative_abscissa(centred.to_operator(), self._rng, tolerance) + shift
        size = norm(block.weights) / block.n**0.5 + np.abs(block.diagonal).max()
        start = self._rng.standard_normal(block.n)
        if index in self._starts:
            start = self._starts[index] + 1e-3 * start / norm(start)
        matrix = block.to_operator()
        if tolerance >= 1e-3 and block.is_dense:
            matrix = matrix.astype(np.float32)  # a rough solve, at half the memory traffic
        radius, self._starts[index] = iterative_radius(matrix, size, start, tolerance)
        return radius


def _ring_eigenvalues(ring: Edges) -> np.ndarray:
    """The n-th roots of the product of the weights, about the diagonal."""
    half_turns = 2 * np.arange(ring.n) + np.count_nonzero(ring.weights < 0) % 2
    radius = np.exp(np.log(ring.magnitudes).mean()) if ring.weights.all() else 0.0
    return ring.diagonal[0] + radius * np.exp(1j * np.pi * half_turns / ring.n)


def _block_diagonal(edges: Edges, component: np.ndarray) -> tuple[np.ndarray | slice, Edges]:
    """The edges on cycles, with units renumbered by component, and where each edge came from."""
    if not component.any():
        return slice(None), edges
    units = np.argsort(component, kind="stable")
    number = np.empty(edges.n, dtype=np.int32)
    number[units] = np.arange(edges.n)
    owner = component[edges.receivers]
    picks = np.flatnonzero(owner == component[edges.senders])
    picks = picks[np.argsort(owner[picks], kind="stable")]
    receivers, senders = number[edges.receivers[picks]], number[edges.senders[picks]]
    return picks, Edges(edges.n, receivers, senders, edges.weights[picks], edges.diagonal[units])


def _slice(blocks: Edges, start: int, stop: int) -> Edges:
    span = slice(*np.searchsorted(blocks.receivers, np.array([start, stop], dtype=np.int32)))
    return Edges(
        stop - start,
        blocks.receivers[span] - start,
        blocks.senders[span] - start,
        blocks.weights[span],
        blocks.diagonal[start:stop],
    )
