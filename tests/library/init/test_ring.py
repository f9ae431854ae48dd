import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from torch_dagger import dagger_ring
from torch_dagger.diagnostics import peak_gain
from torch_dagger.init import dagger_ring_
from torch_dagger.io import read_network

partial_cover = pytest.mark.filterwarnings("ignore:cycles.* can cover only")


def dale(n, density=0.2, seed=0):
    random = np.random.default_rng(seed)
    edges = (random.random((n, n)) < density) & ~np.eye(n, dtype=bool)
    signs = np.where(np.arange(n) < 0.8 * n, 1, -1)
    return torch.tensor(edges * random.uniform(0.01, 1, (n, n)) * signs)


def ring_lengths(weight):
    links = sparse.csr_array(np.abs(np.asarray(weight)) > 0.3)
    sizes = np.bincount(connected_components(links, connection="strong")[1])
    return sorted(sizes[sizes > 1], reverse=True)


def most_coverable(pattern):
    costs = np.where(np.asarray(pattern) != 0, 0.0, np.inf)
    np.fill_diagonal(costs, 1)
    return len(costs) - costs[linear_sum_assignment(costs)].sum()


@pytest.mark.parametrize("cover", ["long", "pairs"])
@pytest.mark.parametrize(("n", "density"), [(32, 0.3), (128, 0.2), (300, 1.0)])
def test_is_orthogonal_under_dales_law(n, density, cover):
    before = dale(n, density).float()
    after = dagger_ring_(before.clone(), cover=cover)
    assert torch.equal(after.sign(), before.sign())
    torch.testing.assert_close(after.T @ after, torch.eye(n), atol=3e-4, rtol=0)


def test_a_free_matrix_becomes_one_positive_ring():
    weight = dagger_ring_(torch.nn.RNNCell(1, 250).weight_hh, mask=1 - torch.eye(250)).detach()
    assert ring_lengths(weight) == [250] and (weight > 0.9).sum() == 250


@partial_cover
@pytest.mark.parametrize(("n", "least"), [(32, 8), (128, 98)])
def test_a_pulse_goes_on_circling_through_a_rectifier(n, least):
    for seed in range(10):
        weight, state = dagger_ring_(dale(n, seed=seed)), torch.ones(n, dtype=torch.float64)
        for _ in range(3 * n):
            state = (weight @ state).relu()
        assert (state > 0.9).sum() >= least


def test_pairs_take_most_excitatory_units():
    weight = dagger_ring_(dale(128), cover="pairs")
    assert ((weight > 0.9) & (weight.T > 0.9)).sum() > 90


@pytest.mark.parametrize("cover", ["long", "positive", "pairs"])
def test_covers_all_that_can_be_covered_and_says_how_much(cover):
    for seed in range(25):
        before = dale(60, 0.045, seed)
        most = most_coverable(before > 0 if cover == "positive" else before)
        with pytest.warns(UserWarning, match=f"only {most:.0f} of the 60 units"):
            after = dagger_ring_(before, cover=cover)
        assert sum(ring_lengths(after)) == most
        assert cover != "positive" or after.min() > -1e-5


def test_a_large_pattern_that_is_far_from_a_cover():
    """A hundred copies of a small pattern hold a hundred times its cover."""
    small = dale(60, 0.03).numpy()
    with pytest.warns(UserWarning, match=f"only {100 * most_coverable(small):,.0f} of the 6,000"):
        dagger_ring(sparse.block_diag([sparse.csr_array(small)] * 100), dynamics="leaky")


@partial_cover
@pytest.mark.parametrize("cover", ["long", "positive", "pairs"])
@pytest.mark.parametrize("reach", [3, 40, 400])
def test_the_auction_for_large_patterns_covers_nearly_as_many(monkeypatch, cover, reach):
    monkeypatch.setattr("torch_dagger._algorithm.assignment._MOST_EXACT", 0)
    monkeypatch.setattr("torch_dagger._algorithm.assignment._ROUNDS", 10)
    near = abs(np.subtract.outer(np.arange(400), np.arange(400))) <= reach
    before = dale(400, 2 / reach).numpy() * near
    after = dagger_ring(before, dynamics="discrete", cover=cover).matrix
    assert (np.sign(after) == np.sign(before)).all()
    most = most_coverable(before > 0 if cover == "positive" else before)
    assert 0.98 * most <= sum(ring_lengths(after)) <= most


def test_a_band_is_covered_where_a_search_for_any_matching_takes_for_ever(tmp_path):
    random, n = np.random.default_rng(0), 1024
    distance = abs(np.subtract.outer(np.arange(n), np.arange(n)))
    edges = (distance > 0) & (distance <= 4) & (random.random((n, n)) < 0.8)
    np.save(tmp_path / "band.npy", edges * np.where(random.random(n) < 0.8, 1.0, -1.0))
    # In a process of its own, since nothing interrupts SciPy's compiled loops.
    ring = "torch_dagger.dagger_ring(numpy.load('band.npy'), dynamics='discrete').matrix"
    script = f"import numpy, torch_dagger; numpy.save('ring.npy', {ring})"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=120, check=True)
    assert sum(ring_lengths(np.load(tmp_path / "ring.npy"))) == most_coverable(edges)


def structured(seed):
    """Random, banded, bipartite and all-negative patterns, with a diagonal of any sign."""
    random = np.random.default_rng(seed)
    n = random.integers(4, 40)
    gap = np.subtract.outer(np.arange(n), np.arange(n))
    edges = [random.random((n, n)) < 0.4, abs(gap) < 3, gap % 2 == 1, gap % n == 1][seed % 4]
    signs = [random.choice([1, -1], (n, n)), random.choice([1, 1, -1], n), -1][seed % 3]
    matrix = edges * signs * random.lognormal(0, 3, (n, n))
    np.fill_diagonal(matrix, random.uniform(-0.3, 0.3, n) + random.choice([0, 0.4, -0.4]))
    return matrix


@partial_cover
@pytest.mark.parametrize("dynamics", ["discrete", "leaky", "continuous"])
@pytest.mark.parametrize("margin", [1e-4, 0.03])
def test_the_margin_holds_with_any_diagonal(dynamics, margin):
    for seed in range(36):
        before = structured(seed)
        before -= np.eye(len(before)) * (dynamics == "continuous")
        after = dagger_ring(before, dynamics=dynamics, margin=margin).matrix
        assert (np.sign(after) == np.sign(before)).all()
        assert (after.diagonal() == before.diagonal()).all()
        values = np.linalg.eigvals(after)
        bound = abs(values).max() if dynamics == "discrete" else values.real.max()
        gap = (dynamics != "continuous") - bound
        assert gap > margin - 1e-6
        if dynamics != "discrete" and (np.sign(after - np.diag(after.diagonal())) >= 0).all():
            assert gap < margin + 1e-6


@pytest.mark.parametrize("dynamics", ["discrete", "leaky"])
def test_beta_amplifies_and_moves_no_eigenvalue(dynamics):
    flat, tilted = (dagger_ring_(dale(40, 0.4), beta, dynamics=dynamics).numpy() for beta in (0, 4))
    first, second = np.linalg.eigvals(flat), np.linalg.eigvals(tilted)
    assert abs(first[:, None] - second).min(axis=1).max() < 1e-9
    assert first.real.max() == pytest.approx(1 - 1e-4, abs=1e-6)
    longest = ring_lengths(flat)[0]
    gain = np.linalg.norm(np.linalg.matrix_power(tilted, longest - 1), 2)
    assert gain == pytest.approx(np.exp(4 * (1 - 1 / longest)), rel=0.01)


@pytest.mark.parametrize("beta", [0, 2])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_narrow_types_keep_every_edge_and_the_margin(dtype, beta):
    before = dale(128).to(dtype)
    after = dagger_ring_(before.clone(), beta)
    assert torch.equal(after.sign(), before.sign())
    assert 0.9997 < torch.linalg.eigvals(after.double()).abs().max() < 0.99995


def test_applies_mask_and_signs_to_each_gate_block():
    pattern, weight = dale(48, 0.3).sign().float(), torch.nn.GRUCell(1, 48).weight_hh
    last = dagger_ring_(weight[96:].detach().clone(), mask=pattern)
    dagger_ring_(weight, mask=pattern != 0, signs=pattern.sum(0))
    assert torch.equal(weight.sign(), pattern.tile(3, 1)) and torch.equal(weight[96:], last)


def test_a_sparse_matrix_gets_the_same_ring_in_its_own_format():
    before = dale(64)
    result = dagger_ring(sparse.coo_array(before.numpy()), 1.5, dynamics="discrete")
    assert isinstance(result.matrix, sparse.coo_array)
    dense = result.matrix.toarray()
    np.testing.assert_array_equal(dense, dagger_ring_(before, 1.5))
    ring = result.order[: ring_lengths(dense > 0.1)[0]]
    assert sorted(result.order) == list(range(64)) and (dense[ring[1:], ring[:-1]] > 1).all()
    assert peak_gain(dense, dynamics="discrete").gain == pytest.approx(np.exp(1.5), rel=0.05)


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (torch.zeros(4, 4), {}, "all zeros"),
        (torch.ones(4, 4).tril(-1), {}, "no cycle"),
        (torch.full((1, 1), 0.5), {}, "no cycle"),
        (torch.eye(4) - 1, {"cover": "positive"}, "no cycle of positive"),
        (torch.ones(4, 4), {}, "diagonal"),
        (dale(40, 0.5), {"beta": -1}, "beta"),
        (dale(40, 0.5), {"beta": 1e4}, "lower beta"),
        (dale(40, 0.5).float(), {"beta": 120}, "lower beta"),
        (dale(40, 0.5), {"margin": 0}, "margin"),
        (dale(40, 0.5), {"cover": "short"}, "cover must"),
        (dale(40, 0.5).half(), {"margin": 1e-6}, "wider type"),
        (torch.cat([dale(40, 0.5), torch.full((40, 40), torch.nan)]), {}, "NaN"),
    ],
)
def test_a_failed_call_changes_nothing(weight, options, message):
    before = weight.clone()
    with pytest.raises(ValueError, match=message):
        dagger_ring_(weight, **options)
    torch.testing.assert_close(weight, before, equal_nan=True, atol=0, rtol=0)


def test_leaves_meta_tensors_and_the_random_state_alone():
    state = torch.get_rng_state()
    assert dagger_ring_(torch.empty(4, 4, device="meta")).is_meta
    dagger_ring_(dale(250, 1.0))
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.realdata
def test_the_worm(data_dir):
    file = data_dir / "aconnectome_white_1986_whole.csv"
    worm = read_network(file, where={"type": "chemical"}).matrix
    with pytest.warns(UserWarning, match="only 240 of the 303"):
        ringed = dagger_ring(worm, dynamics="leaky").matrix
    assert ringed.nnz == worm.nnz and sum(ring_lengths(ringed.toarray())) == 240
