"""Gradient-guided placement of the magnitudes (not in the paper).

Each edge holds a real number, and the magnitudes are sort-matched to those numbers. A step moves
them along the gradient of log ‖E(T)‖, E being the propagator, as far as it can without pushing any
of the leading eigenvalues past the margin, to first order. That is a small quadratic programme,
whose dual is non-negative least squares. The scale c is one more variable in it, so that pulling
the eigenvalues in is worth as much as the larger c that it allows.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, norm, solve_triangular

from .._matrix.precision import PrecisionError
from .._spectral import spectral_bound
from .match import rank_edges
from .order import positions
from .placement import Placement
from .rescale import rescale_edges
from .sensitivity import Linearisation, Sensitivity

_STEPS = 150
_RATE = 0.006  # the first step's size, as a share of the whole ranking
_MOMENTUM = 0.8
# The search stops raising c once the weights are this much larger than those of the input at the
# same margin. Any more would be gain bought with W₂, which is what β is for.
_MAX_GROWTH = 1.25


def refine_by_gradient(
    placement: Placement,
    ranking: np.ndarray,
    steps: int | None,
    rng: np.random.Generator,
    report: Callable[[str], object],
) -> np.ndarray:
    """The best ranking met on the way up from ``ranking``."""
    steps = _STEPS if steps is None else steps
    start = placement.rescaled(ranking)
    sensitivity = Sensitivity(placement, start, rng)
    plain = rescale_edges(placement.edges, placement.dynamics, placement.margin).edges
    largest_scale = _MAX_GROWTH * norm(plain.weights) / norm(placement.magnitudes)
    slopes = _slopes(placement.magnitudes)
    velocity, curvature = np.zeros(ranking.size), np.zeros(ranking.size)
    scale, records = start.scale, [(0.0, ranking)]
    for step in range(steps):
        report(f"refining, step {step + 1} of {steps}")
        local = sensitivity.at(placement.matched(ranking, scale), step / steps)
        if local is None:
            break
        scale *= local.correction
        if local.gain > records[-1][0]:
            records.append((local.gain, ranking))
        rank = positions(ranking)
        slope = scale * slopes[rank]
        gradient, jacobian = local.gradient * slope, local.jacobian * slope
        # Edges to which the gain or the eigenvalues are very sensitive take small steps.
        curvature += 0.2 * (
            _relative_squares(gradient[None]) + _relative_squares(jacobian) - curvature
        )
        rate = _RATE * (1 - 0.97 * step / steps)
        metric = (curvature + 1e-3) ** -0.5
        metric *= rate / (np.sqrt(np.mean((metric * gradient) ** 2)) + 1e-300)
        growth = rate if scale < largest_scale else 0.0
        wish = metric * gradient + _MOMENTUM * velocity
        velocity = wish - metric * (_multipliers(local, jacobian, metric, wish, growth) @ jacobian)
        ranking = rank_edges(rank / ranking.size + velocity)
    return _best_that_survives_float32(placement, [ranking for _, ranking in records])


def _slopes(magnitudes: np.ndarray) -> np.ndarray:
    """How fast the magnitude rises with its quantile, smoothed so that ties are no dead end."""
    count = magnitudes.size
    ranks, window = np.arange(count), max(1, count // 50)
    low, high = np.maximum(ranks - window, 0), np.minimum(ranks + window, count - 1)
    slopes = (magnitudes[high] - magnitudes[low]) / (high - low) * count
    return np.maximum(slopes, 0.5 * magnitudes)


def _relative_squares(rows: np.ndarray) -> np.ndarray:
    squares = (rows**2).sum(axis=0)
    return squares / (squares.mean() or 1.0)


def _multipliers(
    local: Linearisation, jacobian: np.ndarray, metric: np.ndarray, wish: np.ndarray, growth: float
) -> np.ndarray:
    """How much of each eigenvalue's gradient to take off ``wish`` to keep it inside the margin."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    if not local.slack.size:
        return local.slack
    scale_metric = growth / max(abs(local.gain_by_scale), 1.0)
    coupling = (jacobian * metric) @ jacobian.T
    coupling += scale_metric * np.outer(local.by_scale, local.by_scale)
    excess = jacobian @ wish + local.by_scale * scale_metric * local.gain_by_scale - local.slack
    norms = np.sqrt(coupling.diagonal()) + 1e-12
    factor = cholesky(coupling / np.outer(norms, norms) + 1e-9 * np.eye(norms.size))
    wanted = solve_triangular(factor, np.maximum(excess / norms, -1e6), trans="T")
    try:
        return nnls(factor, wanted, maxiter=100 * norms.size)[0] / norms
    except RuntimeError:  # degenerate constraints; the next rescale makes up for one free step
        return np.zeros(norms.size)


def _best_that_survives_float32(placement: Placement, records: list[np.ndarray]) -> np.ndarray:
    """The search only estimates gains, and piles eigenvalues up where rounding can move them."""
    dynamics, finalists = placement.dynamics, []
    ceiling = dynamics.target(placement.margin) + min(2e-5, placement.margin / 100)
    for ranking in reversed(records[1:]):
        try:
            edges = placement.rescaled(ranking).edges
        except PrecisionError:
            continue
        with np.errstate(over="ignore"):
            rounded = edges.with_weights(edges.weights.astype(np.float32).astype(float))
        if (
            np.isfinite(rounded.weights).all()
            and spectral_bound(rounded, dynamics.discrete) <= ceiling
        ):
            finalists.append((placement.gain_of(edges), ranking))
        if len(finalists) == 3:
            break
    return max(finalists, key=lambda finalist: finalist[0], default=(0.0, records[0]))[1]
