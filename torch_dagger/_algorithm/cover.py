"""Disjoint cycles along a pattern's own edges: as many units as can be, in few and long rings.

A cover names the unit before each unit, or itself if it is on no ring, so it is a bipartite
matching. A rectifier stops what a negative link passes on, so the units that
positive edges can join are kept on a ring of their own.
"""

from typing import Literal, get_args

import numpy as np
from scipy import sparse

from .._matrix.edges import Edges
from .assignment import assign_senders

Cover = Literal["long", "positive", "pairs"]

# With this many edges a unit, a sample of a dense pattern nearly always has a cover too.
_SAMPLED_DEGREE = 100
# So many units may be moved from the positive rings to the others to keep the two kinds apart.
_MOST_STRANDED = 16
# With more units than this that only send or only receive, no choice is left to keep them apart.
_MOST_DEAD_ENDS = 1000


def find_rings(edges: Edges, cover: str) -> list[np.ndarray]:
    """The units of each ring in the order of its links, the longest ring first."""
    if cover not in get_args(Cover):
        raise ValueError(f"cover must be 'long', 'positive' or 'pairs', got {cover!r}")
    present = edges.adjacency(np.ones(edges.weights.size, dtype=bool))
    positive = edges.adjacency(edges.weights > 0).copy()
    positive.eliminate_zeros()
    if cover == "pairs":
        return _rings(_cover(present, _pairs(positive)))
    if cover == "positive":
        present = positive
    before = _sampled_cover(present, positive)

    def excitatory(rings: list[np.ndarray]) -> list[np.ndarray]:
        excited = positive[np.arange(edges.n), before]
        return [ring for ring in rings if excited[ring].all()]

    _join(before, positive, excitatory(_rings(before)))
    rings = _rings(before)
    spared = next(iter(excitatory(rings)), None)
    _join(before, present, [ring for ring in rings if ring is not spared])
    return _rings(before)


def find_pairs(mutual: sparse.csr_array) -> np.ndarray:
    """Each unit's partner along the edges of a symmetric pattern, or itself if it has none."""
    n = mutual.shape[0]
    partners = np.arange(n)
    for ring in _rings(assign_senders(mutual, np.full(n, 2.0))):
        partners[ring[:-1:2]], partners[ring[1::2]] = ring[1::2], ring[:-1:2]
    return partners


def _pairs(positive: sparse.csr_array) -> sparse.csr_array:
    """Links that pair up units which excite each other, and join the others by positive edges."""
    n = positive.shape[0]
    before, idle = find_pairs(positive.multiply(positive.T)), np.full(n, 2.0)
    single = before == np.arange(n)
    return _links(np.where(single, assign_senders(_among(positive, single), idle), before))


def _sampled_cover(present: sparse.csr_array, positive: sparse.csr_array) -> np.ndarray:
    n = present.shape[0]
    if present.nnz > 2 * _SAMPLED_DEGREE * n:
        entries = present.tocoo(copy=False)
        chosen = np.random.default_rng(0).integers(present.nnz, size=_SAMPLED_DEGREE * n)
        index = entries.row[chosen], entries.col[chosen]
        sample = sparse.csr_array((entries.data[chosen], index), shape=(n, n))
        before = _cover(sample, sample.multiply(positive))
        if (before != np.arange(n)).all():
            return before
    return _cover(present, positive)


def _cover(present: sparse.csr_array, positive: sparse.csr_array) -> np.ndarray:
    """The unit before each unit, in a cover of as many units as possible."""
    n = present.shape[0]
    units, prohibitive = np.arange(n), 2.0 * n + 2
    if ((present.sum(axis=0) == 0) | (present.sum(axis=1) == 0)).sum() > _MOST_DEAD_ENDS:
        return assign_senders(2 * present - 1 * positive, np.full(n, prohibitive))
    before = assign_senders(positive, np.full(n, 2.0))
    left = before == units
    if not left.any():
        return before
    limit = left.sum() + _MOST_STRANDED
    while left.sum() <= limit:
        # Cycles through the units that are left, which borrow as few of the others as they can.
        mixed = assign_senders(2 * present, np.where(left, prohibitive, 1.0))
        taken = mixed != units
        unmixed = _among(positive, ~taken)
        before = assign_senders(unmixed, np.full(n, 2.0))
        stranded = (before == units) & ~taken & ~left
        if not stranded.any():
            return np.where(taken, mixed, before)
        left |= stranded
    return assign_senders(2 * present - _links(mixed) - unmixed, np.full(n, prohibitive))


def _links(before: np.ndarray) -> sparse.csr_array:
    n = len(before)
    linked = np.flatnonzero(before != np.arange(n))
    return sparse.csr_array((np.ones(linked.size), (linked, before[linked])), shape=(n, n))


def _among(graph: sparse.csr_array, chosen: np.ndarray) -> sparse.csr_array:
    only = sparse.diags_array(chosen.astype(float))
    return only @ graph @ only


def _rings(before: np.ndarray) -> list[np.ndarray]:
    after = np.argsort(before).tolist()
    rings, seen = [], set()
    for unit in range(len(after)):
        ring = []
        while unit not in seen:
            seen.add(unit)
            ring.append(unit)
            unit = after[unit]
        if len(ring) > 1:
            rings.append(np.array(ring))
    return sorted(rings, key=len, reverse=True)


def _join(before: np.ndarray, allowed: sparse.csr_array, rings: list[np.ndarray]) -> None:
    """Merge ``rings`` in place: links a → b and c → d of two rings become c → b and a → d."""
    if len(rings) < 2:
        return
    members, outgoing = dict(enumerate(rings)), allowed.tocsc()
    label = np.full(len(before), -1)
    for key, ring in members.items():
        label[ring] = key
    after = np.argsort(before)

    def merge(key: int) -> bool:
        for b in members[key]:
            senders = allowed.indices[allowed.indptr[b] : allowed.indptr[b + 1]]
            senders = senders[(label[senders] >= 0) & (label[senders] != key)]
            if not senders.size:
                continue
            a = before[b]
            targets = outgoing.indices[outgoing.indptr[a] : outgoing.indptr[a + 1]]
            places = targets.searchsorted(after[senders])
            fitting = senders[targets.take(places, mode="clip") == after[senders]]
            if fitting.size:
                c = fitting[0]
                d, other = after[c], label[c]
                before[b], after[c], before[d], after[a] = c, b, a, d
                label[members[key]] = other
                members[other] = np.concatenate([members[other], members.pop(key)])
                return True
        return False

    while len(members) > 1 and sum(merge(key) for key in reversed(list(members))):
        pass
