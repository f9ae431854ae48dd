"""An orthogonal matrix inside any pattern: rings along its own edges. Not in the paper.

Under Dale's law two columns are orthogonal only if they share no receiver, so the orthogonal
matrices are the signed permutations. With the diagonal d, a ring's eigenvalues solve

    ∏ (λ − dᵢ) = ± ∏ linkᵢ,

and on the edge of the stable region the left side is smallest where λ is real. That gives the
links in closed form. The other edges B move no eigenvalue across a contour on which
‖B‖·‖(λ − rings)⁻¹‖ < 1, so the margin holds with no eigensolver. The tilt is a similarity.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._matrix.convert import from_edges, precision_of, to_edges
from .._matrix.dynamics import Dynamics, get_dynamics
from .._matrix.edges import Edges
from .._matrix.precision import Precision
from .._support import non_negative, warn_caller
from .cover import Cover, find_rings
from .pipeline import Result
from .rescale import check_diagonal
from .tilt import sorted_w2

RING_BETA, RING_MARGIN = 0.0, 1e-4
# The most of the margin that the other edges are given.
_SHARE = 0.01


def dagger_ring(
    matrix: Any,
    beta: float = RING_BETA,
    *,
    dynamics: str = "continuous",
    margin: float = RING_MARGIN,
    cover: Cover = "long",
) -> Result:
    """:func:`torch_dagger.init.dagger_ring_` for a matrix of any kind, sparse ones included.

    ``matrix`` and ``dynamics`` are as in :func:`dagger`, and the matrix is left unchanged. In the
    result, ``order`` lists the units ring by ring, the longest first, and then those on no ring.
    Nothing is rescaled, so ``scale`` is 1 and ``budget`` equals ``w2``.

    Example:
        >>> pattern = sparse.csr_array(1 - np.eye(4))
        >>> ring = dagger_ring(pattern, dynamics="discrete").matrix.toarray()
        >>> np.allclose(ring.T @ ring, np.eye(4), atol=1e-3)
        True
    """
    edges = to_edges(matrix)
    ringed, rings = ring_edges(edges, beta, dynamics, margin, cover, precision_of(matrix))
    covered = np.concatenate(rings)
    order = np.concatenate([covered, np.setdiff1d(np.arange(edges.n), covered)])
    w2 = sorted_w2(np.sort(ringed.magnitudes), np.sort(edges.magnitudes))
    return Result(from_edges(ringed, matrix), order, 1.0, float(beta), w2, w2)


def ring_edges(
    edges: Edges, beta: float, dynamics: str, margin: float, cover: str, precision: Precision
) -> tuple[Edges, list[np.ndarray]]:
    """The new weights, as ``precision`` stores them, and the units of each ring."""
    beta, system = non_negative("beta", beta), get_dynamics(dynamics)
    check_diagonal(edges.diagonal, system, margin)
    rings = find_rings(edges, cover)
    if not rings:
        raise ValueError(
            f"the pattern has no cycle{' of positive edges' * (cover == 'positive')} to make a "
            "ring from; check the mask and the signs, or use dagger_path_, which needs none"
        )
    links = _Links.along(rings, edges, system, margin)
    heights = np.zeros(edges.n)
    for ring in rings:
        heights[ring] = beta * (np.arange(len(ring)) / len(ring) - 0.5)

    limit = precision.tolerances(margin)[1]
    aim = min(_SHARE * margin, limit / 2)

    def row_sum(magnitudes: np.ndarray) -> float:
        magnitudes[links.places] = 0
        return (edges.adjacency(magnitudes) @ np.ones(edges.n)).max()

    # A result out of range is refused below, by what it does to the weights.
    with np.errstate(all="ignore"):
        magnitudes = edges.magnitudes
        if largest := row_sum(magnitudes):
            magnitudes *= links.room(edges.diagonal, system, margin, aim) / largest
        magnitudes[links.places] = links.sizes
        tilt = np.exp(heights[edges.receivers] - heights[edges.senders]) if beta else 1.0
        magnitudes *= tilt
        resolution, smallest = _limits(precision)
        closed = [_round_along(magnitudes[part], precision, resolution) for part in links.by_ring]
        np.maximum(magnitudes, smallest, out=magnitudes)
        magnitudes[links.places] = np.concatenate(closed)
        magnitudes = precision.store(magnitudes)
        if not row_sum(magnitudes / tilt) <= links.room(edges.diagonal, system, margin, limit):
            raise ValueError(
                f"{precision.name} cannot hold edges as weak as margin={margin:g} needs beside "
                "the ring; use a wider type, raise the margin, lower beta or zero the diagonal"
            )
    if (covered := links.places.size) < edges.n:
        warn_caller(
            f"cycles{' of positive edges' * (cover == 'positive')} can cover only {covered:,} of "
            f"the {edges.n:,} units, and the longest ring has {len(rings[0]):,}; the other units "
            "start with weak edges alone"
        )
    return edges.with_magnitudes(magnitudes), rings


@dataclass(frozen=True, eq=False)
class _Links:
    """The edges of the rings before the tilt. Each ring's closing link is its last."""

    by_ring: list[np.ndarray]  # places in the edge list
    places: np.ndarray
    sizes: np.ndarray
    matrix: sparse.csr_array

    @classmethod
    def along(
        cls, rings: list[np.ndarray], edges: Edges, system: Dynamics, margin: float
    ) -> "_Links":
        senders = np.concatenate(rings)
        receivers = np.concatenate([np.roll(ring, -1) for ring in rings])
        keys = edges.receivers.astype(np.int64) * edges.n + edges.senders
        places = keys.searchsorted(receivers.astype(np.int64) * edges.n + senders)
        ends = np.cumsum([len(ring) for ring in rings])[:-1]
        target, own = system.target(margin), edges.diagonal[receivers]
        sizes = target - own
        if system.discrete:
            # Equal links, as the ring has to suit λ = target and λ = −target at once.
            for part, d in zip(np.split(sizes, ends), np.split(own, ends), strict=True):
                part[:] = np.exp(min(np.log(target - d).mean(), np.log(target + d).mean()))
        matrix = sparse.csr_array((sizes, (receivers, senders)), shape=(edges.n, edges.n))
        return cls(np.split(places, ends), places, sizes, matrix)

    def room(self, diagonal: np.ndarray, system: Dynamics, margin: float, slack: float) -> float:
        """The sum of a row's other edges that moves no eigenvalue ``slack`` past the margin."""
        contour, ones = system.target(margin) + slack, np.ones(len(diagonal))
        norms = [
            np.abs(spsolve(sparse.diags_array(contour - side * diagonal) - self.matrix, ones)).max()
            for side in ((1, -1) if system.discrete else (1,))
        ]
        return 1 / max(norms)


def _limits(precision: Precision) -> tuple[float, float]:
    """The gap above 1, and the smallest positive number."""
    powers = np.ldexp(1.0, -np.arange(1075))
    return powers[precision.round(1 + powers) > 1][-1], powers[precision.round(powers) > 0][-1]


def _round_along(links: np.ndarray, precision: Precision, resolution: float) -> np.ndarray:
    """Pass each rounding error to the next link, so that their product holds and never rises."""
    links[-1] *= 1 - resolution
    carried = 1.0
    for place, wanted in enumerate(links):
        links[place] = precision.round(np.array([wanted * carried]))[0]
        carried *= wanted / links[place]
    return links
