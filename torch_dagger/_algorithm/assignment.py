"""A sender for every unit, none used twice, at least cost. A unit on no ring takes itself."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, min_weight_full_bipartite_matching

# SciPy's exact solver takes time in n², so larger patterns go to an auction.
_MOST_EXACT = 8000
# In an auction a unit may overpay by this much, where links cost 1 or 2.
_LEAST_BID = 0.2
# Its time grows with the range of the costs, so no unit is worth more than this.
_MOST_IDLE = 8.0
_ROUNDS = 400


def cheapest(costs: sparse.csr_array, idle: np.ndarray) -> np.ndarray:
    """The unit before each unit in the cover of least cost, where one on no ring costs ``idle``."""
    n = len(idle)
    if n > _MOST_EXACT:
        return _auction(narrow(costs + sparse.diags_array(np.minimum(idle, _MOST_IDLE))))
    # SciPy first looks for any full matching, by a search that takes exponential time on local
    # patterns. Spare rows and columns, too dear to be used, make its greedy start a full one.
    spare = sparse.eye_array(n, format="csr")
    dear = 4 * n * idle.max() * spare
    graph = sparse.block_array([[dear, costs + sparse.diags_array(idle)], [spare, dear]])
    return min_weight_full_bipartite_matching(narrow(graph))[1][:n] - n


def narrow(graph: sparse.sparray) -> sparse.csr_array:
    """With 32-bit indices, the only ones that SciPy 1.13's graph routines take."""
    rows = graph.tocsr()
    index = (part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr))
    return sparse.csr_array((rows.data, *index), shape=rows.shape)


def _auction(costs: sparse.csr_array) -> np.ndarray:
    """Bertsekas's auction: rows bid for columns until each holds one."""
    n = costs.shape[0]
    prices, owners, bidders = np.zeros(n), np.full(n, -1), np.arange(n)
    degrees, entries = np.diff(costs.indptr), costs.tocsc().tocoo()
    while True:
        for _ in range(_ROUNDS):
            counts = degrees[bidders]
            starts = counts.cumsum() - counts
            places = np.arange(counts.sum()) + np.repeat(costs.indptr[bidders] - starts, counts)
            offers = costs.data[places] + prices[costs.indices[places]]
            best = np.minimum.reduceat(offers, starts)
            chosen = np.flatnonzero(offers == np.repeat(best, counts))
            chosen = chosen[chosen.searchsorted(starts)]
            offers[chosen] = best + n  # a row with no second choice outbids all others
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
    regrets = np.maximum(offers[placed] - paid[rows] + _LEAST_BID, 0)
    starts = columns.searchsorted(np.arange(len(prices) + 1))
    moves = narrow(sparse.csr_array((regrets, held[rows], starts), shape=costs.shape))
    distances = dijkstra(moves, indices=np.flatnonzero(owners < 0), min_only=True)
    return np.minimum(distances, distances[np.isfinite(distances)].max())
