"""The paper's swap refinement, which climbs the numerical abscissa ω = λ_max((A + Aᵀ) / 2)."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from .._spectral import spectral_bound
from .match import rank_edges
from .order import positions
from .placement import Placement

_STEPS, _STEPS_PER_START = 15, 3
_JITTER = 0.05  # of the number of edges: how far a restart moves each edge in the ranking


def refine_by_swaps(
    placement: Placement,
    ranking: np.ndarray,
    steps: int | None,
    rng: np.random.Generator,
    report: Callable[[str], object],
) -> np.ndarray:
    """Climb from ``ranking`` and from random shuffles of it, and keep the highest peak gain."""
    steps = _STEPS if steps is None else steps
    best, best_gain = ranking, placement.gain(ranking)
    current = ranking
    for step in range(steps):
        report(f"refining, step {step + 1} of {steps}")
        if step and step % _STEPS_PER_START == 0:
            noise = rng.normal(scale=_JITTER * ranking.size, size=ranking.size)
            current = rank_edges(positions(ranking) + noise)
        current = _climb(placement, current)
        if (gain := placement.gain(current)) > best_gain:
            best, best_gain = current, gain
    return best


def _climb(placement: Placement, ranking: np.ndarray) -> np.ndarray:
    """Sort-match against ∂ω/∂magnitude, or make as many of those swaps as stay stable."""
    rescaled = placement.rescaled(ranking)
    edges, dynamics = rescaled.edges, placement.dynamics
    matrix = edges.to_dense()
    leading = eigh(matrix + matrix.T, subset_by_index=[edges.n - 1] * 2)[1][:, 0]
    wanted = rank_edges(np.sign(edges.weights) * leading[edges.receivers] * leading[edges.senders])

    def stable(candidate: np.ndarray) -> bool:
        matched = placement.matched(candidate, rescaled.scale)
        return spectral_bound(matched, dynamics.discrete) < dynamics.boundary

    if stable(wanted):
        return wanted
    safe, unsafe = 0, ranking.size
    # Bisect the logarithm, and only roughly: each try costs an eigenvalue solve.
    while unsafe > max(safe + 1, 1.5 * safe):
        count = max(safe + 1, math.isqrt(max(safe, 1) * unsafe))
        safe, unsafe = (
            (count, unsafe) if stable(_swapped(ranking, wanted, count)) else (safe, count)
        )
    return _swapped(ranking, wanted, safe)


def _swapped(ranking: np.ndarray, wanted: np.ndarray, count: int) -> np.ndarray:
    """``ranking`` after the swaps that place the ``count`` largest magnitudes as ``wanted``."""
    holders, rank_of = ranking.tolist(), positions(ranking).tolist()
    for rank in range(ranking.size - 1, ranking.size - 1 - count, -1):
        edge, displaced = int(wanted[rank]), holders[rank]
        holders[rank_of[edge]], rank_of[displaced] = displaced, rank_of[edge]
        holders[rank], rank_of[edge] = edge, rank
    return np.array(holders)
