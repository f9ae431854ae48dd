"""The paper's algorithm, step by step as it is described, for tests and timings to compare with.

It shares no code with the library. ``matrix[i, j]`` is the edge from ``j`` to ``i``.
"""

from collections import deque

import numpy as np


def literal_order(matrix: np.ndarray) -> list[int]:
    weight = np.abs(matrix)
    np.fill_diagonal(weight, 0)
    left = np.ones(len(matrix), dtype=bool)
    front, back, sinks, sources = [], [], deque(), deque()
    while left.any():
        sent, received = left @ weight, weight @ left
        sinks.extend(u for u in np.flatnonzero(left & (sent == 0)) if u not in sinks)
        sources.extend(u for u in np.flatnonzero(left & (received == 0)) if u not in sources)
        if sinks:
            unit, end = sinks.popleft(), back
        elif sources:
            unit, end = sources.popleft(), front
        else:
            unit, end = np.where(left, sent - received, -np.inf).argmax(), front
        if left[unit]:
            end.append(int(unit))
            left[unit] = False
    return front + back[::-1]


def literal_cycles(matrix: np.ndarray) -> np.ndarray:
    """``[i, j]`` is the length of the shortest cycle through an edge from j to i."""
    n = len(matrix)
    targets = [np.flatnonzero(matrix[:, unit]).tolist() for unit in range(n)]
    lengths = np.full((n, n), np.inf)
    for origin in range(n):
        distance, queue = {origin: 0}, deque([origin])
        while queue:
            unit = queue.popleft()
            lengths[origin, unit] = distance[unit] + 1
            for target in targets[unit]:
                if target not in distance:
                    distance[target] = distance[unit] + 1
                    queue.append(target)
    return lengths


def literal_bound(matrix: np.ndarray, dynamics: str) -> float:
    """Below zero for a stable matrix, by its margin."""
    values = np.linalg.eigvals(matrix)
    if dynamics == "discrete":
        return np.abs(values).max() - 1
    return values.real.max() - (dynamics == "leaky")


def literal_dagger(
    matrix: np.ndarray, beta: float, dynamics: str = "continuous", margin: float = 0.03
) -> np.ndarray:
    position = np.argsort(literal_order(matrix))
    cycles = literal_cycles(matrix)
    edges = [(i, j) for i, j in np.argwhere(matrix).tolist() if i != j]
    magnitudes = np.sort([abs(matrix[edge]) for edge in edges])
    magnitudes *= np.exp(beta * (np.arange(len(edges)) / (len(edges) - 1) - 0.5))
    edges.sort(key=lambda edge: position[edge[0]] - position[edge[1]] - 0.1 / cycles[edge])
    off_diagonal, diagonal = np.zeros(matrix.shape), np.diag(np.diag(matrix))
    for edge, magnitude in zip(edges, magnitudes, strict=True):
        off_diagonal[edge] = np.sign(matrix[edge]) * magnitude

    def stable(scale: float) -> bool:
        return literal_bound(scale * off_diagonal + diagonal, dynamics) <= -margin

    low, high = 0.0, 1.0
    while stable(high):
        low, high = high, 2 * high
    for _ in range(30):  # the paper's count
        middle = (low + high) / 2
        low, high = (middle, high) if stable(middle) else (low, middle)
    return low * off_diagonal + diagonal
