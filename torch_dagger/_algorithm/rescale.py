"""Scale the off-diagonal part N by the c that puts cN + D at the stability margin.

With D = dI the abscissa is c·α(N) + d, and with D = 0 the radius is c·ρ(N), so one eigenvalue
gives c; the paper bisects instead. A second solve checks the values as they will be stored. Any
other diagonal makes that check the first step of a secant search.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._matrix.precision import FLOAT64, Precision, PrecisionError
from .._spectral import Spectrum

_MAX_SOLVES = 60
# Once weights on cycles are this many times the gap to the margin, rounding decides what is stable.
_MAX_WEIGHT = 1e7


class DiagonalError(ValueError):
    """The diagonal, which DAGGER never changes, rules the margin out."""


@dataclass(frozen=True)
class Rescaled:
    edges: Edges
    scale: float
    shortfall: str | None = None  # why no scale reaches the margin, if none does


def check_diagonal(diagonal: np.ndarray, dynamics: Dynamics, margin: float) -> None:
    """Refuse a diagonal that is at or past the margin with no edges at all."""
    target = dynamics.target(margin)
    own = np.abs(diagonal) if dynamics.discrete else diagonal
    if own.max() < target:
        return
    if diagonal.any():
        way_out = {
            "continuous": "make the diagonal more negative, lower the margin, or, if the leak is "
            "not part of this matrix, pass dynamics='leaky'",
            "leaky": "drop the self-loops (set the diagonal to zero) or shrink them",
            "discrete": "zero or shrink the diagonal, or draw the weights another way than by an "
            "identity init",
        }[dynamics.name]
    elif dynamics.name == "continuous":
        way_out = (
            "pass dynamics='leaky' for a rate model or connectome, dynamics='discrete' for an RNN "
            "weight, or set the diagonal to -1"
        )
    else:
        way_out = "use a margin below 1"
    raise DiagonalError(
        f"the diagonal rules out margin={margin:g} under dynamics={dynamics.name!r}: it is never "
        f"changed, and by itself has a {dynamics.measure} of {own.max():g}, where the whole "
        f"matrix must come to {target:g}; {way_out}"
    )


def rescale_edges(
    edges: Edges, dynamics: Dynamics, margin: float, precision: Precision = FLOAT64
) -> Rescaled:
    """``edges`` at the margin, holding the values that ``precision`` really stores."""
    check_diagonal(edges.diagonal, dynamics, margin)
    spectrum = Spectrum(edges, dynamics.discrete)
    if spectrum.acyclic:
        scale = 1.0
        shortfall = "the pattern has no cycle" if edges.weights.size else "the matrix has no edges"
    elif found := _find_scale(edges, spectrum, dynamics, margin, precision):
        scale, shortfall = found, None
    else:
        scale, shortfall = 1.0, "the off-diagonal part moves no eigenvalue towards instability"
    weights = precision.store(scale * edges.weights)
    if shortfall and not spectrum.acyclic and spectrum.bound(weights) > dynamics.target(margin):
        raise PrecisionError(
            "the weights are so large that rounding decides whether the network is stable; "
            "lower beta or shrink the weights"
        )
    return Rescaled(edges.with_weights(weights), scale, shortfall)


def _find_scale(
    edges: Edges, spectrum: Spectrum, dynamics: Dynamics, margin: float, precision: Precision
) -> float | None:
    target = dynamics.target(margin)
    aim, limit = precision.tolerances(margin)
    if edges.n > 1000 and precision.name == "float32":
        aim = limit / 4  # here one more digit would cost a third large solve
    # Where the bound's asymptote in c starts; for a uniform diagonal, the bound itself.
    origin = abs(edges.diagonal.mean()) if dynamics.discrete else edges.diagonal.mean()
    gap = target - origin
    closed_form = not (edges.diagonal.any() if dynamics.discrete else np.ptp(edges.diagonal))
    ceiling = _MAX_WEIGHT * gap / spectrum.largest_weight()

    def miss_at(scale: float, rounded: bool, tolerance: float) -> float:
        weights = scale * edges.weights
        if rounded:
            with np.errstate(over="ignore"):
                stored = precision.round(weights)
            weights = np.where(np.isfinite(stored), stored, weights)
        return spectrum.bound(weights, min(tolerance, margin / 10)) - target

    # In closed form the second solve only confirms; in a search the first only points the way.
    tolerances = {0: 1e-9, 1: 1e-5} if closed_form else {0: 1e-3}
    below, above = 0.0, math.inf
    last_scale, last_miss = 0.0, -gap
    best_scale, best_miss = None, math.inf
    scale = min(gap / spectrum.rough_radius(), ceiling)
    for solve in range(_MAX_SOLVES):
        miss = miss_at(scale, solve > 0, tolerances.get(solve, min(10 * aim, 1e-5)))
        if closed_form and solve == 1 and abs(miss) <= min(limit, 1e-6):
            return scale
        if solve:
            stalled = abs(miss) > best_miss / 2
            if abs(miss) < best_miss:
                best_scale, best_miss = scale, abs(miss)
            if best_miss <= aim or (best_miss <= limit and stalled and solve > 4):
                return best_scale
        if miss < -limit and scale >= ceiling:
            return None
        if solve or abs(miss) > 0.01:
            below, above = (scale, above) if miss < 0 else (below, scale)
        slope = (miss - last_miss) / (scale - last_scale) if scale != last_scale else 0.0
        last_scale, last_miss = scale, miss
        scale = scale - miss / slope if slope > 0 else math.inf
        if above == math.inf:
            scale = min(scale, 8 * last_scale if solve else 100 * last_scale, ceiling)
        elif not below < scale < above or (solve > 8 and solve % 2):
            scale = (below + above) / 2
    if best_scale is not None and best_miss <= limit:
        return best_scale
    precision.store(last_scale * edges.weights)  # lost edges are the better explanation
    raise PrecisionError(
        f"in {precision.name}, rounding keeps the {dynamics.measure} {best_miss:.2g} away from "
        f"margin={margin:g}; lower beta, raise the margin"
        + ("" if precision.name == "float64" else " or use a wider type")
    )
