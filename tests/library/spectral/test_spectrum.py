import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from torch_dagger import dagger
from torch_dagger._matrix.convert import to_edges
from torch_dagger._spectral import spectral_bound, spectrum, two_sided
from torch_dagger._spectral.arnoldi import NotConverged
from torch_dagger.diagnostics import peak_gain


def random_sparse(n, degree, seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(n, size=(2, n * degree))
    weights = rng.lognormal(-0.5, 0.8, rows.size) * rng.choice([-1, 1], rows.size)
    return sparse.csr_array((weights * (rows != columns), (rows, columns)), shape=(n, n))


def circulant(n, weights):
    units = np.arange(n)
    return sum(
        sparse.csr_array((np.broadcast_to(weight, n), ((units + jump) % n, units)))
        for jump, weight in weights.items()
    )


def give_up(*args):
    raise NotConverged


def assert_bounds(matrix, values, tolerance=1e-7):
    edges = to_edges(matrix)
    assert spectral_bound(edges, discrete=True) == pytest.approx(np.abs(values).max(), tolerance)
    assert spectral_bound(edges, discrete=False) == pytest.approx(values.real.max(), tolerance)


@pytest.mark.parametrize("seed", range(40))
def test_iterative_solvers_agree_with_lapack_at_a_crowded_edge(monkeypatch, seed):
    monkeypatch.setattr(spectrum, "FALLBACK_UNITS", 0)
    monkeypatch.setattr(spectrum, "ITERATIVE_UNITS", 0)
    monkeypatch.setattr(two_sided, "EXPONENTIAL_UNITS", 400 * (seed % 4 == 0))
    if seed % 4 == 3:
        monkeypatch.setattr(two_sided.TwoSided, "solve", give_up)
    matrix = random_sparse(300, [5, 20, 60][seed % 3], seed)
    if seed % 5:
        matrix = dagger(matrix, [0, 2, 6, 15][seed % 5 - 1], dynamics="leaky").matrix
    assert_bounds(matrix, np.linalg.eigvals(matrix.toarray()))


def test_a_crowded_edge_of_thousands_of_eigenvalues():
    """The eigenvalues of a Kronecker product are the products of its factors' eigenvalues."""
    factors = random_sparse(80, 5, 0), random_sparse(70, 5, 1)
    values = np.outer(*(np.linalg.eigvals(factor.toarray()) for factor in factors))
    assert_bounds(sparse.kron(*factors), values)


@pytest.mark.parametrize("n", [3, 50, 501, 5000])
@pytest.mark.parametrize("sign", [1, -1])
def test_rings(n, sign):
    weights = np.sort(np.random.default_rng(0).lognormal(size=n))
    weights[0] *= sign
    roots = np.exp(1j * np.pi * (2 * np.arange(n) + (sign < 0)) / n)
    assert_bounds(circulant(n, {1: weights}), np.exp(np.log(np.abs(weights)).mean()) * roots)


@pytest.mark.parametrize("n", [300, 450])
@pytest.mark.parametrize(
    "weights", [{1: 1, 2: -0.5}, {1: 1, -1: 1}, {1: 1, 7: 1e-4}, {1: -1, 4: 2}]
)
def test_ring_lattices(n, weights):
    matrix = circulant(n, weights)
    assert_bounds(matrix, np.fft.fft(matrix[:, [0]].toarray().ravel()))


@pytest.mark.parametrize("period", [2, 3, 8])
def test_layered_loops_have_many_eigenvalues_of_equal_size(period):
    layer = np.arange(480) % period
    matrix = random_sparse(480, 10 * period, 0).toarray() * ((layer[:, None] - layer) % period == 1)
    assert_bounds(matrix, np.linalg.eigvals(matrix))


@pytest.mark.parametrize("n", [100, 300])
def test_a_lopsided_band_whose_eigenvalues_rounding_would_scatter(n):
    matrix = sparse.diags_array([4.0, 0.25], offsets=[-1, 1], shape=(n, n))
    assert_bounds(matrix, 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)))


def test_many_components_and_a_diagonal():
    blocks = [random_sparse(n, 3, n).toarray() + 0.1 * np.eye(n) for n in range(1, 25)]
    values = np.concatenate([np.linalg.eigvals(block) for block in blocks])
    matrix = sparse.block_diag(blocks).toarray()
    matrix[150:, :1] = 1e6
    shuffle = np.random.default_rng(0).permutation(len(matrix))
    assert_bounds(matrix[np.ix_(shuffle, shuffle)], values)


def test_without_convergence_it_falls_back_or_raises(monkeypatch):
    monkeypatch.setattr(two_sided.TwoSided, "solve", give_up)
    matrix = random_sparse(200, 10, 0)
    assert_bounds(matrix, np.linalg.eigvals(matrix.toarray()))
    monkeypatch.setattr(spectrum, "FALLBACK_UNITS", 100)
    with pytest.raises(RuntimeError, match="did not converge"):
        dagger(matrix, dynamics="leaky")


def test_large_sparse_input_is_never_made_dense():
    matrix = abs(random_sparse(5000, 5, 0))
    tracemalloc.start()
    result = dagger(matrix, dynamics="leaky", score="chain").matrix
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2  # one byte an entry
    state = np.ones(5000)
    for _ in range(2000):  # Perron: the power method finds the abscissa
        state = result @ (state / state.sum()) + state / state.sum()
    assert state.sum() - 1 == pytest.approx(0.97, abs=1e-6)


@pytest.mark.parametrize("dynamics", ["leaky", "discrete"])
def test_the_layout_for_huge_matrices_gives_the_same_result(monkeypatch, dynamics):
    matrix = abs(random_sparse(700, 5, 0))
    expected = dagger(matrix, dynamics=dynamics).matrix
    gain = peak_gain(expected, dynamics=dynamics).gain
    monkeypatch.setattr("torch_dagger._matrix.edges._STRIP", 64)
    result = dagger(matrix, dynamics=dynamics).matrix
    np.testing.assert_allclose(result.data, expected.data, rtol=1e-7)
    assert peak_gain(result, dynamics=dynamics).gain == pytest.approx(gain, rel=1e-3)
