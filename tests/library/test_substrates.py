from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
import torch
from scipy import sparse, stats

from torch_dagger.substrates import DISTRIBUTIONS, random_substrate, rewired

VARIATION = {
    **{f"lognormal-{sigma}": np.sqrt(np.expm1(sigma**2)) for sigma in (0.4, 0.8, 1.5)},
    "uniform": 1 / np.sqrt(12) / 0.6,
    "exponential": 1.0,
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_statistics(distribution):
    matrix = random_substrate(200, distribution=distribution, margin=0.1, seed=0)
    weights = matrix[(matrix != 0) & ~np.eye(200, dtype=bool)]
    assert (matrix.diagonal() == -1).all()
    assert np.linalg.eigvals(matrix).real.max() == pytest.approx(-0.1)
    assert weights.size / 200 / 199 == pytest.approx(0.18, abs=0.01)
    assert np.mean(weights > 0) == pytest.approx(0.5, abs=0.02)
    variation = np.abs(weights).std() / np.abs(weights).mean()
    assert variation == pytest.approx(VARIATION[distribution], rel=0.2)


def test_dales_law_is_balanced():
    weights = random_substrate(100, 0.5, excitatory=0.8, seed=0) + np.eye(100)
    assert (weights[:, :80] >= 0).all() and (weights[:, 80:] <= 0).all()
    assert weights[:, :80].sum() == pytest.approx(-weights[:, 80:].sum(), rel=0.15)


def test_the_seed_decides():
    first, same, other = (random_substrate(30, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, same) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    "bad", [{"n": 0}, {"density": 2}, {"excitatory": -1}, {"distribution": "x"}]
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        random_substrate(**{"n": 10, **bad})


def drawn(chances, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=chances.shape) * (rng.random(chances.shape) < chances)


HUBS = np.outer(*[1 / np.arange(1, 121) ** 0.7] * 2) * 8


@pytest.mark.parametrize(
    "matrix",
    [
        *(drawn(np.full((40, 40), density)) for density in (0.02, 0.3, 0.8)),
        drawn(HUBS),
        np.roll(np.eye(20), 1, 0) - np.eye(20),
    ],
)
def test_rewiring_keeps_degrees_the_diagonal_and_what_each_unit_sends(matrix):
    given = matrix.copy()
    null = rewired(matrix, seed=0)
    assert np.array_equal(matrix, given) and not np.array_equal(null != 0, matrix != 0)
    assert np.array_equal(np.sort(null, 0), np.sort(matrix, 0))
    assert np.array_equal((null != 0).sum(1), (matrix != 0).sum(1))
    assert np.array_equal(null.diagonal(), matrix.diagonal())


def test_every_pattern_with_those_degrees_is_as_likely():
    matrix = np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 0], [0, 0, 1, 0]])
    rows = [combinations(set(range(4)) - {i}, degree) for i, degree in enumerate(matrix.sum(1))]
    possible = [
        choice
        for choice in product(*rows)
        if np.array_equal(np.bincount(sum(choice, ()), minlength=4), matrix.sum(0))
    ]
    rng = np.random.default_rng(0)
    counts = Counter(rewired(matrix, seed=rng).tobytes() for _ in range(80))
    assert len(counts) == len(possible) > 4
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


@pytest.mark.parametrize("chances", [np.full((40, 40), 0.1), np.full((40, 40), 0.8), HUBS])
def test_a_symmetric_network_stays_symmetric_with_its_degrees_and_weights(chances):
    upper = np.triu(drawn(chances))
    matrix = upper + upper.T * (1 + 1e-15)
    null = rewired(matrix, seed=0)
    assert np.array_equal(null, null.T) and not np.array_equal(null != 0, matrix != 0)
    assert np.array_equal((null != 0).sum(0), (matrix != 0).sum(0))
    assert np.array_equal(null.diagonal(), matrix.diagonal())
    np.testing.assert_allclose(np.sort(null, None), np.sort(matrix, None))


def test_a_symmetric_pattern_under_dales_law_keeps_both():
    upper = np.triu(drawn(HUBS), 1)
    matrix = abs(upper + upper.T) * np.resize([1, -1], len(upper))
    null = rewired(matrix, seed=0)
    assert np.array_equal(null != 0, null.T != 0) and not np.array_equal(null != 0, matrix != 0)
    assert np.array_equal(np.sort(null, 0), np.sort(matrix, 0))


def test_every_undirected_pattern_is_as_likely():
    """Five units of degree 2 form a ring, in one of 4! / 2 ways."""
    ring, rng = np.roll(np.eye(5), 1, 0), np.random.default_rng(0)
    counts = Counter(rewired(ring + ring.T, seed=rng).tobytes() for _ in range(80))
    assert len(counts) == 12 and stats.chisquare(list(counts.values())).pvalue > 0.01


@pytest.mark.parametrize("degree", [3, 30, 50])
def test_a_band_is_forgotten_however_dense(degree):
    band = sum(np.roll(np.eye(101), k, 0) for k in range(1, degree + 1))
    kept = (rewired(band, seed=0) * band).sum() / band.sum()
    assert kept == pytest.approx(degree / 100, abs=0.025)


@pytest.mark.parametrize("kind", [sparse.csc_matrix, sparse.coo_array, torch.tensor])
def test_a_null_is_of_the_same_kind_and_the_seed_decides(kind):
    matrix = drawn(HUBS).astype(np.float32)
    null = rewired(kind(matrix), seed=1)
    assert (type(null), null.dtype) == (type(kind(matrix)), kind(matrix).dtype)
    assert np.array_equal(
        null.toarray() if sparse.issparse(null) else null, rewired(matrix, seed=1)
    )
    assert not np.array_equal(rewired(matrix, seed=1), rewired(matrix, seed=2))


def test_rewiring_a_million_units():
    n = 1_000_000  # Their pairs are too many for int32.
    senders, receivers = n - 1 - np.random.default_rng(0).integers(50, size=(2, 400))
    matrix = sparse.csr_array((np.ones(400), (receivers, senders)), shape=(n, n))
    null = rewired(matrix, seed=0)
    assert null.nnz == matrix.nnz and np.array_equal(null.sum(0), matrix.sum(0))


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), np.ones((4, 4)), np.tri(5, k=-2)])
def test_a_pattern_that_cannot_change_is_announced(matrix):
    with pytest.warns(UserWarning, match="no two edges"):
        assert np.array_equal(rewired(matrix), matrix)
