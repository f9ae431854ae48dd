import numpy as np
import pytest
import scipy.linalg
import torch

from torch_dagger.init import dagger_
from torch_dagger.init._align_input import align_input_


def chain(n, link):
    return torch.full((n - 1,), link, dtype=torch.float64).diag(-1)


def test_a_chain_is_fed_at_its_first_units_over_its_gain():
    aligned = align_input_(torch.empty(8, 3), chain(8, 1.5), 2.0)
    torch.testing.assert_close(aligned, torch.eye(8, 3) * 2 / 1.5**7)


@pytest.mark.parametrize("beta", [2, 20])
@pytest.mark.parametrize("dynamics", ["discrete", "leaky"])
def test_matches_a_summed_gramian_and_peaks_near_the_scale(dynamics, beta):
    torch.manual_seed(0)
    weight = dagger_(torch.randn(24, 24).double().fill_diagonal_(0), beta, dynamics=dynamics)
    aligned = align_input_(torch.empty(24, 2).double(), weight, 3.0, dynamics=dynamics).numpy()
    step = weight.numpy()
    if dynamics == "leaky":
        step = scipy.linalg.expm((step - np.eye(24)) / 5)
    powers = [np.eye(24)]
    for _ in range(1500):
        powers.append(step @ powers[-1])
    leading = np.linalg.eigh(sum(power.T @ power for power in powers))[1][:, -1]
    assert abs(leading @ aligned[:, 0]) / np.linalg.norm(aligned[:, 0]) > 0.999
    assert 2 < np.linalg.norm(np.array(powers) @ aligned, axis=1).max() < 3.01


def test_gate_blocks_are_separate_and_directions_repeat():
    weight_hh = torch.cat([chain(3, 2.0), chain(3, 4.0).T])
    weight_ih = torch.nn.Parameter(torch.empty(6, 4))
    assert align_input_(weight_ih, weight_hh, 1.0) is weight_ih
    units = torch.eye(3)[:, [0, 1, 2, 0]]
    torch.testing.assert_close(weight_ih.data, torch.cat([units / 4, units.flip(0) / 16]))


@pytest.mark.parametrize(
    ("weight_ih", "weight_hh", "message"),
    [
        (torch.ones(4, 2), 1.1 * torch.eye(4), "not stable"),
        (torch.ones(5, 2), chain(4, 1.0), r"shape \(4, inputs\)"),
        (torch.ones(4, 2).half(), chain(4, 1000.0), "outside the range"),
    ],
)
def test_a_failed_call_changes_nothing(weight_ih, weight_hh, message):
    with pytest.raises(ValueError, match=message):
        align_input_(weight_ih, weight_hh)
    assert (weight_ih == 1).all()
