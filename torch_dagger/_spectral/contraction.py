"""The contraction margin, and the positive vector that proves it.

Let M hold the magnitudes of a matrix. For any positive d, the largest of (M·d)[i] / d[i] is an
upper bound on M's leading eigenvalue (Collatz and Wielandt), and equals it if d is the eigenvector.
It is a sum of positive terms, so rounding cannot spoil it, however d was found. Edges between
strong components move no eigenvalue and are left out. The entries of d can span hundreds of orders
of magnitude, so it is kept as its logarithm, the heights.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._matrix.convert import to_edges
from .._matrix.dynamics import Dynamics, get_dynamics
from .._matrix.edges import Edges, with_int32_indices
from .._matrix.threads import threads_for
from .._support import warn_caller
from .arnoldi import NotConverged, arnoldi
from .balance import balancing_heights, similarity_factors
from .components import strong_components

_TOLERANCE = 1e-9  # of the bound, beside its distance from the least entry of the diagonal
_SMALL_UNITS = 100  # components up to this size are factorised, all at once
_RESTARTS, _STEPS = 40, 30  # of Arnoldi's method
_SMOOTHING_STEPS = 8
_MAX_FACTORISATIONS = 100
_MAX_BAND_WORK = 1e11  # a dense block of 4,600 units


@dataclass(frozen=True, eq=False)
class Proof:
    heights: np.ndarray  # log d
    component: np.ndarray  # of each unit
    bounds: np.ndarray  # on the leading eigenvalue of each component's magnitudes
    converged: bool

    def ratios(self, receivers: np.ndarray, senders: np.ndarray) -> np.ndarray:
        """d[sender] / d[receiver] within a strong component, and 0 between two."""
        inside = self.component[receivers] == self.component[senders]
        with np.errstate(over="ignore"):
            return np.where(inside, np.exp(self.heights[senders] - self.heights[receivers]), 0)


def contraction_margin(matrix: Any, *, dynamics: str) -> float:
    """How far the network is inside the condition under which it cannot run away.

    If this is positive, any two trajectories under the same input converge, for every activation
    with a slope of at most 1, any time constants, and with any units silenced. If it is not, the
    network may be stable all the same: the condition takes no credit for inhibition.

    It is 1 − ρ(|W|), where ρ is the spectral radius. Under ``"continuous"`` the diagonal is the
    leak and keeps its sign, and the margin is minus the abscissa of the magnitudes. The value
    comes from a vector that proves it, so beyond rounding it never overstates the margin.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, of any size.
        dynamics: ``"continuous"``, ``"leaky"`` or ``"discrete"``, as in ``dagger``.

    Example:
        >>> round(contraction_margin([[0, -0.01], [25, 0]], dynamics="leaky"), 6)
        0.5
    """
    system = get_dynamics(dynamics)
    proof = prove_contraction(to_edges(matrix), system)
    if not proof.converged:
        warn_caller(
            "the search for the contraction margin did not converge, as on some very large "
            "lattices; the margin is at least the value returned, and may be larger"
        )
    return system.boundary - float(proof.bounds.max())


def own_magnitudes(diagonal: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """The diagonal of M. A leak always damps, but a self-loop passes through the activation."""
    return diagonal if dynamics.name == "continuous" else np.abs(diagonal)


def prove_contraction(edges: Edges, dynamics: Dynamics, hopeless: float = math.inf) -> Proof:
    """The least bounds that can be proved, except where they are certain to pass ``hopeless``."""
    own, component = own_magnitudes(edges.diagonal, dynamics), strong_components(edges)
    inside = component[edges.receivers] == component[edges.senders]
    parts = edges.receivers[inside], edges.senders[inside], edges.magnitudes[inside]
    loops = Edges(edges.n, *parts, own - own.min())
    sizes, heights, converged = np.bincount(component), np.zeros(edges.n), True
    small = ((sizes > 1) & (sizes <= _SMALL_UNITS))[component]
    groups = [small, *(component == large for large in np.flatnonzero(sizes > _SMALL_UNITS))]
    with threads_for(loops.dense_units), np.errstate(all="ignore"):
        for units in (np.flatnonzero(group) for group in groups if group.any()):
            block = loops if len(units) == edges.n else loops.among(units)
            renumbered = np.unique(component[units], return_inverse=True)[1]
            search = _Search(block, renumbered, hopeless - own.min())
            if not small[units[0]]:
                search.iterate()
            search.factorise()
            heights[units], converged = search.heights, converged and search.is_done
        bounds = _largest_of_each(component, _row_sums(_rescaled(loops, heights))) + own.min()
    return Proof(heights, component, bounds, converged)


class _Search:
    """Improves the heights of some strong components, whose diagonal is not negative.

    Each step works on the block as the heights so far rescale it, whose eigenvector is nearly
    constant. So the smallest entries of d end up as exact as the largest.
    """

    def __init__(self, block: Edges, component: np.ndarray, hopeless: float) -> None:
        self._block, self._component, self._hopeless = block, component, hopeless
        self._lower = np.zeros(component.max() + 1)  # bounds on each component's eigenvalue
        self._move_to(balancing_heights(block))

    @property
    def is_done(self) -> bool:
        is_tight = self._upper - self._lower <= 2 * _TOLERANCE * self._upper
        return bool((is_tight | (self._lower > self._hopeless)).all())

    def iterate(self) -> None:
        """Arnoldi's method on one component, which suits it if it is well connected."""
        for _ in range(_RESTARTS):
            if self.is_done:
                return
            matrix = self._scaled.to_operator() / self._upper[0]
            vector = np.ones(self._block.n)
            with suppress(NotConverged):
                *_, (basis, hessenberg, _) = arnoldi(matrix.__matmul__, vector, _STEPS)
                values, vectors = np.linalg.eig(hessenberg)
                vector = abs(vectors[:, values.real.argmax()].real @ basis)
            # The smallest entries are noise. Plain products mend them from their neighbours.
            vector = np.maximum(vector / vector.max(), 1e-12)
            for _ in range(_SMOOTHING_STEPS):
                vector = matrix @ vector + vector / 100
            self._move_to(self.heights + np.log(vector / vector.max()))

    def factorise(self) -> None:
        """Noda's inverse iteration, in turns with bisection, if the factors would be small enough.

        (σ − M)⁻¹·1 is positive just when σ is above the eigenvalue, and then it proves as much.
        """
        if self.is_done or _band_work(self._block) > _MAX_BAND_WORK:
            return
        for step in range(_MAX_FACTORISATIONS):
            nearly_upper = self._upper * (1 - _TOLERANCE)
            shifts = (self._lower + nearly_upper) / 2 if step % 3 == 2 else nearly_upper
            system = sparse.diags_array(shifts[self._component]) - self._scaled.to_sparse()
            try:
                vector = _solve_without_pivoting(system, np.ones(self._block.n))
            except RuntimeError:  # a shift is exactly an eigenvalue
                self._lower *= 0.99
                continue
            failed = np.bincount(self._component, ~((vector > 0) & (vector < np.inf))) > 0
            self._lower[failed] = np.maximum(self._lower, shifts)[failed]
            logs = np.log(np.where(failed[self._component], 1, vector))
            logs -= _largest_of_each(self._component, logs)[self._component]
            self._move_to(self.heights + logs)
            if self.is_done:
                return

    def _move_to(self, heights: np.ndarray) -> None:
        self.heights, self._scaled = heights, _rescaled(self._block, heights)
        sums = _row_sums(self._scaled)
        self._upper = _largest_of_each(self._component, sums)
        self._lower = np.maximum(self._lower, -_largest_of_each(self._component, -sums))


def _largest_of_each(component: np.ndarray, values: np.ndarray) -> np.ndarray:
    largest = np.full(component.max() + 1, -np.inf)
    np.maximum.at(largest, component, values)
    return largest


def _rescaled(edges: Edges, heights: np.ndarray) -> Edges:
    return edges.with_weights(edges.weights * similarity_factors(edges, heights))


def _row_sums(edges: Edges) -> np.ndarray:
    return edges.diagonal + np.bincount(edges.receivers, edges.weights, edges.n)


def _band_work(block: Edges) -> float:
    """Roughly the operations that a factorisation takes."""
    place = np.argsort(reverse_cuthill_mckee(block.adjacency()))
    return block.n * float(abs(place[block.receivers] - place[block.senders]).max()) ** 2


def _solve_without_pivoting(system: sparse.sparray, values: np.ndarray) -> np.ndarray:
    """With no positive entry off the diagonal, this keeps even the smallest entries exact."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return splu(with_int32_indices(system).tocsc(), diag_pivot_thresh=0, **options).solve(values)
