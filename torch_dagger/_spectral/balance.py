"""Diagonal similarity that evens out a matrix's entries and leaves its eigenvalues alone.

DAGGER's matrices are as far from normal as it can make them, which is the worst case for an
eigensolver. Most of that is a diagonal similarity, and is undone here first.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._matrix.edges import Edges, cache_friendly

_MAX_SWEEPS = 300


def balancing_factors(edges: Edges) -> np.ndarray:
    """A factor d[sender] / d[receiver] for each edge. Every edge must lie on a cycle."""
    magnitudes = edges.magnitudes
    start = None
    if edges.weights.size < 0.6 * edges.n**2 or edges.n <= 200:
        with np.errstate(over="ignore"):
            levelled = _levelling_factors(edges, np.log(magnitudes))
            if (levelled * magnitudes).sum() < magnitudes.sum():
                start, magnitudes = levelled, levelled * magnitudes
    scales = _osborne_scales(cache_friendly(edges.adjacency(magnitudes)))
    factors = scales[edges.senders]
    factors /= scales[edges.receivers]
    return factors if start is None else factors * start


def _levelling_factors(edges: Edges, logs: np.ndarray) -> np.ndarray:
    """Least squares on the log magnitudes.

    Along rings and bands a tiny imbalance at each unit compounds to a huge one, which local sweeps
    (LAPACK's too) never see. This solves for all units at once, and is exact on both.
    """
    links = cache_friendly(edges.adjacency(np.ones(logs.size)))
    reverse = links.T
    received, sent = links @ np.ones(edges.n), reverse @ np.ones(edges.n)
    degree = np.maximum(received + sent, 1)
    excess = np.bincount(edges.receivers, logs, edges.n) - np.bincount(edges.senders, logs, edges.n)
    # Without the mean, rounding in a constant could pass for an imbalance.
    excess -= logs.mean() * (received - sent)
    laplacian = LinearOperator(
        links.shape, lambda x: degree * x - links @ x - reverse @ x, dtype=float
    )
    heights, _ = cg(
        laplacian, excess, rtol=1e-4, atol=1e-6, maxiter=5000, M=sparse.diags_array(1 / degree)
    )
    return np.exp(heights[edges.senders] - heights[edges.receivers])


def _osborne_scales(magnitudes: sparse.sparray) -> np.ndarray:
    """Osborne's iteration on all units at once, at half step so that it cannot oscillate."""
    scales, reverse = np.ones(magnitudes.shape[0]), magnitudes.T
    for _ in range(_MAX_SWEEPS):
        received, sent = magnitudes @ scales / scales, reverse @ (1 / scales) * scales
        imbalance = np.log(received + 1e-300) - np.log(sent + 1e-300)
        if np.abs(imbalance).max() < 0.7:
            break
        scales *= np.exp(imbalance / 4)
    return scales
