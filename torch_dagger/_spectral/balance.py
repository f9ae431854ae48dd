"""Diagonal similarity that evens out a matrix's entries and leaves its eigenvalues alone.

DAGGER's matrices are as far from normal as it can make them, which is the worst case for an
eigensolver. Most of that is a diagonal similarity, and is undone here first, by the heights h that
minimise the sum of the flows |W[i, j]|·exp(h[j] − h[i]). That sum is convex. Local sweeps, LAPACK's
too, stop at a small imbalance at each unit, which compounds along a lattice to a huge one; Newton's
method sees all units at once.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg

from .._matrix.edges import Edges

_MAX_ROUNDS, _SWEEPS = 100, 12
_HARMLESS = 3.0  # a range of heights that costs the eigensolvers about one digit
_RIDGE = 1e-12
_MAX_BAND_WORK = 2e9


def balancing_factors(edges: Edges) -> np.ndarray | None:
    """A factor for each edge, or ``None`` if none is needed. Every edge must lie on a cycle."""
    heights = balancing_heights(edges)
    return similarity_factors(edges, heights) if heights.any() else None


def balancing_heights(edges: Edges) -> np.ndarray:
    magnitudes = flows = edges.magnitudes
    heights = np.zeros(edges.n)
    for round_ in range(_MAX_ROUNDS):
        network = edges.off_diagonal(flows)
        scales, even = _sweep(network)
        step = _newton_step(network, scales)
        heights += np.log(scales)
        # Among more units, a few outliers that harm nothing stretch the range further.
        done = even and np.ptp(step) <= max(_HARMLESS, 0.6 * np.log(edges.n))
        if done and not round_ and np.ptp(heights) <= _HARMLESS:
            return np.zeros(edges.n)
        if done:
            break
        heights += step * _step_length(magnitudes * similarity_factors(edges, heights), edges, step)
        flows = magnitudes * similarity_factors(edges, heights)
    return heights


def similarity_factors(edges: Edges, heights: np.ndarray) -> np.ndarray:
    drops = heights[edges.senders]
    drops -= heights[edges.receivers]
    return np.exp(drops, out=drops)


def _sweep(network: Any) -> tuple[np.ndarray, bool]:
    """Osborne's iteration on all units at once, at half step so that it cannot oscillate."""
    scales, reverse = np.ones(network.shape[0]), network.T
    for _ in range(_SWEEPS):
        received, sent = network @ scales / scales, reverse @ (1 / scales) * scales
        imbalance = np.log(received + 1e-300) - np.log(sent + 1e-300)
        if np.abs(imbalance).max() < 0.7:
            return scales, True
        scales *= np.exp(imbalance.clip(-40, 40) / 4)
    return scales, False


def _newton_step(network: Any, scales: np.ndarray) -> np.ndarray:
    """The Hessian is the Laplacian of the flows. It is solved with its diagonal scaled to 1."""
    reverse = network.T
    received, sent = network @ scales / scales, reverse @ (1 / scales) * scales
    unit = (received + sent + 1e-300) ** -0.5
    left, right, excess = unit / scales, unit * scales, unit * (received - sent)
    laplacian = LinearOperator(
        network.shape,
        lambda x: (
            (1 + _RIDGE) * x - left * (network @ (right * x)) - right * (reverse @ (left * x))
        ),
        dtype=float,
    )
    negligible = 1e-9 * np.sqrt(received.sum())
    # A well-connected network needs only a few products, and a lattice has a narrow band.
    few = 40 + len(scales) // 1000
    step, unfinished = cg(laplacian, excess, rtol=1e-2, atol=negligible, maxiter=few)
    if unfinished:
        links = sparse.diags_array(left) @ sparse.csr_array(network) @ sparse.diags_array(right)
        exact = _solve_banded(sparse.csr_array(links + links.T), excess)
        # An unfinished step still descends, and any heights at all keep the eigenvalues.
        step = cg(laplacian, excess, step, rtol=1e-3, maxiter=2000)[0] if exact is None else exact
    return unit * step


def _solve_banded(links: sparse.csr_array, excess: np.ndarray) -> np.ndarray | None:
    """(I − links)⁻¹·excess, if some order of the units makes that cheap."""
    place = np.argsort(order := reverse_cuthill_mckee(links, symmetric_mode=True))
    entries = links.tocoo()
    columns, depths = place[entries.col], place[entries.row] - place[entries.col]
    width = int(depths.max(initial=0)) + 1
    if len(order) * width**2 > _MAX_BAND_WORK:
        return None
    band, below = np.zeros((width, len(order))), depths > 0
    band[0] = 1 + _RIDGE
    band[depths[below], columns[below]] = -entries.data[below]
    return solveh_banded(band, excess[order], lower=True, check_finite=False)[place]


def _step_length(flows: np.ndarray, edges: Edges, step: np.ndarray) -> float:
    """The first of 1, ½, ¼, … that lowers the sum of the flows."""
    with np.errstate(over="ignore"):
        for length in 0.5 ** np.arange(30):
            if flows @ similarity_factors(edges, length * step) <= flows.sum():
                return float(length)
    return 0.0
