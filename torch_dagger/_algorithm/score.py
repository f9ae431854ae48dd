"""Score each edge by how much a large weight on it helps amplification."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._matrix.edges import Edges
from .._support import choice
from .cycles import shortest_cycles
from .order import positions


def score_edges(
    edges: Edges, order: np.ndarray, score: str | Callable[..., Any], cycle_penalty: float
) -> np.ndarray:
    """The chosen score, less ``cycle_penalty`` over the length of the edge's shortest cycle."""
    if not edges.weights.size:
        return np.zeros(0)
    position = positions(order)
    source, target = position[edges.senders], position.repeat(np.diff(edges.adjacency().indptr))
    if callable(score):
        scores = np.array(
            score(source.astype(int), target.astype(int), edges.weights.copy()), float
        )
        if scores.shape != edges.weights.shape or not np.isfinite(scores).all():
            raise ValueError(
                f"score must return one finite number for each of the {edges.weights.size} edges"
            )
    else:
        scores = choice("score", score, SCORES)(source, target, edges.weights)
    if cycle_penalty:
        lengths = shortest_cycles(edges)
        scores -= np.divide(cycle_penalty, lengths, out=lengths)
    return scores


def forwardness(source: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The paper's score: how many places downstream the edge jumps."""
    return np.subtract(target, source, dtype=float)


def chain(source: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Favour jumps of middling length, so that the strong paths are many hops long.

    A forward jump of j places ranks by j·exp(−j / stride), above every backward one; backward jumps
    rank as in the paper. Where most signs agree, parallel paths add up instead of cancelling, so
    each hop gains more and the best stride is longer. The score is the rank, a whole number, which
    leaves the cycle term a tie-breaker.
    """
    jump = target - source
    span = int(max(source.max(), target.max()) - min(source.min(), target.min())) + 1
    stride = span * (0.075 + 0.15 * abs(np.sign(weights).mean()))
    lengths = np.arange(span)
    ranks = positions(np.argsort(lengths * np.exp(-lengths / stride), kind="stable"))
    return np.where(jump > 0, ranks[np.abs(jump)], jump).astype(float)


SCORES: dict[str, Callable[..., np.ndarray]] = {"forwardness": forwardness, "chain": chain}
