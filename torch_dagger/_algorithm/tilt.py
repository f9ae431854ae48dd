"""Spread the sorted magnitudes: m′ = m · exp(β · profile(q)), q being the quantile of m.

Every profile rises by 1 from q = 0 to q = 1, so β is always the log of the factor by which the
ratio of the largest to the smallest magnitude grows, and is 0 at the median, which is kept.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._matrix.edges import Edges
from .._matrix.precision import PrecisionError
from .._support import choice

PROFILES: dict[str, Callable[..., np.ndarray]] = {
    "exponential": lambda q: q,
    "polynomial": lambda q: -((1 - q) ** 3),
    "rbf": lambda q: np.expm1(-8 * q**2) / math.expm1(-8),
    "hinge": lambda q: 0.9 * np.minimum(q / 0.4, 1) + 0.1 * q,
}


def sorted_magnitudes(edges: Edges) -> np.ndarray:
    magnitudes = edges.magnitudes
    with np.errstate(over="ignore"):
        narrow = magnitudes.astype(np.float32)  # which sorts twice as fast
    exact = narrow if np.array_equal(narrow, magnitudes) else magnitudes
    exact.sort()
    return exact.astype(float, copy=False)


def start_sorting(edges: Edges) -> Callable[[], np.ndarray]:
    """What gives the sorted magnitudes. Millions of them are sorted meanwhile, on another core."""
    if edges.weights.size < 1_000_000:
        return partial(sorted_magnitudes, edges)
    pool = ThreadPoolExecutor(1)
    sorting = pool.submit(sorted_magnitudes, edges)
    pool.shutdown(wait=False)
    return sorting.result


def tilt_magnitudes(
    magnitudes: np.ndarray, beta: float, tilt: str | Callable[..., Any]
) -> np.ndarray:
    """The tilted version of sorted ``magnitudes``, also sorted."""
    if callable(tilt):
        tilted = np.asarray(tilt(magnitudes.copy(), beta), dtype=float)
        if tilted.shape != magnitudes.shape or not (np.isfinite(tilted) & (tilted > 0)).all():
            raise ValueError(f"tilt must return {magnitudes.size} finite magnitudes above zero")
        return np.sort(tilted)
    profile = choice("tilt", tilt, PROFILES)
    if magnitudes.size < 2:
        return magnitudes
    tilted = profile(np.linspace(0, 1, magnitudes.size))
    tilted -= profile(0.5)
    tilted *= beta
    with np.errstate(over="ignore"):
        np.exp(tilted, out=tilted)
        tilted *= magnitudes
    if tilted[0] == 0 or tilted[-1] == np.inf:
        raise PrecisionError(f"beta={beta:g} makes the weights overflow or underflow; lower beta")
    return tilted


def sorted_w2(first: np.ndarray, second: np.ndarray) -> float:
    # SciPy's norm scales as it goes, so that huge weights do not overflow when squared.
    return (
        float(norm(first - second, check_finite=False)) / math.sqrt(first.size)
        if first.size
        else 0.0
    )


def beta_for_budget(magnitudes: np.ndarray, budget: float, tilt: str | Callable[..., Any]) -> float:
    """The β whose tilt moves the sorted ``magnitudes`` by ``budget`` in W₂."""
    from scipy.optimize import brentq  # a third of the command line's start-up, if imported first

    def spent(beta: float) -> float:
        return sorted_w2(tilt_magnitudes(magnitudes, beta, tilt), magnitudes)

    if spent(0.0) > budget:
        raise ValueError(f"this tilt spends {spent(0.0):.4g} even at beta=0; raise the budget")
    reached = 0.0
    for upper in 2.0 ** np.arange(11):
        try:
            reached = spent(upper)
        except PrecisionError:
            break
        if reached >= budget:
            return float(brentq(lambda beta: spent(beta) - budget, 0, upper, xtol=1e-14))
    raise ValueError(
        f"budget={budget:g} is out of reach: this tilt moves these magnitudes by up to "
        f"{reached:.4g}; lower the budget"
    )
