"""Random signed sparse matrices: those of the paper's experiments, and nulls for a given one."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ._algorithm.pipeline import rescale_only
from ._matrix.convert import from_edges, to_edges
from ._support import choice, non_negative, warn_caller

__all__ = ["DISTRIBUTIONS", "random_substrate", "rewired"]

_SAMPLERS: dict[str, Callable[..., np.ndarray]] = {
    "lognormal-0.4": lambda rng, count: rng.lognormal(-0.5, 0.4, count),
    "lognormal-0.8": lambda rng, count: rng.lognormal(-0.5, 0.8, count),
    "lognormal-1.5": lambda rng, count: rng.lognormal(-0.5, 1.5, count),
    "uniform": lambda rng, count: rng.uniform(0.1, 1.1, count),
    "exponential": lambda rng, count: rng.exponential(1.0, count),
}
DISTRIBUTIONS = tuple(_SAMPLERS)
_TRIES_PER_EDGE = 10
_SCRAMBLE = 0x61C8864680B583EB  # 2⁶⁴ over the square of the golden ratio, for Fibonacci hashing


def random_substrate(
    n: int,
    density: float = 0.18,
    *,
    distribution: str = "lognormal-0.8",
    excitatory: float | None = None,
    margin: float = 0.03,
    seed: int | np.random.Generator | None = None,
) -> np.ndarray:
    """A random matrix with diagonal −1, rescaled to a spectral abscissa of −``margin``.

    Args:
        n: the number of units.
        density: the chance that each off-diagonal entry is an edge.
        distribution: of the magnitudes; one of :data:`DISTRIBUTIONS`.
        excitatory: for Dale's law, the share of units whose outgoing edges are all positive. They
            come first, and the others' edges are negative and stronger by the ratio of the two
            counts, so that the inputs balance. By default each edge's sign is a coin toss.
        margin: how far left of zero the rightmost eigenvalue lies.
        seed: a seed or a NumPy generator; by default each call differs.

    Example:
        >>> random_substrate(200, excitatory=0.8, seed=0).shape
        (200, 200)
    """
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a whole number of at least 1, got {n!r}")
    for name, share in ("density", density), ("excitatory", excitatory):
        if share is not None and non_negative(name, share) > 1:
            raise ValueError(f"{name} is a share, from 0 to 1; got {share}")
    sample = choice("distribution", distribution, _SAMPLERS)
    rng = np.random.default_rng(seed)
    present = rng.random((n, n)) < density
    matrix = np.zeros((n, n))
    matrix[present] = sample(rng, present.sum())
    if excitatory is None:
        matrix[present] *= rng.choice([-1.0, 1.0], present.sum())
    else:
        count = round(excitatory * n)
        matrix[:, count:] *= -count / (n - count) if 0 < count < n else -1
    np.fill_diagonal(matrix, -1.0)
    return rescale_only(matrix, margin=margin).matrix


def rewired(matrix: Any, *, seed: int | np.random.Generator | None = None) -> Any:
    """A null for ``matrix``, of the same kind: its edges, with their receivers swapped at random.

    Each unit keeps its in-degree, its out-degree, its diagonal entry, and the signed weights that
    it sends (its column). No self-loop or repeated edge is made. Ten swaps are tried for each edge.
    Without a ``seed`` each call differs.
    """
    edges, rng = to_edges(matrix), np.random.default_rng(seed)
    senders, receivers, count, moved = edges.senders, edges.receivers, edges.weights.size, 0
    # Swaps that are tried together get in each other's way, the more so the denser the pattern.
    out_of, into = (np.square(np.bincount(end), dtype=float).sum() for end in (senders, receivers))
    share = 0.05 / np.clip(out_of * into / max(count, 1) ** 3, 0.055, 1)
    for _ in range(round(2 * _TRIES_PER_EDGE / share)):
        order, pairs = rng.permutation(count), rng.binomial(count // 2, share)
        senders, receivers = senders[order], receivers[order]
        moved += _swap_receivers_(senders, receivers, pairs, edges.n)
    if not moved:
        warn_caller("no two edges could swap their receivers, so the pattern is as it was")
    # The edges lie in random order, so a stable sort deals each sender's weights out afresh.
    weights = np.empty(count)
    weights[senders.argsort(kind="stable")] = edges.weights[edges.senders.argsort(kind="stable")]
    null = to_edges(sparse.coo_array((weights, (receivers, senders)), shape=(edges.n, edges.n)))
    return from_edges(replace(null, diagonal=edges.diagonal), matrix)


def _swap_receivers_(senders: np.ndarray, receivers: np.ndarray, pairs: int, n: int) -> int:
    """Try to swap edge k with edge k + ``pairs``, for each k below that. Returns how many did.

    A swap goes ahead if none of its two old and two new edges occurs again among all the old and
    new ones. A second call would then undo the first, so no pattern is favoured over another.
    """
    rows = senders.astype(np.int64) * n
    starts, ends = rows[: 2 * pairs].reshape(2, -1), receivers[: 2 * pairs].reshape(2, -1)
    keys = np.append(starts + ends[::-1], rows + receivers)
    # A hash above each edge's place, since a plain sort is several times as fast as argsort.
    place = 2 ** keys.size.bit_length() - 1
    keys = np.sort(keys * _SCRAMBLE & ~place | np.arange(keys.size))
    twins = np.flatnonzero(np.diff(keys | place) == 0)
    repeated = np.zeros(keys.size, bool)
    repeated[keys[twins] & place] = repeated[keys[twins + 1] & place] = True
    blocked = repeated[: 4 * pairs].reshape(4, -1).any(0) | (starts // n == ends[::-1]).any(0)
    ends[:] = np.where(blocked, ends, ends[::-1])
    return pairs - blocked.sum()
