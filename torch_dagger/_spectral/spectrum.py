"""The spectral radius or abscissa of a matrix, one strong component at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._matrix.threads import threads_for
from .._support import warn_caller
from .arnoldi import NotConverged, Oscillating, estimate_radius
from .balance import balancing_factors
from .components import strong_components
from .iterative import iterative_abscissa, iterative_radius
from .mode import Mode
from .squaring import rightmost_by_squaring, squaring_pays
from .two_sided import TwoSided

DENSE_UNITS = 80  # LAPACK is the fastest solver up to here
ITERATIVE_UNITS = 400  # and up to here the next best, if the float32 solver gives up
FALLBACK_UNITS = 4096  # it stands in, up to here, where iteration fails

# From a block, a tolerance and whether to start afresh, to the leading eigenvalue.
Solver = Callable[[Edges, float, bool], complex]


def spectral_bound(edges: Edges, discrete: bool) -> float:
    """The spectral radius if ``discrete``, else the abscissa, from one solve."""
    return Spectrum(edges, discrete).bound(edges.weights)


def confirmed_bound(edges: Edges, discrete: bool) -> float:
    """The same from two solves, with a warning if they disagree."""
    spectrum = Spectrum(edges, discrete)
    while True:
        first, second = spectrum.bound(edges.weights), spectrum.recheck(edges.weights, 1e-7)
        if abs(first - second) <= 1e-5 * max(abs(first), spectrum.largest_entry() / 10):
            return first
        if not spectrum.stop_iterating():
            warn_caller(
                f"the spectral {'radius' if discrete else 'abscissa'} is uncertain: two solves "
                f"give {first:.6g} and {second:.6g}, as the eigenvalues of this matrix are too "
                "sensitive for float64"
            )
            return first


def stable_bound(edges: Edges, dynamics: Dynamics) -> float:
    """The radius or abscissa of a matrix that must be stable."""
    bound = spectral_bound(edges, dynamics.discrete)
    if bound >= dynamics.boundary - 1e-13 * abs(edges.diagonal.mean() - dynamics.boundary):
        raise ValueError(
            f"the matrix is not stable under dynamics={dynamics.name!r}: its {dynamics.measure} is "
            f"{bound:.6g} and must be below {dynamics.boundary:g}. An RNN weight needs "
            "dynamics='discrete' and a rate model or connectome dynamics='leaky'; if dynamics is "
            "right, scale the off-diagonal weights down"
        )
    return bound


class Spectrum:
    """Solves matrices with the pattern and diagonal of ``edges`` and proportional weights.

    To say that the matrix ``oscillates`` saves the time that it would take to find out.
    """

    def __init__(self, edges: Edges, discrete: bool, oscillates: bool = False) -> None:
        self._discrete, self._oscillates = discrete, oscillates
        self._rng = np.random.default_rng(0)
        self._solvers: dict[int, list[Solver]] = {}  # for each component, those not yet given up
        self._leaders: dict[int, complex] = {}  # of the components that the last solve took up
        component = strong_components(edges)
        self._limits = np.concatenate([[0], np.cumsum(np.bincount(component))])
        self._picks, self._blocks = _block_diagonal(edges, component)
        self.acyclic = not self._blocks.weights.size
        with threads_for(edges.dense_units):
            self._factors = None if self.acyclic else balancing_factors(self._blocks)
        self._blocks = self._balanced(edges.weights)

    def largest_weight(self) -> float:
        """The largest balanced weight on a cycle, which sets the size of rounding errors."""
        return float(max(self._blocks.weights.max(initial=0), -self._blocks.weights.min(initial=0)))

    def largest_entry(self, scale: float = 1.0) -> float:
        """The same with the weights scaled and the diagonal included."""
        return max(scale * self.largest_weight(), float(np.abs(self._blocks.diagonal).max()))

    def rough_radius(self) -> float:
        """Within a modest factor of the radius of the off-diagonal part."""
        with threads_for(self._blocks.dense_units), np.errstate(over="ignore", invalid="ignore"):
            off_diagonal = self._blocks.off_diagonal(self._blocks.weights.astype(np.float32))
            return estimate_radius(off_diagonal, self._rng) or self.largest_weight()

    def bound(self, weights: np.ndarray, tolerance: float = 1e-9) -> float:
        return self._bound(self._balanced(weights), tolerance, fresh=False)

    def recheck(self, weights: np.ndarray, tolerance: float) -> float:
        """A solve whose errors are independent of those before it."""
        return self._bound(self._balanced(weights), tolerance, fresh=True)

    def crossing(self, weights: np.ndarray, moving: np.ndarray, target: float) -> float | None:
        """Follow the rightmost eigenvalue of ``weights``, which were solved last, to ``target``.

        Returns the multiple of ``moving`` to add to the weights, or ``None`` if the eigenvalue is
        lost on the way. Another may have overtaken it by then.
        """
        if not self._leaders:
            return None
        index = max(self._leaders, key=lambda index: self._leaders[index].real)
        span = self._limits[index : index + 2].tolist()
        block, change = (_slice(self._balanced(values), *span) for values in (weights, moving))
        if not DENSE_UNITS < block.n <= FALLBACK_UNITS:
            return None
        with suppress(NotConverged), threads_for(block.n):
            return Mode(block, self._leaders[index], self._rng).crossing(change.adjacency(), target)
        return None

    def stop_iterating(self) -> bool:
        """Use LAPACK from now on, where it can be used. False if that changes nothing."""
        sizes = np.diff(self._limits)
        changed = [
            index
            for index, solvers in self._solvers.items()
            if solvers and sizes[index] <= FALLBACK_UNITS
        ]
        self._solvers |= {index: [] for index in changed}
        return bool(changed)

    def _balanced(self, weights: np.ndarray) -> Edges:
        picked = weights[self._picks]
        return self._blocks.with_weights(
            picked if self._factors is None else picked * self._factors
        )

    def _bound(self, blocks: Edges, tolerance: float, fresh: bool) -> float:
        self._leaders = {}
        own = self._measure(blocks.diagonal)
        sizes = np.diff(self._limits)
        if sizes.size == 1 and not self.acyclic:
            return self._solve(0, blocks, tolerance, fresh)
        best = own[self._limits[:-1][sizes == 1]].max(initial=-np.inf)
        # Gershgorin's discs spare most of a connectome's many small components a solve.
        reach = own + np.bincount(blocks.receivers, blocks.magnitudes, blocks.n)
        ceilings = np.maximum.reduceat(reach, self._limits[:-1])
        for index in sorted(np.flatnonzero(sizes > 1).tolist(), key=lambda i: -ceilings[i]):
            if ceilings[index] <= best:
                break
            block = _slice(blocks, *self._limits[index : index + 2].tolist())
            best = max(best, self._solve(index, block, tolerance, fresh))
        return float(best)

    @property
    def _measure(self) -> Callable[[Any], Any]:
        return np.abs if self._discrete else np.real

    def _solve(self, index: int, block: Edges, tolerance: float, fresh: bool) -> float:
        if block.weights.size == block.n and np.ptp(block.diagonal) == 0:
            return float(self._measure(_ring_eigenvalues(block)).max())
        # Tolerances are relative, so no iteration would converge on an abscissa near zero.
        shift = 0.0 if self._discrete else float(block.diagonal.mean())
        block = replace(block, diagonal=block.diagonal - shift)
        self._leaders[index] = self._leading_eigenvalue(index, block, tolerance, fresh) + shift
        return float(self._measure(self._leaders[index]))

    def _leading_eigenvalue(
        self, index: int, block: Edges, tolerance: float, fresh: bool
    ) -> complex:
        solvers = self._solvers.setdefault(index, self._iterative_solvers(block))
        while solvers:
            try:
                with threads_for(block.dense_units):
                    return solvers[0](block, tolerance, fresh)
            except Oscillating:
                solvers[:1] = self._solvers_for_oscillation(block)
            except NotConverged:
                del solvers[0]
        if block.n > FALLBACK_UNITS:
            raise RuntimeError(
                f"the eigensolver did not converge on a strong component of {block.n:,} units, "
                "as happens on ring-like patterns whose largest eigenvalues are nearly equal, and "
                f"the dense solver takes at most {FALLBACK_UNITS:,}; use a smaller network, or "
                "add a few long-range edges"
            )
        dense = block.to_dense()
        with threads_for(block.n):
            if fresh:
                # LAPACK would repeat its errors. A few times its own rounding shows their size.
                size = 8 * np.finfo(float).eps * norm(dense.ravel()) / block.n
                dense += size * self._rng.standard_normal(dense.shape)
            values = np.linalg.eigvals(dense)
        return complex(values[self._measure(values).argmax()])

    def _solvers_for_oscillation(self, block: Edges) -> list[Solver]:
        rng = self._rng
        solvers: list[Solver] = [TwoSided(False, rng, laps).solve for laps in (1, 6)]
        if squaring_pays(block):
            solvers[0] = lambda block, tolerance, _: rightmost_by_squaring(block, rng, tolerance)
        return solvers

    def _iterative_solvers(self, block: Edges) -> list[Solver]:
        rng, careful = self._rng, iterative_radius if self._discrete else iterative_abscissa
        if block.n <= DENSE_UNITS:
            return []
        solvers: list[Solver] = [TwoSided(self._discrete, rng).solve]
        if self._oscillates and squaring_pays(block):
            solvers = self._solvers_for_oscillation(block)
        if block.n > ITERATIVE_UNITS:
            solvers.append(lambda block, tolerance, _: careful(block.to_operator(), rng, tolerance))
        return solvers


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
