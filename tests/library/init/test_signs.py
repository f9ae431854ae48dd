"""The spellings of Dale's law, and the balance of excitation and inhibition."""

import numpy as np
import pytest
import torch
from scipy import sparse
from torch import nn
from torch.testing import assert_close

from torch_dagger import DaggerRNN
from torch_dagger.init import dagger_, dagger_init_, dagger_module_

N = 60
DALE = torch.tensor([1.0] * 48 + [-1.0] * 12)
CALLS = {
    "dagger_": lambda cell, **options: dagger_(cell.weight_hh, **options),
    "dagger_init_": lambda cell, **options: dagger_init_(cell.weight_hh, **options),
    "dagger_module_": dagger_module_,
    "DaggerRNN": DaggerRNN,
}


def filled(call="dagger_", kind=nn.RNNCell, **options):
    torch.manual_seed(0)
    CALLS[call](cell := kind(2, N), mask=torch.rand(N, N) < 0.4, **options)
    return cell.weight_hh.detach()


def moduli(block):
    return np.sort(np.abs(np.linalg.eigvals(block.double().numpy())))[::-1]


def off_diagonal(block):
    return block.clone().fill_diagonal_(0)


@pytest.mark.parametrize("call", ["dagger_", "DaggerRNN"])
@pytest.mark.parametrize(
    "signs",
    [
        DALE.diag(),
        sparse.diags_array(DALE.numpy()),
        DALE > 0,
        (DALE > 0).tolist(),
        (DALE > 0).numpy(),
        (DALE > 0).diag(),
        (DALE > 0).expand(N, N),
    ],
)
def test_other_spellings_of_dales_law_are_obeyed(call, signs):
    assert torch.equal(filled(call, signs=signs), filled(call, signs=DALE))


def test_ones_and_zeros_are_ambiguous_and_both_ways_out_work():
    signs = (DALE > 0).float()
    with pytest.warns(UserWarning, match="pass signs > 0.*every row"):
        free = filled(signs=signs)
    assert (free[:, 48:] > 0).any()
    assert (filled(signs=signs > 0) * DALE >= 0).all()
    assert torch.equal(filled(signs=signs.repeat(N, 1)), free)


@pytest.mark.parametrize("call", CALLS)
def test_balance_removes_the_outlier_and_keeps_the_promise(call):
    plain, weight = (filled(call, nn.GRUCell, signs=DALE, balance=on) for on in (False, True))
    assert torch.equal(weight.sign(), plain.sign())
    for before, block in zip(plain.split(N), weight.split(N), strict=True):
        assert torch.equal(block.diagonal(), before.diagonal())
        assert off_diagonal(block).sum().abs() < 1e-5 * block.abs().sum()
        assert moduli(block)[0] == pytest.approx(0.97, abs=1e-4)
        assert moduli(block)[4] > 1.5 * moduli(before)[4]


def test_balance_without_an_init_scales_inhibition_alone():
    cell = nn.RNNCell(1, 3)
    cell.weight_hh.data = torch.tensor([[5.0, 2, -1], [4, 0, -2], [0, 3, -7]])
    DaggerRNN(cell, initialize=False, balance=True)
    assert_close(cell.weight_hh.data, torch.tensor([[5.0, 2, -3], [4, 0, -6], [0, 3, -7]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"signs": DALE.abs()}, "both positive and negative"), ({"gain": 5}, "give beta")],
)
def test_what_cannot_be_balanced_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        filled(balance=True, **options)
