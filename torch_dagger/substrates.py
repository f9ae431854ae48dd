"""Random signed sparse matrices, as in the paper's experiments."""

from collections.abc import Callable
from numbers import Integral

import numpy as np

from ._algorithm.pipeline import rescale_only
from ._support import choice, non_negative

__all__ = ["DISTRIBUTIONS", "random_substrate"]

_SAMPLERS: dict[str, Callable[..., np.ndarray]] = {
    "lognormal-0.4": lambda rng, count: rng.lognormal(-0.5, 0.4, count),
    "lognormal-0.8": lambda rng, count: rng.lognormal(-0.5, 0.8, count),
    "lognormal-1.5": lambda rng, count: rng.lognormal(-0.5, 1.5, count),
    "uniform": lambda rng, count: rng.uniform(0.1, 1.1, count),
    "exponential": lambda rng, count: rng.exponential(1.0, count),
}
DISTRIBUTIONS = tuple(_SAMPLERS)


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
