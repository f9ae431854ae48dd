"""Measures of the weights themselves, whatever the dynamics."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.special
from numpy.typing import ArrayLike

from .._algorithm import order as ordering
from .._matrix.convert import to_edges
from .._matrix.dense import to_dense


def backward_fraction(matrix: Any, order: ArrayLike | None = None) -> float:
    """The fraction of the off-diagonal magnitude on edges that point against ``order``.

    ``order`` lists the units, sources first, as ``Result.order`` does. By default it is the
    greedy order of this matrix, so that an acyclic network gives 0. That order is a heuristic, and
    takes no account of inputs and outputs.
    """
    edges = to_edges(matrix)
    units = ordering.find_order(edges) if order is None else ordering.checked_order(order, edges.n)
    return ordering.backward_fraction(edges, units) if edges.weights.size else 0.0


def w2_distance(first: Any, second: Any) -> float:
    """The Wasserstein-2 distance between two matrices' distributions of edge magnitudes.

    Zeros and the diagonal are no edges. The matrices may differ in size and in edge count.
    """
    a, b = (np.sort(to_edges(matrix).magnitudes) for matrix in (first, second))
    if not a.size or not b.size:
        raise ValueError("both matrices need at least one non-zero entry off the diagonal")
    # The steps of both quantile functions, in units of 1 / (a.size · b.size).
    steps = np.union1d(np.arange(a.size + 1) * b.size, np.arange(b.size + 1) * a.size)
    gaps = a[steps[:-1] // b.size] - b[steps[:-1] // a.size]
    return float(np.sqrt(np.average(gaps**2, weights=np.diff(steps))))


def effective_rank(matrix: Any) -> float:
    """exp(−Σ pₖ ln pₖ), where pₖ = σₖ² / Σσ² and the σ are the singular values.

    >>> round(effective_rank(np.diag([3.0, 3.0, 0.0])), 6)
    2.0
    """
    singular_values = scipy.linalg.svdvals(to_dense(matrix))
    if singular_values[0] == 0:
        return 0.0
    energy = (singular_values / singular_values[0]) ** 2
    return float(np.exp(scipy.special.entr(energy / energy.sum()).sum()))
