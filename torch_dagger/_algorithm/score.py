"""Score each edge by how much a large weight on it helps amplification."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import choice
from .._edges import Edges
from .cycles import shortest_cycles
from .order import positions


def score_edges(
    edges: Edges, order: np.ndarray, score: str | Callable[..., Any], cycle_penalty: float
) -> np.ndarray:
    """The chosen score, less ``cycle_penalty`` over the length of the edge's shortest cycle."""
    if not edges.weights.size:
        return np.zeros(0)
    position = positions(order)
    source, target = position[edges.senders], position[edges.receivers]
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
        scores -= cycle_penalty / shortest_cycles(edges)
    return scores


def forwardness(source: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The paper's score: how many places downstream the edge jumps."""
    return (target - source).astype(float)


def chain(source: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    n = int(max(source.max(), target.max())) + 1
    jump = (target - source).astype(float)
    return np.where(jump > 0, n - np.abs(jump - 0.1 * n), jump)


SCORES: dict[str, Callable[..., np.ndarray]] = {"forwardness": forwardness, "chain": chain}
