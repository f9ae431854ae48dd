import tracemalloc

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.linalg import block_diag, expm
from scipy.optimize import minimize_scalar
from scipy.stats import spearmanr

from torch_dagger import dagger
from torch_dagger._spectral import peak as peak_module
from torch_dagger.diagnostics import gain_shares, peak_gain
from torch_dagger.io import read_network
from torch_dagger.substrates import random_substrate

ALL = slice(None)
JORDAN = np.array([[0.0, 0], [10, 0]])


@pytest.fixture(params=["trajectories", "squaring"])
def solver(request, monkeypatch):
    if request.param == "squaring":
        monkeypatch.setattr(peak_module, "_STIFF_AFTER", 0)


def exact_gain(matrix, dynamics, near, inputs=ALL, outputs=ALL):
    """The peak next to the time ``near``, from dense exponentials."""
    if dynamics == "discrete":
        return np.linalg.norm(np.linalg.matrix_power(matrix, near)[outputs][:, inputs], 2)
    system = matrix - (dynamics == "leaky") * np.eye(len(matrix))

    def loss(time):
        return -np.linalg.norm(expm(system * time)[outputs][:, inputs], 2)

    return -minimize_scalar(loss, bounds=(0.9 * near, 1.1 * near), options={"xatol": 1e-6}).fun


@pytest.mark.parametrize("seed", [1, 3, 5, 7, 8, 9])
def test_shares_against_finite_differences(solver, seed):
    dynamics = ["continuous", "leaky", "discrete"][seed % 3]
    ends = [{}, {"inputs": [0, 1], "outputs": [8, 9]}, {"inputs": [4]}, {"outputs": [2]}][seed // 3]
    wiring = random_substrate(10, [0.4, 0.9][seed % 2], seed=seed)
    if dynamics != "continuous":
        np.fill_diagonal(wiring, [0.3, 0, 0, -0.2, 0])
    matrix = dagger(wiring, 3, dynamics=dynamics, **ends).matrix
    time = peak_gain(matrix, dynamics=dynamics, **ends).time
    shares = gain_shares(matrix, dynamics=dynamics, **ends)
    assert time > 0
    for place in np.argsort(-abs(shares.edges), axis=None)[[0, 1, 2, 9]]:
        change = 1e-5 * (np.arange(100) == place).reshape(10, 10)
        up, down = (
            exact_gain(matrix * np.exp(x), dynamics, time, **ends) for x in (change, -change)
        )
        assert shares.edges.flat[place] == pytest.approx(np.log(up / down) / 2e-5, abs=2e-3)
    np.testing.assert_allclose(shares.units, shares.edges.sum(axis=0), atol=1e-12)
    assert not shares.edges[matrix == 0].any()
    if dynamics == "continuous":
        assert not shares.edges.diagonal().any()
    else:  # Scaling all weights is the same as running for longer.
        assert shares.units.sum() == pytest.approx(time, rel=0.03)


@pytest.mark.parametrize("dynamics", ["leaky", "discrete"])
@pytest.mark.parametrize("link", [0.3, 30])
def test_the_gain_of_a_delay_line_is_the_product_of_its_links(dynamics, link):
    line = link * np.eye(30, k=-1)
    shares = gain_shares(line, dynamics=dynamics, inputs=[3], outputs=[23])
    np.testing.assert_allclose(shares.units, [0] * 3 + [1] * 20 + [0] * 7, atol=1e-4)


def test_a_self_loop_is_used_at_every_step_but_one(solver):
    loops = np.array([[0.99, 0], [5, 0.9925]])
    ends = {"dynamics": "discrete", "inputs": [0], "outputs": [1]}
    steps = np.arange(peak_gain(loops, **ends).time)
    paths = 0.99**steps * 0.9925 ** steps[::-1]
    expected = [[paths @ steps / paths.sum(), 0], [1, paths @ steps[::-1] / paths.sum()]]
    np.testing.assert_allclose(gain_shares(loops, **ends).edges, expected, rtol=1e-6)


def test_inhibition_that_cancels_a_path_has_a_negative_share():
    diamond = np.zeros((4, 4))
    diamond[[1, 2, 3, 3], [0, 0, 1, 2]] = 1, 1, 3, -1
    shares = gain_shares(diamond, dynamics="leaky", inputs=[0], outputs=[3])
    np.testing.assert_allclose(shares.units, [1, 1.5, -0.5, 0], atol=1e-6)


def test_a_late_peak_under_fast_oscillation():
    matrix = np.kron([[0.9, 0], [1, 0.9]], np.eye(2)) + np.kron(np.eye(2), [[0, 20], [-0.8, 0]])
    time = peak_gain(matrix, dynamics="leaky").time
    assert gain_shares(matrix, dynamics="leaky").units.sum() == pytest.approx(time, rel=1e-3)


def test_a_stiff_system():
    matrix = block_diag(1e-3 * (JORDAN - np.eye(2)), -1e4)
    matrix[2, 1] = 1e-3
    # The gain of a Jordan block has the share √(1 − 4 / coupling²) in closed form.
    assert gain_shares(matrix).edges[1, 0] == pytest.approx(np.sqrt(1 - 4 / 10**2), rel=1e-3)


@pytest.mark.parametrize("dynamics", ["leaky", "discrete"])
def test_a_tie_is_named_and_a_near_one_is_resolved(dynamics):
    half = dagger(random_substrate(15, 0.4, seed=0) + np.eye(15), 3, dynamics=dynamics).matrix
    alone = gain_shares(half, dynamics=dynamics).units
    with pytest.warns(UserWarning, match="two input directions tie"):
        units = gain_shares(block_diag(half, half), dynamics=dynamics).units
    np.testing.assert_allclose(units[:15] + units[15:], alone, atol=5e-3)
    units = gain_shares(block_diag(0.99 * half, half), dynamics=dynamics).units
    np.testing.assert_allclose(units, np.r_[0 * alone, alone], atol=5e-3)


def test_a_tie_is_found_at_the_top_of_a_continuum():
    strengths = np.r_[np.linspace(0.5, 1, 100), 1]
    with pytest.warns(UserWarning, match="two input directions tie"):
        gain_shares(np.kron(np.diag(strengths), JORDAN), dynamics="discrete")


def test_no_edge_carries_a_peak_at_time_0_or_a_pathway_without_a_path():
    assert not gain_shares(0.05 * JORDAN, dynamics="leaky").edges.any()
    assert not gain_shares([[-1.0]]).units.any()
    with pytest.warns(UserWarning, match="no path"):
        assert not gain_shares(JORDAN, dynamics="leaky", inputs=[1], outputs=[0]).units.any()


def test_an_unstable_matrix_is_refused():
    with pytest.raises(ValueError, match="not stable"):
        gain_shares(JORDAN)


@pytest.mark.parametrize(
    "form",
    [sparse.csc_matrix, sparse.coo_array, torch.tensor, lambda x: torch.tensor(x).to_sparse()],
)
def test_the_shares_come_in_the_form_of_the_matrix(form):
    matrix = form(JORDAN)
    edges = gain_shares(matrix, dynamics="discrete").edges
    assert type(edges) is type(matrix)
    assert getattr(edges, "layout", None) == getattr(matrix, "layout", None)
    assert edges.shape == (2, 2) and edges.sum() == pytest.approx(1)


def test_a_large_sparse_network_makes_no_dense_matrix():
    strengths = np.r_[np.linspace(0.1, 0.5, 2999), 1]
    matrix = sparse.kron(sparse.diags_array(strengths), JORDAN, format="csr")
    tracemalloc.start()
    shares = gain_shares(matrix, dynamics="leaky")
    largest = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert largest < 6000**2
    assert shares.edges[5999, 5998] == pytest.approx(np.sqrt(1 - 4 / 10**2), rel=1e-3)


@pytest.mark.realdata
def test_the_worms_cells_rank_as_their_lesions_do(data_dir):
    worm = read_network(data_dir / "aconnectome_white_1986_whole.csv", where={"type": "chemical"})
    matrix = dagger(worm.matrix, 2, dynamics="leaky").matrix.toarray()
    units = gain_shares(matrix, dynamics="leaky").units
    cells = np.argsort(-units)[[0, 3, 10, 30, 100]]
    gains = [peak_gain(matrix * (np.arange(303) != c), dynamics="leaky").gain for c in cells]
    assert spearmanr(units[cells], gains).statistic < -0.9
