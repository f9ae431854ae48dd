"""The main measures of one matrix or module, in one call."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._matrix.convert import is_module, is_tensor, to_edges
from .._matrix.dense import system_matrix
from .._matrix.dynamics import DYNAMICS, get_dynamics
from .._matrix.edges import Edges
from .._matrix.jacobian import RESTLESS, IdleModule
from .._matrix.labels import checked_labels, name_of, names_of_strongest, strongest
from .._spectral import spectral_bound
from .._spectral.contraction import contraction_margin
from .._spectral.peak import Peak, checked_ends, find_peak, peak_gain
from .._spectral.shares import TIE_NOTE, Shares, find_shares
from .._spectral.spectrum import stable_bound
from .._spectral.transient import propagator
from ._abscissa import numerical_abscissa, spectral_norm
from ._kreiss import kreiss_bound
from ._structure import backward_fraction, effective_rank

# Past this size the measures that cost n³ would keep the caller waiting.
_DENSE_UP_TO = 1000
_ONE_BLOCK = (
    "this is one block of a stacked weight, so these are not the figures of its gated cell; for "
    "those, pass the module"
)


@dataclass(frozen=True)
class Report:
    """What ``report`` found. Print it to read it. A measure that was left out is ``None``.

    Attributes:
        stable_under: for an unstable matrix, the other ``dynamics`` under which it is stable.
        contraction_margin: positive if the network cannot run away, as its function of that name
            says. A module's Jacobian has none, as it describes one state alone.
        pathway: the numbers of inputs and of outputs, if they are not all units. ``peak``,
            ``transient_rank`` and ``shares`` are then the pathway's.
        shares: as ``gain_shares`` gives them, with the edges in a SciPy sparse array.
        module: the name of the module's class, if the figures are those of its Jacobian.
        block_gain: for a gated module, the largest peak gain of one gate's block of weights alone.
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
    contraction_margin: float | None = None
    pathway: tuple[int, int] | None = None
    shares: Shares | None = field(default=None, repr=False, compare=False)
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    module: str | None = None
    block_gain: float | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n  ".join([self._title(), *self._figures(), *self._sentences()])

    def _title(self) -> str:
        title = f"{self.units:,} units, {self.edges:,} edges, {self.dynamics} dynamics"
        if self.module:
            title = f"{self.module}, by its Jacobian at rest: {self.units:,} state variables"
        if self.pathway:
            title += f"; inputs: {self.pathway[0]:,}, outputs: {self.pathway[1]:,}"
        return title

    def _figures(self) -> list[str]:
        system = get_dynamics(self.dynamics)
        verdict = f"stable, with a margin of {self.margin:.3g}" if self.margin > 0 else "NOT stable"
        contracts = (self.contraction_margin or 0) > 0
        guarantee = f"{'stable' if contracts else 'no guarantee'} with rectifiers or lesions"
        growth = "factor of the first step" if system.discrete else "rate at time 0"
        when = (
            f"at {'step' if system.discrete else 'time'} {self.peak.time:.4g}" if self.peak else ""
        )
        if self.pathway:
            growth, when = f"{growth}, in any unit", f"{when}, from the inputs to the outputs"
        rows = [
            (system.measure, self.spectral_bound, verdict),
            ("contraction margin", self.contraction_margin, guarantee),
            ("initial growth", self.initial_growth, f"the largest growth {growth}"),
            ("peak gain", self.peak.gain if self.peak else None, when),
            ("block gain", self.block_gain, "of one gate's weights alone, and not of the cell"),
            ("Kreiss bound", self.kreiss_bound, "the gain that the pseudospectra guarantee"),
            ("transient rank", self.transient_rank, "directions that share the peak"),
            ("effective rank", self.effective_rank, "of the matrix itself"),
            ("backward fraction", self.backward_fraction, "of the weight feeds back"),
        ]
        return [
            f"{name:<18} {value:>9.4g}  {note}" for name, value, note in rows if value is not None
        ]

    def _sentences(self) -> list[str]:
        lines = []
        if self.stable_under:
            others = " or ".join(f"dynamics={name!r}" for name in self.stable_under)
            lines.append(f"It is stable under {others}.")
        if self.peak and self.peak.time > 0:
            enters, peaks = (
                names_of_strongest(end, self.labels, 5)
                for end in (self.peak.input, self.peak.output)
            )
            lines.append(f"The best input enters most at units {enters},")
            lines.append(f"and peaks most at units {peaks}.")
            lines += _largest_shares(self.shares, self.labels) if self.shares else []
        if self.units > _DENSE_UP_TO:
            lines.append(f"Ranks and the Kreiss bound are left out above {_DENSE_UP_TO:,} units.")
        return lines + [f"Note: {note}." for note in self.notes]


def report(
    matrix: Any,
    *,
    dynamics: str = "continuous",
    inputs: Any = None,
    outputs: Any = None,
    labels: Any = None,
) -> Report:
    """Measure a matrix of any size, stable or not, or a module: ``print(report(A))``.

    Args:
        matrix: a square matrix, or a recurrent module. A module is measured by its ``jacobian``,
            which is one step of it, so in discrete time whatever ``dynamics`` says. For a rate
            network's synapses, pass ``rnn.to_matrix()`` with ``dynamics="leaky"``.
        dynamics, inputs, outputs: as in ``peak_gain``.
        labels: a name for each unit, such as ``network.labels``, to print in place of its index.
    """
    if is_module(matrix):
        idle = IdleModule(matrix)
        step = idle.jacobian()
        found = _report(step, "discrete", inputs, outputs, labels)
        notes = [*found.notes, *([] if idle.at_rest else [RESTLESS]), *_silence_note(step)]
        notes += _rate_note(matrix)
        return replace(
            found,
            module=idle.name,
            block_gain=_block_gain(matrix),
            stable_under=(),
            notes=tuple(notes),
        )
    found = _report(matrix, dynamics, inputs, outputs, labels)
    if _is_block(matrix):
        return replace(found, notes=(*found.notes, _ONE_BLOCK))
    return replace(found, contraction_margin=contraction_margin(matrix, dynamics=dynamics))


def _report(matrix: Any, dynamics: str, inputs: Any, outputs: Any, labels: Any) -> Report:
    system = get_dynamics(dynamics)
    edges = to_edges(matrix)
    labels = checked_labels(labels, edges.n)
    inputs, outputs = checked_ends(edges, inputs, outputs)
    small, whole = edges.n <= _DENSE_UP_TO, inputs.size == outputs.size == edges.n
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
        pathway=None if whole else (inputs.size, outputs.size),
        labels=labels,
    )
    if found.margin <= 0:
        return replace(found, stable_under=_stable_under(edges, {system.discrete: bound}))
    stable_bound(edges, system)
    peak = find_peak(edges, system, inputs, outputs)
    shares = find_shares(edges, system, peak, inputs, outputs)
    found = replace(
        found,
        peak=peak,
        shares=Shares(shares.edges.to_sparse(), shares.units),
        notes=(TIE_NOTE,) if shares.tied else (),
    )
    if not small:
        return found
    at_peak = propagator(system_matrix(matrix, dynamics), peak.time, system.discrete)
    if not whole:  # The Kreiss bound says nothing of a pathway.
        pathway = np.zeros_like(at_peak)
        pathway[np.ix_(outputs, inputs)] = at_peak[np.ix_(outputs, inputs)]
        return replace(found, transient_rank=effective_rank(pathway))
    return replace(
        found,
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


def _largest_shares(shares: Shares, labels: tuple[str, ...] | None) -> list[str]:
    entries = shares.edges.tocoo()
    units = [f"{name_of(u, labels)} ({shares.units[u]:.2g})" for u in strongest(shares.units, 5)]
    edges = [
        f"{name_of(entries.col[e], labels)} -> {name_of(entries.row[e], labels)} "
        f"({entries.data[e]:.2g})"
        for e in strongest(entries.data, 3)
    ]
    return [
        f"The largest shares of the gain are at units {', '.join(units)},",
        f"and on the edges {', '.join(edges)}.",
    ]


def _silence_note(step: np.ndarray) -> list[str]:
    deaf = np.count_nonzero(~(step - np.diag(step.diagonal())).any(axis=1))
    note = (
        f"at rest {deaf:,} of the variables take nothing from the others, as happens to a "
        "rectifier at 0; for the gain with every unit active, pass the weight"
    )
    return [note] if deaf > max(len(step) / 3, 1) else []


def _rate_note(module: Any) -> list[str]:
    inner = getattr(module, "module", module)
    if getattr(inner, "dynamics", None) != "leaky":
        return []
    weight = "rnn.to_matrix()" if hasattr(inner, "to_matrix") else "rnn.weight_hh"
    return [
        "this is one Euler step of a rate network, so the margin and the times count steps, an "
        "edge from a unit to itself is its leak, and a rectifier at 0 cuts every path; for the "
        f'synapses, in time constants, use report({weight}, dynamics="leaky")'
    ]


def _block_gain(module: Any) -> float | None:
    """The figure that an init's ``gain=`` sets in a gated cell. An unstable block has no bound."""
    held = hasattr(module, "recurrent_weights")  # A DaggerRNN shows them on their patterns.
    weights = module.recurrent_weights() if held else dict(module.named_parameters())
    blocks = [
        block
        for name, weight in weights.items()
        if re.search(r"weight_hh(_l\d+(_reverse)?)?$", name) and _is_stacked(weight)
        for block in weight.detach().split(weight.shape[1])
    ]
    try:
        return max((peak_gain(block, dynamics="discrete").gain for block in blocks), default=None)
    except ValueError:
        return math.inf


def _is_block(matrix: Any) -> bool:
    """Whether ``matrix`` is a slice of a GRU's or an LSTM's weight."""
    whole = matrix._base if is_tensor(matrix) else None
    return whole is not None and _is_stacked(whole) and whole.shape[1] == len(matrix)


def _is_stacked(weight: Any) -> bool:
    return weight.ndim == 2 and weight.shape[0] in (3 * weight.shape[1], 4 * weight.shape[1])
