"""Random signed sparse matrices: those of the paper's experiments, and nulls for a given one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ._algorithm.pipeline import rescale_only
from ._matrix.convert import from_edges, to_edges
from ._matrix.edges import Edges
from ._support import choice, non_negative, warn_caller, whole_number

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
_ROUNDING = 1e-6  # by which the two halves of a symmetric matrix may differ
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
        excitatory: for Dale's law, the fraction of units whose outgoing edges are all positive.
            They come first, and the others' edges are negative and stronger by the ratio of the two
            counts, so that the inputs balance. By default each edge's sign is a coin toss.
        margin: how far left of zero the rightmost eigenvalue lies.
        seed: a seed or a NumPy generator; by default each call differs.

    Example:
        >>> random_substrate(200, excitatory=0.8, seed=0).shape
        (200, 200)
    """
    n = whole_number("n", n)
    for name, share in ("density", density), ("excitatory", excitatory):
        if share is not None and non_negative(name, share) > 1:
            raise ValueError(f"{name} is a fraction, from 0 to 1; got {share}")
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

    A symmetric pattern stays symmetric. If the weights are symmetric too, as those of gap junctions
    are, they stay so: they are shuffled among all the connections, and not within each column.
    """
    edges, rng = to_edges(matrix), np.random.default_rng(seed)
    reverse = edges.adjacency().T.tocsr()
    undirected = np.array_equal(reverse.indices, edges.senders) and np.array_equal(
        reverse.indptr, edges.adjacency().indptr
    )
    taken = edges.senders < edges.receivers if undirected else slice(None)
    senders, receivers = _swapped(edges, taken, undirected, rng)
    if undirected:
        senders, receivers = np.append(senders, receivers), np.append(receivers, senders)
    if undirected and np.allclose(reverse.data, edges.weights, rtol=_ROUNDING, atol=0):
        weights = np.tile(rng.permutation(edges.weights[taken]), 2)
    else:
        # The edges lie in random order, so a stable sort deals each sender's weights out afresh.
        weights, by_sender = np.empty(senders.size), edges.senders.argsort(kind="stable")
        weights[senders.argsort(kind="stable")] = edges.weights[by_sender]
    null = to_edges(sparse.coo_array((weights, (receivers, senders)), shape=(edges.n, edges.n)))
    return from_edges(replace(null, diagonal=edges.diagonal), matrix)


def _swapped(
    edges: Edges, taken: np.ndarray | slice, undirected: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The senders and receivers of the edges ``taken``, after all swaps and in random order."""
    # Swaps that are tried together get in each other's way, the more so the denser the pattern.
    degrees = np.bincount(edges.senders), np.bincount(edges.receivers)
    out_of, into = (np.square(degree, dtype=float).sum() for degree in degrees)
    crowding = out_of * into / max(edges.weights.size, 1) ** 3
    share_per_round = 0.05 / np.clip(crowding, 0.055, 1)
    senders, receivers, moved = edges.senders[taken], edges.receivers[taken], 0
    count = senders.size
    for _ in range(round(2 * _TRIES_PER_EDGE / share_per_round)):
        order, pairs = rng.permutation(count), rng.binomial(count // 2, share_per_round)
        senders, receivers = senders[order], receivers[order]
        if undirected:  # either end may be the one that is swapped
            flip = rng.random(count) < 0.5
            senders, receivers = np.where(flip, (receivers, senders), (senders, receivers))
        moved += _swap_receivers_(senders, receivers, pairs, edges.n, undirected)
    if not moved:
        warn_caller("no two edges could swap their receivers, so the pattern is as it was")
    return senders, receivers


def _swap_receivers_(
    senders: np.ndarray, receivers: np.ndarray, pairs: int, n: int, undirected: bool
) -> int:
    """Try to swap edge k with edge k + ``pairs``, for each k below that. Returns how many did.

    A swap goes ahead if none of its two old and two new edges occurs again among all the old and
    new ones. A second call would then undo the first, so no pattern is favoured over another.
    """

    def keys_of(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        if undirected:
            starts, ends = np.minimum(starts, ends), np.maximum(starts, ends)
        return starts.astype(np.int64) * n + ends

    starts, ends = senders[: 2 * pairs].reshape(2, -1), receivers[: 2 * pairs].reshape(2, -1)
    repeated = _repeated(np.append(keys_of(starts, ends[::-1]), keys_of(senders, receivers)))
    blocked = repeated[: 4 * pairs].reshape(4, -1).any(0) | (starts == ends[::-1]).any(0)
    ends[:] = np.where(blocked, ends, ends[::-1])
    return pairs - blocked.sum()


def _repeated(keys: np.ndarray) -> np.ndarray:
    """Whether each key occurs more than once, or, rarely, shares its hash with another."""
    # A plain sort is several times as fast as argsort, so each key's index rides below its hash.
    index_mask = 2 ** keys.size.bit_length() - 1
    tagged = np.sort(keys * _SCRAMBLE & ~index_mask | np.arange(keys.size))
    twins = np.flatnonzero(np.diff(tagged | index_mask) == 0)
    repeated = np.zeros(keys.size, bool)
    repeated[tagged[twins] & index_mask] = repeated[tagged[twins + 1] & index_mask] = True
    return repeated
