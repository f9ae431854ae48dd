"""The main measures of one matrix, in one call."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._matrix.convert import to_edges
from .._matrix.dense import system_matrix
from .._matrix.dynamics import DYNAMICS, get_dynamics
from .._matrix.edges import Edges
from .._spectral import spectral_bound
from .._spectral.peak import Peak, peak_gain
from .._spectral.transient import propagator
from ._abscissa import numerical_abscissa, spectral_norm
from ._kreiss import kreiss_bound
from ._structure import backward_fraction, effective_rank

# Past this size the measures that cost n³ would keep the caller waiting.
_DENSE_UP_TO = 1000


@dataclass(frozen=True)
class Report:
    """What ``report`` found. Print it to read it. A measure that was left out is ``None``.

    For an unstable matrix, ``stable_under`` names the other ``dynamics`` under which it is stable.
    """

    dynamics: str
    units: int
    edges: int
    spectral_bound: float
    margin: float
    initial_growth: float
    backward_fraction: float
    effective_rank: float | None = None
    peak: Peak | None = None
    kreiss_bound: float | None = None
    transient_rank: float | None = None
    stable_under: tuple[str, ...] = ()

    def __str__(self) -> str:
        system = get_dynamics(self.dynamics)
        verdict = f"stable, with a margin of {self.margin:.3g}" if self.margin > 0 else "NOT stable"
        growth = "factor of the first step" if system.discrete else "rate at time 0"
        when = (
            f"at {'step' if system.discrete else 'time'} {self.peak.time:.4g}" if self.peak else ""
        )
        rows = [
            (system.measure, self.spectral_bound, verdict),
            ("initial growth", self.initial_growth, f"the largest growth {growth}"),
            ("peak gain", self.peak.gain if self.peak else None, when),
            ("Kreiss bound", self.kreiss_bound, "the gain that the pseudospectra guarantee"),
            ("transient rank", self.transient_rank, "directions that share the peak"),
            ("effective rank", self.effective_rank, "of the matrix itself"),
            ("backward fraction", self.backward_fraction, "of the weight feeds back"),
        ]
        lines = [f"{self.units:,} units, {self.edges:,} edges, {self.dynamics} dynamics"]
        lines += [
            f"  {name:<18}{value:>10.4g}  {note}" for name, value, note in rows if value is not None
        ]
        if self.stable_under:
            others = " or ".join(f"dynamics={name!r}" for name in self.stable_under)
            lines.append(f"  It is stable under {others}.")
        if self.peak and self.peak.time > 0:
            lines.append(f"  The best input enters most at units {_strongest(self.peak.input)},")
            lines.append(f"  and peaks most at units {_strongest(self.peak.output)}.")
        if self.units > _DENSE_UP_TO:
            lines.append(f"  Ranks and the Kreiss bound are left out above {_DENSE_UP_TO:,} units.")
        return "\n".join(lines)


def report(matrix: Any, *, dynamics: str = "continuous") -> Report:
    """Measure a matrix of any size, stable or not: ``print(report(A))``."""
    system = get_dynamics(dynamics)
    edges = to_edges(matrix)
    small = edges.n <= _DENSE_UP_TO
    bound = spectral_bound(edges, system.discrete)
    growth = spectral_norm(matrix) if system.discrete else numerical_abscissa(matrix) - system.leak
    found = Report(
        dynamics=dynamics,
        units=edges.n,
        edges=edges.weights.size,
        spectral_bound=bound,
        margin=system.boundary - bound,
        initial_growth=growth,
        backward_fraction=backward_fraction(matrix),
        effective_rank=effective_rank(matrix) if small else None,
    )
    if found.margin <= 0:
        return replace(found, stable_under=_stable_under(edges, {system.discrete: bound}))
    peak = peak_gain(matrix, dynamics=dynamics)
    if not small:
        return replace(found, peak=peak)
    at_peak = propagator(system_matrix(matrix, dynamics), peak.time, system.discrete)
    return replace(
        found,
        peak=peak,
        kreiss_bound=kreiss_bound(matrix, dynamics=dynamics),
        transient_rank=effective_rank(at_peak),
    )


def _stable_under(edges: Edges, bounds: dict[bool, float]) -> tuple[str, ...]:
    """``bounds`` has the radius under True or the abscissa under False, whichever is known."""
    # The radius is never below the abscissa, so one of 1 or more settles it.
    if bounds.get(False, 0) >= 1:
        return ()
    missing = True not in bounds
    with suppress(RuntimeError):  # A solve for a hint must not cost the user the report.
        bounds[missing] = spectral_bound(edges, missing)
    stable = (s for s in DYNAMICS.values() if bounds.get(s.discrete, np.inf) < s.boundary)
    return tuple(sorted(system.name for system in stable))


def _strongest(direction: np.ndarray) -> str:
    sizes = np.abs(direction)
    units = np.argsort(-sizes, kind="stable")[:5]
    return ", ".join(str(unit) for unit in units if sizes[unit] >= 0.1 * sizes.max())
