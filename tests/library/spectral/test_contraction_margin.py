import numpy as np
import pytest
import torch
from scipy import sparse

from torch_dagger._matrix import get_dynamics, to_edges
from torch_dagger._spectral.contraction import prove_contraction
from torch_dagger.diagnostics import contraction_margin


def drawn(n, density, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) * (rng.random((n, n)) < density) / (n * density)


@pytest.mark.parametrize("dynamics", ["continuous", "leaky", "discrete"])
@pytest.mark.parametrize(("n", "density"), [(1, 1), (7, 1), (60, 0.03), (150, 0.012), (150, 0.6)])
def test_the_margin_is_that_of_the_magnitudes_eigenvalues(dynamics, n, density):
    matrix = drawn(n, density) + np.diag(np.linspace(-0.6, 0.3, n))
    magnitudes = abs(matrix)
    if dynamics == "continuous":
        np.fill_diagonal(magnitudes, matrix.diagonal())
    expected = (dynamics != "continuous") - np.linalg.eigvals(magnitudes).real.max()
    for kind in np.asarray, sparse.csc_array, torch.tensor:
        margin = contraction_margin(kind(matrix), dynamics=dynamics)
        assert expected - 1e-8 <= margin <= expected + 1e-12


def test_forward_edges_count_for_nothing_however_large():
    assert contraction_margin(1e200 * np.tri(50, k=-1), dynamics="leaky") == 1
    assert contraction_margin(np.zeros((3, 3)), dynamics="continuous") == 0


@pytest.mark.parametrize("n", [40, 1500])
def test_a_vector_that_spans_more_than_float64_can_hold(n):
    """A chain with links a one way and b the other has the radius 2·√(ab)·cos(π / (n + 1))."""
    chain = sparse.diags_array([-4e9, 4e-11], offsets=[-1, 1], shape=(n, n))
    margin = contraction_margin(chain, dynamics="discrete")
    assert margin == pytest.approx(1 - 0.8 * np.cos(np.pi / (n + 1)), abs=1e-8)


def test_a_long_ring_has_the_geometric_mean_of_its_links():
    links = np.random.default_rng(0).lognormal(-0.2, 1, 2000)
    ring = sparse.coo_array((links, (np.roll(np.arange(2000), 1), np.arange(2000))))
    expected = 1 - np.exp(np.log(links).mean())
    assert contraction_margin(ring, dynamics="leaky") == pytest.approx(expected, abs=1e-8)


def test_the_vector_proves_the_bound_of_each_component():
    matrix = sparse.block_diag([drawn(120, 0.1), 3 * drawn(5, 1), drawn(9, 1) / 4]).toarray()
    matrix[125:, :125] = 1e6
    proof = prove_contraction(to_edges(matrix), get_dynamics("leaky"))
    loads = (abs(matrix) * proof.ratios(*np.indices(matrix.shape))).sum(axis=1)
    np.testing.assert_allclose(loads, proof.bounds[proof.component], rtol=1e-8)
    assert len(proof.bounds) == 3


def test_a_search_that_is_cut_short_understates_the_margin_and_says_so(monkeypatch):
    matrix = drawn(150, 0.05)
    exact = contraction_margin(matrix, dynamics="leaky")
    monkeypatch.setattr("torch_dagger._spectral.contraction._RESTARTS", 0)
    monkeypatch.setattr("torch_dagger._spectral.contraction._MAX_BAND_WORK", 0)
    with pytest.warns(UserWarning, match="at least the value returned"):
        assert contraction_margin(matrix, dynamics="leaky") < exact
