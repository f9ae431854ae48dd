"""Which edges and units carry the peak gain.

With E the propagator, the gain is G = vᵀE(T)u. At the peak it is level in T, u and v, so only E
moves it: dG/dWᵢⱼ = ∫ λᵢ(t) xⱼ(t) dt. Here x(t) = E(t)u runs forward from the best input, and
λ(t) = E(T − t)ᵀv runs backward from its output. In discrete time it is Σₖ λᵢ(k + 1) xⱼ(k).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from .._matrix.convert import from_edges, to_edges
from .._matrix.dynamics import Dynamics, get_dynamics
from .._matrix.edges import Edges
from .._matrix.pathway import downstream, upstream
from .._matrix.threads import threads_for
from .._support import warn_caller
from .flow import Flow, Unsuited
from .flow_stiff import StiffFlow
from .peak import Peak, checked_ends, exact_flow, find_peak
from .peak_sharpen import Top, sharpen
from .spectrum import stable_bound

TIE_NOTE = (
    "two input directions tie for the peak gain, as in a network with two equal halves. The "
    "shares describe one of them: weakening its edges may leave the gain as it is"
)
_NODES = 16  # of Gauss's rule in each step of Taylor's series
_EDGES_AT_ONCE = 2048  # their gathered rows stay in the cache

# Rows of weighted λ, and the rows of x that they multiply.
Samples = Iterator[tuple[np.ndarray, np.ndarray]]


class Shares(NamedTuple):
    """How much the peak gain owes to each edge and each unit.

    Attributes:
        edges: d log(gain) / d log|weight|, in a matrix of the same kind as the one measured. A
            share of 0.2 means that a weight 1% larger gives 0.2% more gain.
        units: for each unit, the sum over its outgoing edges, as a NumPy vector.
    """

    edges: Any
    units: np.ndarray


class EdgeShares(NamedTuple):
    """The shares in the order of an edge list."""

    edges: Edges
    units: np.ndarray
    tied: bool


def gain_shares(
    matrix: Any, *, dynamics: str = "continuous", inputs: Any = None, outputs: Any = None
) -> Shares:
    """Which edges and units carry the peak gain, from one derivative and with no lesions.

    An edge with a negative share holds the gain down. Self-loops have shares, but under
    ``"continuous"`` the diagonal is the units' leak and has none. A gain that peaks at time 0 owes
    nothing to any edge. Where two input directions tie for the peak, the gain has no derivative:
    a warning says so, and the shares are those of one of the two.

    The arguments are those of ``peak_gain``.

    Example:
        >>> chain = [[0, 0, 0], [2.0, 0, 0], [0, 3.0, 0]]
        >>> gain_shares(chain, dynamics="discrete").units
        array([1., 1., 0.])
    """
    system = get_dynamics(dynamics)
    edges = to_edges(matrix)
    ends = checked_ends(edges, inputs, outputs)
    stable_bound(edges, system)
    found = find_shares(edges, system, find_peak(edges, system, *ends), *ends)
    if found.tied:
        warn_caller(TIE_NOTE)
    return Shares(from_edges(found.edges, like=matrix), found.units)


def find_shares(
    edges: Edges,
    dynamics: Dynamics,
    peak: Peak,
    inputs: np.ndarray | None = None,
    outputs: np.ndarray | None = None,
) -> EdgeShares:
    """The shares of ``peak``, which ``find_peak`` gave for the same arguments."""
    weights, diagonal, tied = np.zeros(edges.weights.size), np.zeros(edges.n), False
    if peak.time > 0:
        inputs, outputs = (np.arange(edges.n) if x is None else x for x in (inputs, outputs))
        kept = downstream(edges, inputs) & upstream(edges, outputs)
        on_path, number = kept[edges.receivers] & kept[edges.senders], np.cumsum(kept) - 1
        system = Edges(
            int(kept.sum()),
            number[edges.receivers[on_path]].astype(np.int32),
            number[edges.senders[on_path]].astype(np.int32),
            edges.weights[on_path],
            edges.diagonal[kept] - dynamics.leak,
        )
        ends = [number[x[kept[x]]] if x.size < edges.n else slice(None) for x in (inputs, outputs)]
        with np.errstate(over="ignore", invalid="ignore"), threads_for(edges.dense_units):
            weights[on_path], diagonal[kept], tied = _gradient(
                system, dynamics.discrete, peak.time, peak.input[kept], *ends
            )
    weights *= edges.weights
    diagonal *= 0 if dynamics.name == "continuous" else edges.diagonal
    units = np.bincount(edges.senders, weights, edges.n) + diagonal
    # Adding 0 turns −0 into 0.
    return EdgeShares(replace(edges, weights=weights + 0, diagonal=diagonal + 0), units + 0, tied)


def _gradient(
    system: Edges,
    discrete: bool,
    time: float,
    source: np.ndarray,
    inputs: np.ndarray | slice,
    outputs: np.ndarray | slice,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The derivative of log(gain) on the edges and on the diagonal, and whether there is a tie."""

    def summit(forward: Flow) -> tuple[Flow, Flow, Top, np.ndarray, bool]:
        backward = forward.transposed()
        forward.read, backward.read = outputs, inputs
        top, tied = sharpen(forward, backward, time, source)
        sink = np.zeros(system.n)
        sink[outputs] = top.state[outputs] / top.gain / top.gain
        return forward, backward, top, sink, tied

    try:
        forward, backward, top, sink, tied = summit(exact_flow(system, discrete))
    except Unsuited:
        dense = system.to_dense()
        *_, top, sink, tied = summit(StiffFlow(dense, discrete))
        whole = _dense_gradient(dense, discrete, top, sink)
        return whole[system.receivers, system.senders], whole.diagonal(), tied
    samples = (_steps if discrete else _nodes)(forward, backward, top, sink)
    return *_summed(system, samples), tied


def _steps(forward: Flow, backward: Flow, top: Top, sink: np.ndarray) -> Samples:
    """Every step, from the last. Only about √T states are held, and the others are run again."""
    steps = round(top.time)
    stride = max(_NODES, math.isqrt(steps))
    starts = [top.source]
    for _ in range(stride, steps, stride):
        starts.append(forward.advance(starts[-1], stride))
    for index in reversed(range(len(starts))):
        states, sinks = [starts[index]], [sink]
        for _ in range(min(stride, steps - index * stride) - 1):
            states.append(forward.matrix @ states[-1])
            sinks.append(backward.matrix @ sinks[-1])
        sink = backward.matrix @ sinks[-1]
        yield np.array(sinks[::-1]), np.array(states)


def _nodes(forward: Flow, backward: Flow, top: Top, sink: np.ndarray) -> Samples:
    """Gauss's nodes, from the last, in spans on which x and λ are each one polynomial."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes, weights = (nodes + 1) / 2, weights[:, None] / 2
    # A polynomial holds dozens of vectors, so only its first is kept, and it is made again.
    starts = [(p.span, p.size * p.terms[0]) for _, p in forward.pieces(top.source, top.time)]
    for span, start in reversed(starts):
        for _, ahead in reversed(list(forward.pieces(start, span))):
            for elapsed, behind in backward.pieces(sink, ahead.span):
                fractions = 1 - (elapsed + behind.span * nodes) / ahead.span
                yield behind.span * weights * behind.at(nodes), ahead.at(fractions)
                sink = behind.last()


def _summed(system: Edges, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Σ λᵢxⱼ over the samples, on the edges and on the diagonal alone."""
    if system.is_dense:
        whole = sum((sinks.T @ states for sinks, states in samples), np.zeros((system.n,) * 2))
        return whole[system.receivers, system.senders], whole.diagonal()
    on_edges, on_diagonal = np.zeros(system.weights.size), np.zeros(system.n)
    for sinks, states in samples:
        sinks, states = sinks.T.copy(), states.T.copy()
        on_diagonal += np.einsum("uk,uk->u", sinks, states)
        for first in range(0, on_edges.size, _EDGES_AT_ONCE):
            part = slice(first, first + _EDGES_AT_ONCE)
            ends = sinks.take(system.receivers[part], 0), states.take(system.senders[part], 0)
            on_edges[part] += np.einsum("ek,ek->e", *ends)
    return on_edges, on_diagonal


def _dense_gradient(system: np.ndarray, discrete: bool, top: Top, sink: np.ndarray) -> np.ndarray:
    """The same sum by repeated squaring, for a trajectory of too many steps to follow."""
    direction, n = np.outer(sink, top.source), len(system)
    if discrete:
        paired = np.block([[system.T, direction], [np.zeros((n, n)), system.T]])
        return np.linalg.matrix_power(paired, round(top.time))[:n, n:]
    return expm_frechet(top.time * system.T, top.time * direction, compute_expm=False)
