"""The weighted greedy ordering of Eades, Lin and Smyth (1993).

Sinks go to the back and sources to the front; when there are none, the unit whose outgoing weight
most exceeds its incoming weight goes to the front, the lowest index among equals.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

_FEW_NEIGHBOURS = 16  # up to here a Python loop beats the overhead of NumPy's calls
_ONE_GROUP = 4096
_STRIP = 16


def eades(incoming: sparse.csr_array) -> np.ndarray:
    n = incoming.shape[0]
    placed = bytearray(n)
    if dense := 2 * incoming.nnz >= n**2:
        incoming = incoming.toarray()
    outgoing = _transposed(incoming) if dense else incoming.T.tocsr()
    surplus = _Maximum(outgoing.sum(axis=1) - incoming.sum(axis=1), grouped=not dense)
    if dense:
        sources, unlink_outgoing = _dense_unlinker(outgoing, surplus, np.add)
        sinks, unlink_incoming = _dense_unlinker(incoming, surplus, np.subtract)
    else:
        sources, unlink_outgoing = _unlinker(outgoing, incoming, surplus, placed, raises=True)
        sinks, unlink_incoming = _unlinker(incoming, outgoing, surplus, placed, raises=False)
    front: list[int] = []
    back: list[int] = []
    while len(front) + len(back) < n:
        end = back if sinks else front
        unit = sinks.popleft() if sinks else sources.popleft() if sources else surplus.argmax()
        if not placed[unit]:
            placed[unit] = True
            end.append(unit)
            surplus.value[unit] = -math.inf
            if end is front:
                unlink_outgoing(unit)
            unlink_incoming(unit)
    return np.array(front + back[::-1], dtype=np.intp)


def _unlinker(
    links: sparse.csr_array,
    reverse: sparse.csr_array,
    surplus: "_Maximum",
    placed: bytearray,
    raises: bool,
) -> tuple[deque[int], Callable[[int], None]]:
    """The units that have no link left, and a function that removes one unit's links."""
    degrees = np.diff(reverse.indptr).astype(np.intp)
    emptied = deque(np.flatnonzero(degrees == 0).tolist())
    starts, others, weights = links.indptr.tolist(), links.indices, links.data
    values, shift, tracked = surplus.values, surplus.shift, raises and len(surplus.bounds) > 1
    change, sign = (np.add, 1.0) if raises else (np.subtract, -1.0)
    # Single items are read several times faster through a memoryview.
    other, weight, degree = others.data, weights.data, degrees.data
    value, bound = surplus.value, surplus.bound

    def unlink(unit: int) -> None:
        start, stop = starts[unit], starts[unit + 1]
        if stop - start <= _FEW_NEIGHBOURS:
            for index, neighbour in enumerate(other[start:stop], start):
                if not placed[neighbour]:
                    value[neighbour] = new = value[neighbour] + sign * weight[index]
                    if tracked and new > bound[neighbour >> shift]:
                        bound[neighbour >> shift] = new
                    degree[neighbour] = left = degree[neighbour] - 1
                    if not left:
                        emptied.append(neighbour)
            return
        neighbours = others[start:stop].astype(np.intp)
        values[neighbours] = changed = change(values[neighbours], weights[start:stop])
        if tracked:
            np.maximum.at(surplus.bounds, neighbours >> shift, changed)
        degrees[neighbours] = remaining = degrees[neighbours] - 1
        if np.count_nonzero(remaining) < stop - start:
            emptied.extend(neighbours[remaining == 0].tolist())

    return emptied, unlink


def _dense_unlinker(
    links: np.ndarray, surplus: "_Maximum", change: np.ufunc
) -> tuple[deque[int], Callable[[int], None]]:
    """The same for links in a dense array, whose rows need no indexing."""
    present = links != 0
    degrees, values = present.sum(axis=0, dtype=np.int32), surplus.values[: len(links)]
    emptied = deque(np.flatnonzero(degrees == 0).tolist())

    def unlink(unit: int) -> None:
        change(values, links[unit], out=values)
        np.subtract(degrees, present[unit], out=degrees)
        emptied.extend((present[unit] & (degrees == 0)).nonzero()[0].tolist())

    return emptied, unlink


def _transposed(matrix: np.ndarray) -> np.ndarray:
    """A copy made in strips that fit the cache, which is several times as fast as NumPy's."""
    result = np.empty_like(matrix)
    for start in range(0, len(matrix), _STRIP):
        result[:, start : start + _STRIP] = matrix[start : start + _STRIP].T
    return result


class _Maximum:
    """The largest of n changing values in about √n time, from an upper bound on each group.

    Unlike a heap it takes all of a unit's neighbours in one NumPy call.
    """

    def __init__(self, values: np.ndarray, grouped: bool) -> None:
        bits = math.ceil(math.log2(len(values)))
        self.shift = math.ceil(bits / 2) if grouped and len(values) > _ONE_GROUP else bits
        width = 1 << self.shift
        self.values = np.concatenate([values, np.full(-len(values) % width, -np.inf)])
        self.groups = list(self.values.reshape(-1, width))
        self.bounds = self.values.reshape(-1, width).max(axis=1)
        self.value: Any = self.values.data
        self.bound: Any = self.bounds.data

    def argmax(self) -> int:
        if len(self.groups) == 1:
            return int(self.values.argmax())
        while True:
            group = int(self.bounds.argmax())
            item = (group << self.shift) + int(self.groups[group].argmax())
            if self.value[item] == self.bound[group]:
                return item
            self.bound[group] = self.value[item]
