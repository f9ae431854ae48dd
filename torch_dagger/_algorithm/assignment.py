"""The assignment problem: choose a sender for every unit, none of them twice, at the least cost.

The chosen edges form disjoint rings. A unit may also stay off every ring, by choosing itself.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, min_weight_full_bipartite_matching

from .._matrix.edges import with_int32_indices

# SciPy's exact solver takes time in n², so larger patterns go to an auction.
_MOST_EXACT = 8000
# In an auction each bid raises a price by at least this much. Links cost 1 or 2, and a unit may end
# up overpaying by as much.
_LEAST_BID = 0.2
# An auction's time grows with the range of the costs, so that of staying off a ring is capped.
_MOST_IDLE_COST = 8.0
_ROUNDS = 400  # of bidding, before the prices are raised all at once


def assign_senders(link_costs: sparse.csr_array, idle_costs: np.ndarray) -> np.ndarray:
    """Each unit's sender, in the assignment of least total cost.

    Unit i pays ``link_costs[i, j]`` to have j as its sender, and ``idle_costs[i]`` to have itself.
    """
    n = len(idle_costs)
    if n > _MOST_EXACT:
        capped = sparse.diags_array(np.minimum(idle_costs, _MOST_IDLE_COST))
        return _auction(with_int32_indices(link_costs + capped))
    # SciPy first looks for any full matching, by a search that takes exponential time on local
    # patterns. So we add n spare rows and columns. They give that search a full matching at its
    # first try, and cost too much to be part of the cheapest one.
    spare = sparse.eye_array(n, format="csr")
    prohibitive = 4 * n * idle_costs.max() * spare
    costs = link_costs + sparse.diags_array(idle_costs)
    graph = sparse.block_array([[prohibitive, costs], [spare, prohibitive]])
    return min_weight_full_bipartite_matching(with_int32_indices(graph))[1][:n] - n


def _auction(costs: sparse.csr_array) -> np.ndarray:
    """Bertsekas's auction: rows bid for columns until each holds one."""
    n = costs.shape[0]
    prices, owners, bidders = np.zeros(n), np.full(n, -1), np.arange(n)
    degrees, entries = np.diff(costs.indptr), costs.tocsc().tocoo()
    while True:
        for _ in range(_ROUNDS):
            # What each bidder would pay for each of its columns, one bidder after another.
            counts = degrees[bidders]
            starts = counts.cumsum() - counts
            places = np.arange(counts.sum()) + np.repeat(costs.indptr[bidders] - starts, counts)
            offers = costs.data[places] + prices[costs.indices[places]]
            best = np.minimum.reduceat(offers, starts)
            chosen = np.flatnonzero(offers == np.repeat(best, counts))
            chosen = chosen[chosen.searchsorted(starts)]
            # It bids what it saves over its second choice. Without one, it outbids all others.
            offers[chosen] = best + n
            bids = np.minimum.reduceat(offers, starts) - best + _LEAST_BID
            wanted = costs.indices[places[chosen]]
            ousted, owners[wanted] = owners[wanted], bidders
            won = owners[wanted] == bidders
            prices[wanted[won]] += bids[won]
            bidders = np.concatenate([bidders[~won], ousted[won & (ousted >= 0)]])
            if not bidders.size:
                return np.argsort(owners)
        prices += _distances_to_unsold(entries, prices, owners)


def _distances_to_unsold(
    costs: sparse.coo_array, prices: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """The rise in prices that leads the last bidders straight to the last columns.

    ``costs`` is in column-major order.
    """
    offers = costs.data + prices[costs.col]
    held, paid = np.full(len(prices), -1), np.zeros(len(prices))
    own = owners[costs.col] == costs.row
    held[costs.row[own]], paid[costs.row[own]] = costs.col[own], offers[own]
    placed = held[costs.row] >= 0
    rows, columns = costs.row[placed], costs.col[placed]
    # What a row would lose by moving from the column that it holds to another.
    regrets = np.maximum(offers[placed] - paid[rows] + _LEAST_BID, 0)
    starts = columns.searchsorted(np.arange(len(prices) + 1))
    moves = sparse.csr_array((regrets, held[rows], starts), shape=costs.shape)
    unsold = np.flatnonzero(owners < 0)
    distances = dijkstra(with_int32_indices(moves), indices=unsold, min_only=True)
    return np.minimum(distances, distances[np.isfinite(distances)].max())
