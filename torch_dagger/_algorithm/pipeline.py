"""DAGGER on one matrix of any kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrix.convert import from_edges, precision_of, to_edges
from .._matrix.dynamics import get_dynamics
from .._matrix.edges import Edges
from .._matrix.pathway import checked_units, downstream, warn_of_unreached
from .._matrix.threads import threads_for
from .._support import choice, non_negative, numpy_generator, warn_caller
from .contract import check_contracting_diagonal, contracted
from .gain import beta_for_gain
from .match import rank_edges, sort_match
from .order import ORDERINGS, find_order
from .oscillators import Oscillators, checked_frequencies
from .pinned_order import pinned_order
from .placement import Placement
from .refine import check_refinement, refine_ranking
from .relay import relay_scores
from .rescale import Rescaled, check_diagonal, rescale_edges
from .score import SCORES, score_edges
from .tilt import (
    PROFILES,
    beta_for_budget,
    sorted_magnitudes,
    sorted_w2,
    start_sorting,
    tilt_magnitudes,
)

DEFAULT_BETA = 2.0
_SCORES = {**SCORES, "relay": relay_scores}


@dataclass(frozen=True, eq=False)
class Result:
    """What :func:`dagger` returns.

    Attributes:
        matrix: the new matrix, of the same kind as the input.
        order: the units, sources first.
        scale: the factor c that brought the tilted magnitudes to the margin.
        beta: the tilt used.
        budget: the W₂ distance that the tilt moved the magnitudes, before the rescale.
        w2: the W₂ distance between the magnitudes of the input and of ``matrix``.
    """

    matrix: Any
    order: np.ndarray
    scale: float
    beta: float
    budget: float
    w2: float


def dagger(
    matrix: Any,
    beta: float | None = None,
    *,
    budget: float | None = None,
    gain: float | None = None,
    dynamics: str = "continuous",
    margin: float = 0.03,
    inputs: Any = None,
    outputs: Any = None,
    frequencies: tuple[float, float] | None = None,
    contracting: bool = False,
    ordering: str | Callable[..., Any] = "eades",
    score: str | Callable[..., Any] = "forwardness",
    cycle_penalty: float = 0.1,
    tilt: str | Callable[..., Any] = "exponential",
    refine: str | None = None,
    steps: int | None = None,
    generator: Any = None,
    progress: Callable[[str], Any] | None = None,
) -> Result:
    """Rearrange a matrix's magnitudes so that it is stable and amplifies inputs for a while.

    The units are ordered to be as feedforward as possible and each edge is scored; the sorted
    magnitudes m are tilted to m·exp(β·u), u ∈ [−½, ½], and the largest go to the best edges; one
    factor then brings the network to the stability margin. Every sign, every zero and the diagonal
    are kept. With the default options this is the algorithm of Ferguson's paper.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, left unchanged.
            ``matrix[i, j]`` is the edge from ``j`` to ``i``.
        beta: the tilt; 0 keeps the magnitudes up to one factor. It is 2 unless ``budget`` or
            ``gain`` is given.
        budget: instead of ``beta``, the W₂ distance that the tilt is to spend.
        gain: instead of ``beta``, the peak gain to reach, within 5%.
        dynamics: ``"continuous"`` (dx/dt = Ax), ``"leaky"`` (dx/dt = −x + Wx) or ``"discrete"``
            (x ← Wx).
        margin: how far inside the stability boundary the leading eigenvalue ends.
        inputs: the indices of the units where signals enter. With these or ``outputs`` the order
            runs from the one to the other, in place of ``ordering``, and ``gain`` and ``refine``
            go by the gain between them. Outputs that no path reaches are named in a warning.
        outputs: the indices of the units where signals are read.
        frequencies: ``(low, high)``, in radians per time constant, to make the network oscillate
            (not in the paper, and not in discrete time). Pairs of units that excite and inhibit
            each other are given frequencies across that band. Their two links get new magnitudes,
            and only the other edges are rearranged and rescaled.
        contracting: whether to go on and shrink the edges that run against the order, until the
            spectral radius of the magnitudes meets ``margin`` too (not in the paper). The network
            then cannot run away under any activation with a slope of at most 1, nor with any units
            silenced. It has one steady state for each input, so it cannot store a choice in an
            attractor. The linear network's margin is then at least ``margin``. See
            :func:`~torch_dagger.diagnostics.contraction_margin`.
        ordering: ``"eades"``, ``"spectral"``, ``"pagerank"``, or a function from the off-diagonal
            part (a SciPy CSR array) to the units, sources first.
        score: ``"forwardness"``, ``"chain"``, ``"relay"`` (for many directions from ``inputs``
            to ``outputs``), or a function ``(source, target, weight)`` of each edge's two
            positions in the order and its weight, to one number per edge.
        cycle_penalty: λ; an edge whose shortest cycle has length L loses λ / L of its score.
        tilt: ``"exponential"``, ``"polynomial"``, ``"rbf"``, ``"hinge"``, or a function
            ``(sorted_magnitudes, beta)`` to new magnitudes.
        refine: ``"swap"`` (the paper's) or ``"peak"`` (gradient-guided) to search for a better
            placement of the same magnitudes.
        steps: the refinement's step budget.
        generator: a seed, or a NumPy or torch generator, for the refinement's draws. The default
            is a fixed seed; the global random state is never used.
        progress: called with a short description as each stage starts.

    Example:
        >>> result = dagger(torch_dagger.substrates.random_substrate(200, seed=0), beta=3)
        >>> torch_dagger.diagnostics.peak_gain(result.matrix).gain > 10
        True
    """
    knob, amount = _chosen_knob(beta, budget, gain)
    system = get_dynamics(dynamics)
    cycle_penalty = non_negative("cycle_penalty", cycle_penalty)
    named = ("ordering", ordering, ORDERINGS), ("score", score, _SCORES), ("tilt", tilt, PROFILES)
    for name, value, options in named:
        if not callable(value):
            choice(name, value, options)
    edges, precision = to_edges(matrix), precision_of(matrix)
    check_diagonal(edges.diagonal, system, margin)
    if contracting:
        check_contracting_diagonal(edges.diagonal, system, margin)
    check_refinement(refine, steps, edges.n)
    inputs = None if inputs is None else checked_units("inputs", inputs, edges.n)
    outputs = None if outputs is None else checked_units("outputs", outputs, edges.n)
    _check_options_for_ends(inputs, outputs, ordering, score, refine)
    if inputs is not None and outputs is not None:
        _check_reach(edges, inputs, outputs)
    pairs = None
    if frequencies is not None:
        if refine is not None:
            raise ValueError("a refinement would move the links that set frequencies; drop one")
        if contracting:
            raise ValueError(
                "frequencies rest on strong loops that only inhibition keeps stable, and "
                "contracting=True takes no credit for inhibition; drop one"
            )
        pairs = Oscillators.within(edges, checked_frequencies(frequencies, system))
        edges = pairs.others()
    rng = numpy_generator(generator)
    report = progress or (lambda stage: None)

    with threads_for(edges.dense_units if refine is None else edges.n):
        sorting = start_sorting(edges)
        report("ordering units")
        order = _order(edges, ordering, inputs, outputs, pairs)
        report("scoring edges")
        ranking = rank_edges(
            relay_scores(edges, order, cycle_penalty, inputs, outputs)
            if score == "relay"
            else score_edges(edges, order, score, cycle_penalty)
        )
        original = sorting()
        if knob == "budget":
            beta = beta_for_budget(original, amount, tilt)
        else:
            beta = amount if knob == "beta" else 0.0
        tilted = tilt_magnitudes(original, beta, tilt)
        if refine is not None:
            placement = Placement(edges, tilted, system, margin, inputs, outputs)
            ranking = refine_ranking(placement, ranking, refine, steps, rng, report)

        def build(magnitudes: np.ndarray) -> Rescaled:
            matched = edges.with_magnitudes(sort_match(ranking, magnitudes))
            if pairs:
                whole = pairs.around(matched, order)
                held = pairs.held(whole, system.target(margin))
                return rescale_edges(whole, system, margin, precision, held)
            rescaled = rescale_edges(matched, system, margin, precision)
            if contracting:
                return contracted(rescaled, order, system, margin, precision)
            return rescaled

        if knob == "gain":
            beta = beta_for_gain(
                lambda beta: build(tilt_magnitudes(original, beta, tilt)).edges,
                amount,
                system,
                report,
                inputs,
                outputs,
            )
            tilted = tilt_magnitudes(original, beta, tilt)
        report("rescaling")
        rescaled = build(tilted)
        budget = sorted_w2(tilted, original)
        if pairs or contracting:
            before = sorted_magnitudes(pairs.edges) if pairs else original
            w2 = sorted_w2(sorted_magnitudes(rescaled.edges), before)
        else:
            w2 = sorted_w2(precision.round(rescaled.scale * tilted), original)
        return _result(rescaled, matrix, order, beta, budget, w2)


def rescale_only(
    matrix: Any, *, dynamics: str = "continuous", margin: float = 0.03, contracting: bool = False
) -> Result:
    """Only the last step of DAGGER: the paper's baseline L0."""
    edges, system, precision = to_edges(matrix), get_dynamics(dynamics), precision_of(matrix)
    rescaled, order = rescale_edges(edges, system, margin, precision), np.arange(edges.n)
    if contracting:
        order = find_order(edges)
        rescaled = contracted(rescaled, order, system, margin, precision)
    w2 = sorted_w2(sorted_magnitudes(rescaled.edges), sorted_magnitudes(edges))
    return _result(rescaled, matrix, order, 0.0, 0.0, w2)


def _chosen_knob(beta: float | None, budget: float | None, gain: float | None) -> tuple[str, float]:
    knobs = {"beta": beta, "budget": budget, "gain": gain}
    given = [name for name, x in knobs.items() if x is not None]
    if len(given) > 1:
        raise ValueError(f"give only one of beta, budget and gain; got {' and '.join(given)}")
    if not given:
        return "beta", DEFAULT_BETA
    return given[0], non_negative(given[0], knobs[given[0]])


def _order(
    edges: Edges, ordering: Any, inputs: Any, outputs: Any, pairs: Oscillators | None = None
) -> np.ndarray:
    if pairs:
        inputs, outputs = (
            x if x is None else np.unique(pairs.leaders[x]) for x in (inputs, outputs)
        )
        return pairs.together(_order(pairs.merged(), ordering, inputs, outputs))
    if inputs is None and outputs is None:
        return find_order(edges, ordering)
    return pinned_order(edges, inputs, outputs)


def _check_options_for_ends(
    inputs: Any, outputs: Any, ordering: Any, score: Any, refine: str | None
) -> None:
    if score == "relay" and (inputs is None or outputs is None):
        raise ValueError(
            "score='relay' lays paths from inputs to outputs; give both, or use score='chain'"
        )
    if inputs is None and outputs is None:
        return
    if ordering != "eades":
        raise ValueError("inputs and outputs set the order of the units; drop them, or ordering")
    if refine == "swap":
        raise ValueError(
            "refine='swap' climbs the growth rate of the whole network, and cannot aim at inputs "
            "and outputs; use refine='peak'"
        )


def _check_reach(edges: Edges, inputs: np.ndarray, outputs: np.ndarray) -> None:
    if not downstream(edges, inputs)[outputs].any():
        raise ValueError(
            "no path leads from the inputs to any of the outputs; matrix[i, j] is the edge from j "
            "to i, so pass the transpose if its rows are the senders, or choose other units"
        )
    warn_of_unreached(edges, inputs, outputs)


def _result(
    rescaled: Rescaled,
    like: Any,
    order: np.ndarray,
    beta: float,
    budget: float,
    w2: float,
) -> Result:
    if rescaled.shortfall:
        warn_caller(
            f"{rescaled.shortfall}, so no scale reaches the margin; the result keeps scale 1 and "
            "is more stable than was asked"
        )
    return Result(from_edges(rescaled.edges, like), order, float(rescaled.scale), beta, budget, w2)
