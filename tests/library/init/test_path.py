import numpy as np
import pytest
import torch
from scipy import sparse

from torch_dagger._algorithm.path import find_path
from torch_dagger.init._path import dagger_path_


def substrate(n=48, density=1.0, seed=0):
    generator = torch.Generator().manual_seed(seed)
    weight = torch.randn(n, n, generator=generator, dtype=torch.float64) / n
    return weight * (torch.rand(n, n, generator=generator) < density)


@pytest.mark.parametrize("density", [0.15, 1.0])
@pytest.mark.parametrize("dynamics", ["discrete", "leaky"])
def test_keeps_signs_zeros_and_diagonal_and_meets_the_margin(density, dynamics):
    before = substrate(density=density)
    after = dagger_path_(before.clone(), dynamics=dynamics, margin=0.05)
    assert torch.equal(after.sign(), before.sign())
    assert torch.equal(after.diagonal(), before.diagonal())
    eigenvalues = np.linalg.eigvals(after.numpy())
    bound = np.abs(eigenvalues).max() if dynamics == "discrete" else eigenvalues.real.max()
    assert bound == pytest.approx(0.95, abs=1e-6)


def test_the_large_weights_are_equal_and_form_one_path():
    weight = dagger_path_(substrate()).abs()
    links = (weight == weight.max()).double()
    assert links.sum() == 47
    assert links.matrix_power(47).sum() == 1


@pytest.mark.filterwarnings("ignore:the path.s links")
def test_the_step_is_beta_and_the_other_magnitudes_keep_their_order():
    before = substrate().fill_diagonal_(0).abs()
    after = dagger_path_(before.clone(), 3.0)
    old, new = before.flatten().sort().values, after.flatten().sort().values
    assert new[-1] / new[-48] == pytest.approx(np.exp(3) * old[-47:].mean() / old[-48])
    rest = after < after.max()
    assert torch.equal(before[rest].argsort(stable=True), after[rest].argsort(stable=True))


def test_finds_a_shuffled_ring_and_prefers_positive_edges():
    ring = np.random.default_rng(0).permutation(12)
    matrix = np.eye(12) - 1
    matrix[np.roll(ring, -1), ring] = 0.1
    order, links = find_path(sparse.csr_array(matrix))
    assert links == 11
    assert (matrix[order[1:], order[:-1]] > 0).all()


def test_a_broken_walk_still_lists_every_unit_and_counts_its_links():
    matrix = substrate(density=0.03).fill_diagonal_(0).numpy()
    order, links = find_path(sparse.csr_array(matrix))
    assert sorted(order) == list(range(48))
    assert links == np.count_nonzero(matrix[order[1:], order[:-1]]) < 47


def test_applies_mask_and_dales_law_to_each_gate_block():
    mask, signs = substrate(density=0.3, seed=2) != 0, torch.tensor([1.0] * 40 + [-1.0] * 8)
    blocks = [substrate(seed=0), substrate(seed=1)]
    stacked = dagger_path_(torch.nn.Parameter(torch.cat(blocks)), mask=mask, signs=signs)
    assert torch.equal(stacked.sign(), (mask * signs).double().tile(2, 1))
    assert torch.equal(stacked[48:], dagger_path_(blocks[1], mask=mask, signs=signs))


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (torch.zeros(4, 4), {}, "all zeros"),
        (torch.ones(3, 4), {}, "square"),
        (substrate(), {"beta": -1}, "beta"),
        (substrate(), {"beta": 1000}, "lower beta"),
        (torch.cat([substrate(), torch.zeros(48, 48)]), {}, "all zeros"),
    ],
)
def test_a_failed_call_changes_nothing(weight, options, message):
    before = weight.clone()
    with pytest.raises(ValueError, match=message):
        dagger_path_(weight, **options)
    assert torch.equal(weight, before)


@pytest.mark.parametrize("dynamics", ["discrete", "leaky"])
def test_warns_where_a_pulse_would_fade_and_the_way_out_works(dynamics):
    with pytest.warns(UserWarning, match="too weak.*raise beta"):
        weak = dagger_path_(substrate(100).fill_diagonal_(0), 1, dynamics=dynamics)
    strong = dagger_path_(substrate(100).fill_diagonal_(0), 8, dynamics=dynamics)
    assert weak.abs().max() ** 75 < 1e-4 < strong.abs().max() ** 75


def test_balance_strengthens_the_links_under_dales_law():
    signs = [1] * 38 + [-1] * 10
    plain, balanced = (dagger_path_(substrate(), signs=signs, balance=b) for b in (False, True))
    assert torch.equal(plain.sign(), balanced.sign()) and balanced.max() > plain.max()


def test_leaves_meta_tensors_alone():
    weight = torch.empty(4, 4, device="meta")
    assert dagger_path_(weight) is weight
