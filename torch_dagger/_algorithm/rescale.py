"""Scale the off-diagonal part N by the c that puts cN + D at the stability margin.

With D = dI the abscissa is c·α(N) + d, and with D = 0 the radius is c·ρ(N), so one eigenvalue
gives c; the paper bisects instead. Any other diagonal takes a secant search. So do edges that are
held, but where it can, that search follows the leading eigenvalue straight to the margin. A scale
is accepted only once a fresh solve of the values as stored has confirmed it.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._matrix.precision import FLOAT64, Precision, PrecisionError
from .._spectral import Spectrum

_MAX_SOLVES = 60
_MOST_FOLLOWED = 12  # solves after which the leading eigenvalue is no longer followed
# Once weights on cycles are this many times the gap to the margin, rounding decides what is stable.
_MAX_WEIGHT = 1e7
_ORDINARY_ENTRY = 100.0  # the types' tolerances are for matrices with no larger one


class DiagonalError(ValueError):
    """The diagonal, which DAGGER never changes, rules the margin out."""


class _Disagreement(PrecisionError):
    """Two solves of one matrix gave different answers."""


@dataclass(frozen=True)
class Rescaled:
    edges: Edges
    scale: float
    shortfall: str | None = None  # why no scale reaches the margin, if none does


@dataclass(frozen=True)
class Held:
    """Edges that are not to be scaled, and that by themselves are inside the margin."""

    marks: np.ndarray
    prediction: float | None  # of the others' scale; None if they lie on no cycle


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
            "leaky": "drop the self-loops (set the diagonal to zero, or use "
            "read_network(..., drop_self_loops=True)) or shrink them",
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
    edges: Edges,
    dynamics: Dynamics,
    margin: float,
    precision: Precision = FLOAT64,
    held: Held | None = None,
) -> Rescaled:
    """``edges`` at the margin, holding the values that ``precision`` really stores."""
    check_diagonal(edges.diagonal, dynamics, margin)
    search = _Search(edges, dynamics, margin, precision, held)
    acyclic = search.spectrum.acyclic or (held and held.prediction is None)
    if not acyclic and (scale := search.find()):
        stored = edges.with_weights(precision.store(search.weights(scale)))
        return Rescaled(stored, search.unit * scale)
    stored = edges.with_weights(precision.store(edges.weights))
    if acyclic:
        no_cycle = "the pattern has no cycle" + " but those of its pairs" * bool(held)
        return Rescaled(stored, 1.0, no_cycle if edges.weights.size else "the matrix has no edges")
    if search.spectrum.recheck(stored.weights, 1e-9) > search.target:
        raise PrecisionError(
            "the weights are so large that rounding decides whether the network is stable; "
            "lower beta or shrink the weights"
        )
    return Rescaled(stored, 1.0, "the off-diagonal part moves no eigenvalue towards instability")


class _Search:
    def __init__(
        self,
        edges: Edges,
        dynamics: Dynamics,
        margin: float,
        precision: Precision,
        held: Held | None,
    ) -> None:
        self.edges, self.dynamics, self.held = edges, dynamics, held
        self.margin, self.precision = margin, precision
        # Scales count from the prediction, since balancing needs the edges in their proportions.
        self.unit = (held and held.prediction) or 1.0
        start = edges.with_weights(self.weights(1.0)) if held else edges
        self.spectrum = Spectrum(start, dynamics.discrete, oscillates=bool(held))
        self.target = dynamics.target(margin)
        # Where the bound's asymptote in c starts; for a uniform diagonal, the bound itself.
        origin = abs(edges.diagonal.mean()) if dynamics.discrete else edges.diagonal.mean()
        self.gap = self.target - origin

    def weights(self, scale: float) -> np.ndarray:
        scaled = self.unit * scale * self.edges.weights
        return np.where(self.held.marks, self.edges.weights, scaled) if self.held else scaled

    def find(self) -> float | None:
        """The scale, or ``None`` if no scale reaches the margin."""
        while True:
            try:
                return self.run()
            except _Disagreement:
                if not self.spectrum.stop_iterating():
                    raise

    def run(self) -> float | None:
        diagonal, gap = self.edges.diagonal, self.gap
        closed_form = not (diagonal.any() if self.dynamics.discrete else np.ptp(diagonal))
        ceiling = _MAX_WEIGHT * gap / self.spectrum.largest_weight()
        scale = min(1.0 if self.held else gap / self.spectrum.rough_radius(), ceiling)
        aim, limit = self.precision.tolerances(self.margin)
        if self.edges.n > 1000 and (self.precision.name == "float32" or self.held):
            aim = limit / 4  # here one more digit would cost another large solve
        tolerance = min(10 * aim, 1e-5, self.margin / 10) / max(gap, 1)
        below, above = 0.0, math.inf
        last_scale, last_miss = 0.0, -gap
        best_scale, best_miss = scale, math.inf
        on_side: dict[bool, tuple[float, float]] = {}
        followed = False
        for solve in range(bool(self.held), _MAX_SOLVES):
            if solve == 0:  # in a search this one only points the way
                first = 1e-9 if closed_form else 1e-3
                miss = self.spectrum.bound(self.weights(scale), first) - self.target
            else:
                miss = self.miss(scale, tolerance, fresh=solve == 1)
                # A prediction that comes true at the first try is confirmed, and so is its polish.
                if solve == 1 and abs(miss) <= max(aim, min(limit, 1e-6) * closed_form):
                    return scale
                if (followed or (solve == 2 and abs(last_miss) <= limit)) and abs(miss) <= aim:
                    return scale
                stalled = abs(miss) > abs(best_miss) / 2
                if abs(miss) < abs(best_miss):
                    best_scale, best_miss = scale, miss
                if abs(best_miss) <= (self.limit(best_scale) if stalled and solve > 4 else aim):
                    break
                if solve == 12 and scale < ceiling:  # a slow search may be chasing noise
                    self.confirm(scale, miss, tolerance, abs(miss) / 10)
            if miss < -limit and scale >= ceiling:
                return None
            if solve or abs(miss) > 0.01 * max(gap, 1):
                below, above = (scale, above) if miss < 0 else (below, scale)
            # Past a kink, a line through points on either side of it makes no headway.
            if solve > 4:
                last_scale, last_miss = on_side.get(miss < 0, (last_scale, last_miss))
            on_side[miss < 0] = scale, miss
            slope = (miss - last_miss) / (scale - last_scale) if scale != last_scale else 0.0
            last_scale, last_miss = scale, miss
            scale = scale - miss / slope if slope > 0 else math.inf
            can_follow = self.held and abs(miss) < gap / 2 and solve < _MOST_FOLLOWED
            crossing = self.crossing(last_scale) if can_follow else math.nan
            if followed := below < crossing < min(above, ceiling):
                scale = crossing
            elif above == math.inf:
                scale = min(scale, 8 * last_scale if solve else 100 * last_scale, ceiling)
            elif not below < scale < above or (solve > 8 and solve % 3 == 0):
                scale = (below + above) / 2
        if self.confirm(best_scale, best_miss, tolerance) <= self.limit(best_scale):
            return best_scale
        self.precision.store(self.weights(last_scale))  # lost edges explain it better
        name = self.precision.name
        raise PrecisionError(
            f"in {name}, rounding keeps the {self.dynamics.measure} {abs(best_miss):.2g} away from "
            f"margin={self.margin:g}; lower beta, raise the margin"
            + ("" if name == "float64" else " or use a wider type")
        )

    def crossing(self, scale: float) -> float:
        """The scale at which the eigenvalue that led at ``scale`` meets the margin, or NaN."""
        weights = self.weights(scale)
        step = self.spectrum.crossing(weights, self.weights(1.0) - self.weights(0.0), self.target)
        return math.nan if step is None else scale + step

    def limit(self, scale: float) -> float:
        """The largest miss allowed. Rounding errors grow with the entries, and so does this."""
        usual = self.precision.tolerances(self.margin)[1]
        stiff = usual * self.spectrum.largest_entry(scale) / _ORDINARY_ENTRY
        return max(usual, min(stiff, self.margin / 100))

    def miss(self, scale: float, tolerance: float, fresh: bool) -> float:
        """How far from the target the values that would be stored are."""
        weights = self.weights(scale)
        with np.errstate(over="ignore"):
            stored = self.precision.round(weights)
        finite = np.isfinite(stored)
        weights = stored if finite.all() else np.where(finite, stored, weights)
        solve = self.spectrum.recheck if fresh else self.spectrum.bound
        return solve(weights, tolerance) - self.target

    def confirm(self, scale: float, miss: float, tolerance: float, slack: float = 0.0) -> float:
        """The larger of ``miss`` and that of a fresh solve, which must agree with it."""
        again = self.miss(scale, tolerance, fresh=True)
        if abs(again - miss) > max(self.limit(scale) / 2, slack):
            raise _Disagreement(
                f"two solves disagree on the {self.dynamics.measure} of the result, "
                f"{self.target + miss:.7g} against {self.target + again:.7g}, so "
                f"margin={self.margin:g} cannot be promised. Its eigenvalues are too sensitive "
                "for float64, as on some long bands; change beta, use fewer units or add a few "
                "long-range edges"
            )
        return max(abs(miss), abs(again))
