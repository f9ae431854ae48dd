"""The peak gain of a stable system: sup ‖exp(At)‖₂, or max ‖Wᵏ‖₂."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._matrix.convert import to_edges
from .._matrix.dynamics import Dynamics, get_dynamics
from .._matrix.edges import Edges
from .._matrix.pathway import checked_units, downstream, upstream, warn_of_unreached
from .._matrix.threads import threads_for
from .flow import Flow, Unsuited
from .flow_krylov import KrylovFlow
from .flow_stiff import MAX_STIFF_UNITS, StiffFlow
from .peak_dense import dense_peak
from .peak_iterative import Candidate, search_peak
from .spectrum import stable_bound

DENSE_PEAK_UNITS = 600
ROUGH_SEARCH_EDGES = 20_000  # with fewer, a product costs less than its bookkeeping
_STIFF_AFTER = 5  # products in one response, for each unit

Units = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Peak:
    """The largest amplification of any input.

    Attributes:
        gain: the factor by which the state's norm grows; 1 if it never does. A pathway's can be
            below 1.
        time: when; a whole number of steps under ``"discrete"``.
        input: the unit vector that is amplified most.
        output: the unit vector along which the state then lies.
    """

    gain: float
    time: float
    input: np.ndarray
    output: np.ndarray


def peak_gain(
    matrix: Any, *, dynamics: str = "continuous", inputs: Any = None, outputs: Any = None
) -> Peak:
    """The peak of ‖exp(At)‖₂ over time, or of ‖Wᵏ‖₂ over steps, to a relative 1e-3.

    Up to 600 units all times are searched. Above that, and for a pathway, the result is the best
    of several local searches: a gain that ``Peak.input`` really reaches.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, stable under ``dynamics``.
        dynamics: ``"continuous"`` (dx/dt = Ax), ``"leaky"`` (dx/dt = −x + Wx) or ``"discrete"``
            (x ← Wx, as in ``torch.nn.RNN``).
        inputs: the indices of the units at which the input enters; by default all.
        outputs: those of the units that are read. A warning names any that no path reaches.

    Example:
        >>> peak = peak_gain([[0.0, 0.0], [5.0, 0.0]], dynamics="discrete")
        >>> peak.gain, peak.time
        (5.0, 1)
    """
    system = get_dynamics(dynamics)
    edges = to_edges(matrix)
    ends = checked_ends(edges, inputs, outputs)
    stable_bound(edges, system)
    return find_peak(edges, system, *ends)


def checked_ends(edges: Edges, inputs: Any, outputs: Any) -> tuple[np.ndarray, np.ndarray]:
    """A user's inputs and outputs as indices, with a warning of outputs that no path reaches."""
    ends = checked_units("inputs", inputs, edges.n), checked_units("outputs", outputs, edges.n)
    if inputs is not None and outputs is not None:
        warn_of_unreached(edges, *ends)
    return ends


def find_peak(
    edges: Edges,
    dynamics: Dynamics,
    inputs: np.ndarray | None = None,
    outputs: np.ndarray | None = None,
) -> Peak:
    """The peak of a system that is known to be stable."""
    system = replace(edges, diagonal=edges.diagonal - dynamics.leak)
    inputs, outputs = (np.arange(edges.n) if ends is None else ends for ends in (inputs, outputs))
    with np.errstate(over="ignore", invalid="ignore"), threads_for(edges.dense_units):
        if min(inputs.size, outputs.size) < edges.n:
            gain, time, source, sink = _pathway_peak(system, dynamics.discrete, inputs, outputs)
        elif edges.n <= DENSE_PEAK_UNITS:
            gain, time, source, sink = dense_peak(system.to_dense(), dynamics.discrete)
        else:
            gain, time, source, sink = _search(system, dynamics.discrete, slice(None), slice(None))
    sign = np.sign(source[np.abs(source).argmax()])
    return Peak(float(gain), int(time) if dynamics.discrete else time, sign * source, sign * sink)


def _pathway_peak(
    system: Edges, discrete: bool, inputs: np.ndarray, outputs: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """Only the units on a path from the inputs to the outputs matter."""
    kept = np.flatnonzero(downstream(system, inputs) & upstream(system, outputs))
    source, sink = np.zeros((2, system.n))
    if not kept.size:
        source[inputs[0]] = sink[outputs[0]] = 1
        return 0.0, 0.0, source, sink
    ends = (np.flatnonzero(np.isin(kept, units)) for units in (inputs, outputs))
    between = system.among(kept)
    gain, time, source[kept], sink[kept] = _search(between, discrete, *ends)
    return gain, time, source, sink


def _search(
    system: Edges, discrete: bool, inputs: Units, outputs: Units
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """Search with the cheapest flow that suits the system."""
    exact = exact_flow(system, discrete)
    if not discrete and isinstance(inputs, slice) and system.weights.size >= ROUGH_SEARCH_EDGES:
        with suppress(Unsuited):
            claimed = _rough_search(system, exact.shift)
            found = _response(exact, claimed, outputs)
            if math.isclose(found[0], claimed.gain, rel_tol=5e-4):
                return found
    with suppress(Unsuited):
        return _response(exact, search_peak(exact, inputs, outputs), outputs)
    stiff = StiffFlow(system.to_dense(), discrete)
    return _response(stiff, search_peak(stiff, inputs, outputs), outputs)


def exact_flow(system: Edges, discrete: bool) -> Flow:
    """It raises ``Unsuited`` once a dense method would be faster, if the system allows one."""
    shift = 0.0 if discrete else float(system.diagonal.mean())
    centred = replace(system, diagonal=system.diagonal - shift)
    budget = _STIFF_AFTER * max(system.n, 1000) if system.n <= MAX_STIFF_UNITS else math.inf
    return Flow(centred.to_operator(), discrete, shift, budget)


def _rough_search(system: Edges, shift: float) -> Candidate:
    centred = replace(system, diagonal=system.diagonal - shift)
    # With the rows sorted by length, a product mispredicts fewer branches and is a quarter faster.
    order = np.argsort(np.bincount(centred.receivers, minlength=centred.n), kind="stable")
    matrix = centred.among(order).to_operator(np.float32)
    found = search_peak(KrylovFlow(matrix, False, shift), slice(None), slice(None))
    return found._replace(source=found.source[np.argsort(order)])


def _response(
    flow: Flow, best: Candidate, outputs: Units
) -> tuple[float, float, np.ndarray, np.ndarray]:
    source, response = best.source / norm(best.source), np.zeros(best.source.size)
    response[outputs] = flow.advance(source, best.time)[outputs]
    gain = float(norm(response))
    return gain, best.time, source, response / (gain or 1.0)
