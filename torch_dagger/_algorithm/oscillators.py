"""Pairs of units that oscillate, for ``dagger(frequencies=...)``. Not in the paper.

A unit that excites another and is inhibited by it forms the block [[d, −b], [a, d]], whose
eigenvalues d ± i·√(ab) are stable at any strength. Edges that only run forward between such blocks
move no eigenvalue, so an order that keeps each pair together is a real Schur form in the network's
own basis, but for its backward edges.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._spectral import strong_components
from .._spectral.arnoldi import NotConverged, Product, estimate_radius, leading_pair
from .._support import warn_caller
from .cover import find_pairs
from .order import positions
from .rescale import Held
from .unit_free import unit_free

# The inhibitory link is this many times the frequency, and the excitatory one as many times less.
# A pair then amplifies by itself, and swings widest in the excitatory unit, which readouts see.
# With more, single pairs outdo the chains and become the most amplified states.
_INHIBITION = 2.0
_FEW = 0.2  # as a share of the units
_PROBES, _POWER_STEPS = 6, 18  # frequencies at which the loop is tried, and products for each
_CLEAR_LEAD = 1.1  # the radii are good to some percent
_GOLDEN = (math.sqrt(5) - 1) / 2


def checked_frequencies(frequencies: Any, dynamics: Dynamics) -> tuple[float, float]:
    try:
        low, high = map(float, frequencies)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(frequencies, str) or not 0 < low <= high < math.inf:
        raise ValueError(
            "frequencies must be two numbers with 0 < low <= high, in radians per time constant, "
            f"such as 2 and 12; got {frequencies!r}"
        )
    if dynamics.discrete:
        raise ValueError(
            "frequencies need continuous time, since a strong pair is unstable in discrete steps; "
            "pass dynamics='leaky' for a rate model, or drop frequencies"
        )
    return low, high


@dataclass(frozen=True, eq=False)
class Oscillators:
    edges: Edges  # of the whole network
    links: np.ndarray  # which of them lie within a pair
    leaders: np.ndarray  # for each unit, the excitatory one of its pair, or itself
    band: tuple[float, float]

    @classmethod
    def within(cls, edges: Edges, band: tuple[float, float]) -> "Oscillators":
        """As many pairs as the pattern holds, or nearly; no unit is in two."""
        inhibits = edges.adjacency(edges.weights < 0).multiply(edges.adjacency(edges.weights > 0).T)
        partners = find_pairs(sparse.csr_array(inhibits + inhibits.T))
        links = partners[edges.receivers] == edges.senders
        if not (count := int(links.sum()) // 2):
            raise ValueError(
                "frequencies need two units of which one excites the other and is inhibited by "
                "it, and this pattern has none; give the matrix its signs, or drop frequencies"
            )
        if 2 * count < _FEW * edges.n:
            warn_caller(
                f"the pattern holds only {count:,} pair{'s' * (count > 1)} of units that excite "
                f"and inhibit each other, so only {2 * count:,} of its {edges.n:,} units are given "
                "a frequency; a denser pattern, or one with more inhibitory units, has more"
            )
        leaders, excitatory = np.arange(edges.n, dtype=np.int32), links & (edges.weights > 0)
        leaders[edges.receivers[excitatory]] = edges.senders[excitatory]
        return cls(edges, links, leaders, band)

    def others(self) -> Edges:
        """The edges that DAGGER reweights."""
        whole, kept = self.edges, ~self.links
        parts = whole.receivers[kept], whole.senders[kept], whole.weights[kept]
        return Edges(whole.n, *parts, whole.diagonal)

    def merged(self) -> Edges:
        """The magnitudes of those edges, each moved to the leaders of its two ends."""
        others = self.others()
        index = self.leaders[others.receivers], self.leaders[others.senders]
        sums = sparse.csr_array((unit_free(others), index), shape=(others.n, others.n)).tocoo()
        return replace(others, receivers=sums.row, senders=sums.col, weights=sums.data)

    def together(self, order: np.ndarray) -> np.ndarray:
        """``order``, with each inhibitory unit of a pair just ahead of its leader."""
        leads = self.leaders == np.arange(len(order))
        return np.argsort(2 * positions(order)[self.leaders] + leads)

    def around(self, others: Edges, order: np.ndarray) -> Edges:
        """The whole network: ``others``, and the pairs at their frequencies."""
        whole = self.edges
        receivers, senders = whole.receivers[self.links], whole.senders[self.links]
        pair = np.unique(positions(order)[self.leaders[senders]], return_inverse=True)[1]
        # Golden-ratio steps give every stretch of the order the whole band, which readouts need.
        steps = np.arange(pair.size // 2) * _GOLDEN % 1
        frequencies = np.linspace(*self.band, steps.size)[positions(np.argsort(steps))]
        # Unequal leaks would slow a pair down.
        sizes = np.hypot(
            frequencies[pair], (whole.diagonal[receivers] - whole.diagonal[senders]) / 2
        )
        weights = np.empty_like(whole.weights)
        weights[self.links] = sizes * np.where(
            whole.weights[self.links] < 0, -_INHIBITION, 1 / _INHIBITION
        )
        weights[~self.links] = others.weights
        return whole.with_weights(weights)

    def held(self, whole: Edges, target: float) -> Held:
        """The links P, and the scale c of the other edges N that should meet the margin.

        If λ is an eigenvalue at that scale, then 1 / c is one of the loop (λ − D − P)⁻¹·N, which is
        free of the fast oscillations that slow an eigensolver down. With λ = ``target`` this gives
        c exactly, unless a complex pair reaches the margin first. The loop's spectrum at
        λ = ``target`` + iω tells whether one does, and roughly at which scale.
        """
        component = strong_components(whole)
        cyclic = (component[whole.receivers] == component[whole.senders]) & ~self.links
        if not cyclic.any():
            return Held(self.links, None)
        largest, rng = np.abs(whole.weights[cyclic]).max(), np.random.default_rng(0)
        others = whole.adjacency(whole.weights * cyclic / largest)
        points = target + 1j * np.linspace(0, self.band[1], _PROBES)
        bulk = _bulk_radii(others, self._resolvent(whole, points), rng).max()
        real = _rightmost(others, self._resolvent(whole, np.array([target])), rng)
        return Held(self.links, 1 / (largest * (bulk if bulk > _CLEAR_LEAD * real else real)))

    def _resolvent(self, whole: Edges, points: np.ndarray) -> Product:
        """Multiplies the vectors ``[..., k]`` by (points[k] − D − P)⁻¹, whose blocks are 2 × 2."""
        partners, received = np.arange(whole.n), np.zeros((whole.n, 1, 1))
        partners[whole.receivers[self.links]] = whole.senders[self.links]
        received[whole.receivers[self.links], 0, 0] = whole.weights[self.links]
        gaps = points - whole.diagonal[:, None, None]
        determinants = gaps * gaps[partners] - received * received[partners]
        own, across = gaps[partners] / determinants, received / determinants
        return lambda vectors: own * vectors + across * vectors[partners]


def _rightmost(others: sparse.csr_array, resolvent: Product, rng: np.random.Generator) -> float:
    """The real part of the loop's rightmost eigenvalue, kept above zero."""
    loop = LinearOperator(others.shape, lambda x: resolvent((others @ x)[:, None, None]).ravel())
    value = radius = estimate_radius(loop, rng) or 1.0
    start = rng.standard_normal(others.shape[0])
    with suppress(NotConverged):  # a crowded spectrum leaves a rougher value
        for tolerance in (1, 0.3, 1e-8):
            value = leading_pair(loop.matvec, start, tolerance, rightmost=True)[0].real
    return max(value, radius / 100)


def _bulk_radii(
    others: sparse.csr_array, resolvent: Product, rng: np.random.Generator
) -> np.ndarray:
    """Roughly the modulus of the loop's second eigenvalue, at each probe.

    The first may be an outlier, as where inhibition dominates, which points away from the margin.
    It is taken up by one vector, and a second one is kept at right angles to that.
    """
    n, narrow = others.shape[0], others.astype(np.float32)
    vectors, growth = rng.standard_normal((n, 2, _PROBES)), []
    for _ in range(_POWER_STEPS):
        parts = vectors.astype(np.complex64).view(np.float32).reshape(n, -1)
        vectors = resolvent((narrow @ parts).view(np.complex64).reshape(vectors.shape))
        first, second = vectors[:, 0], vectors[:, 1]
        first /= np.linalg.norm(first, axis=0) + 1e-300
        second -= first * (first.conj() * second).sum(axis=0)
        second /= (length := np.linalg.norm(second, axis=0) + 1e-300)
        growth.append(np.log(length))
    return np.exp(np.mean(growth[_POWER_STEPS // 3 :], axis=0))
