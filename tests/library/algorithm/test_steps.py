import itertools

import networkx as nx
import numpy as np
import pytest
from literal_dagger import literal_cycles, literal_order
from scipy import sparse

from torch_dagger import dagger
from torch_dagger._algorithm import cycles
from torch_dagger._algorithm.match import rank_edges, sort_match
from torch_dagger._algorithm.order import find_order
from torch_dagger._algorithm.pinned_order import pinned_order
from torch_dagger._algorithm.tilt import PROFILES, tilt_magnitudes
from torch_dagger._matrix.convert import to_edges
from torch_dagger.substrates import random_substrate


def counts(seed, n, density):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 4, (n, n)) * (rng.random((n, n)) < density) * (1 - np.eye(n))


@pytest.mark.parametrize("density", [0.01, 0.03, 0.2, 1])
def test_eades_is_the_literal_one_ties_included(density):
    matrix = counts(0, 150, density)
    assert find_order(to_edges(matrix)).tolist() == literal_order(matrix)


@pytest.mark.parametrize("ordering", ["eades", "spectral", "pagerank"])
def test_orderings_recover_a_shuffled_chain(ordering):
    units = np.random.default_rng(0).permutation(30)
    matrix = np.zeros((30, 30))
    matrix[units[1:], units[:-1]] = -2
    np.testing.assert_array_equal(find_order(to_edges(matrix), ordering), units)


@pytest.mark.parametrize("ends", ["both", "inputs", "neither"])
def test_a_chain_too_long_for_conjugate_gradients_is_ordered(ends):
    n, rng = 8000, np.random.default_rng(0)
    weights, chain = rng.lognormal(0, 2, n - 1), rng.permutation(n)
    edges = to_edges(sparse.csr_array((weights, (chain[1:], chain[:-1])), shape=(n, n)))
    if ends == "neither":
        order = find_order(edges, "spectral")
    else:
        order = pinned_order(edges, chain[:1], chain[-1:] if ends == "both" else None)
    assert (order != chain).sum() < 10


def test_heights_that_do_not_converge_are_not_used_in_silence(monkeypatch):
    monkeypatch.setattr("torch_dagger._algorithm.heights.cg", lambda _, pull, **__: (pull, 1))
    with pytest.warns(UserWarning, match="did not converge"):
        find_order(to_edges(counts(0, 40, 0.2)), "spectral")


TIED = {
    "counts": lambda counts: counts,
    "from five up": lambda counts: counts + 4 * (counts > 0),
    "stronger inhibition": lambda counts: counts * np.where(np.arange(60) < 45, 1, -1.7),
    "logs": np.log1p,
    "shares": lambda counts: counts / counts.sum(axis=1, keepdims=True).clip(1),
}
ORDERED = [{}, {"ordering": "spectral"}, {"ordering": "pagerank"}, {"inputs": [0], "outputs": [9]}]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", TIED)
def test_the_unit_of_the_weights_does_not_matter(kind, dtype):
    matrix = TIED[kind](counts(0, 60, 0.1))
    for options in ORDERED:
        first, *others = (
            dagger((unit * matrix).astype(dtype), 4, dynamics="leaky", **options).matrix
            for unit in (1, 0.275, 0.0007)
        )
        np.testing.assert_allclose(others, [first, first], rtol=1e-4)


def test_counts_in_any_unit_get_the_literal_order_of_the_counts():
    matrix = TIED["from five up"](counts(0, 150, 0.03))
    assert find_order(to_edges(0.275 * matrix)).tolist() == literal_order(matrix)


def test_pagerank_agrees_with_networkx():
    matrix = counts(0, 40, 0.2)
    ranks = nx.pagerank(nx.DiGraph(matrix.T), tol=1e-13, max_iter=500)
    assert find_order(to_edges(matrix), "pagerank").tolist() == sorted(ranks, key=ranks.get)


def test_spectral_order_is_that_of_least_squares_heights():
    edges = to_edges(counts(0, 40, 0.2))
    root = np.sqrt(edges.weights)
    incidence = np.eye(40)[edges.receivers] - np.eye(40)[edges.senders]
    heights = np.linalg.lstsq(root[:, None] * incidence, root, rcond=None)[0]
    np.testing.assert_array_equal(find_order(edges, "spectral"), np.argsort(heights))


@pytest.mark.parametrize("density", [0.008, 0.015, 0.1, 0.7])
def test_shortest_cycles(density):
    matrix = counts(1, 150, density)
    expected = literal_cycles(matrix)[matrix != 0]
    np.testing.assert_array_equal(cycles.shortest_cycles(to_edges(matrix)), expected)


@pytest.mark.parametrize("cap", [2, 5])
def test_cycles_past_the_cap_count_as_one_longer(monkeypatch, cap):
    matrix = counts(1, 150, 0.015)
    monkeypatch.setattr(cycles, "SEARCH_BUDGET", (cap - 1) * 3 * np.count_nonzero(matrix))
    exact = literal_cycles(matrix)[matrix != 0]
    expected = np.where(np.isinf(exact), np.inf, np.minimum(exact, cap + 1))
    np.testing.assert_array_equal(cycles.shortest_cycles(to_edges(matrix)), expected)


def test_sort_match_is_the_best_of_all_permutations():
    rng = np.random.default_rng(0)
    scores, magnitudes = rng.normal(size=6), np.sort(rng.random(6))
    best = max(itertools.permutations(magnitudes), key=lambda placed: scores @ placed)
    np.testing.assert_array_equal(sort_match(rank_edges(scores), magnitudes), best)


@pytest.mark.parametrize("tie_breaker", [0.05, 1e-12])
def test_the_fast_ranking_is_a_stable_sort(tie_breaker):
    rng = np.random.default_rng(0)
    scores = rng.integers(-500, 500, 150_000) - tie_breaker * rng.integers(3, size=150_000)
    np.testing.assert_array_equal(rank_edges(scores), np.argsort(scores, kind="stable"))


@pytest.mark.parametrize("tilt", PROFILES)
def test_a_tilt_keeps_order_and_median_and_widens_the_range_by_exp_beta(tilt):
    tilted = tilt_magnitudes(np.ones(101), 3.0, tilt)
    assert (np.diff(tilted) > 0).all()
    assert (tilted[50], tilted[-1] / tilted[0]) == pytest.approx((1, np.exp(3)))


@pytest.mark.parametrize("tilt", PROFILES)
@pytest.mark.parametrize("budget", [0, 0.01, 0.3])
def test_every_tilt_meets_a_budget(tilt, budget):
    matrix = random_substrate(30, 0.4, seed=0)
    result = dagger(matrix, budget=budget, tilt=tilt)
    before, after = (np.sort(to_edges(m).magnitudes) for m in (matrix, result.matrix))
    spent = np.sqrt(np.mean((after / result.scale - before) ** 2))
    assert (spent, result.budget) == pytest.approx((budget, budget), abs=1e-9)


def test_a_budget_out_of_reach():
    with pytest.raises(ValueError, match="out of reach"):
        dagger([[-1, 0], [1, -1]], budget=1)


@pytest.mark.parametrize("density", [0.05, 0.5, 0.99, 1])
@pytest.mark.parametrize("one_group", [0, 4096])
def test_every_way_of_unlinking_gives_the_literal_order(monkeypatch, density, one_group):
    monkeypatch.setattr("torch_dagger._algorithm.eades._ONE_GROUP", one_group)
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 4, (70, 70)) * (rng.random((70, 70)) < density).astype(float)
    assert find_order(to_edges(counts)).tolist() == literal_order(counts)


@pytest.mark.parametrize("penalty", [0.1, 1e-4])
def test_ranking_by_counting_is_a_stable_sort(penalty):
    rng = np.random.default_rng(0)
    scores = rng.integers(-50, 50, 20_000) - penalty / rng.integers(2, 5, 20_000)
    assert np.array_equal(rank_edges(scores), np.argsort(scores, kind="stable"))
