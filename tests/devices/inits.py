"""Every init gives on a device what it gives on the CPU."""

from functools import partial

import device
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_dagger import RateRNN, dagger, dagger_ring, diagnostics, init, parameter_groups

N = 8
SIGNS = [1] * 6 + [-1] * 2
MASK = 1 - torch.eye(N)


@pytest.fixture(params=["cuda", "mps"])
def place(request):
    torch.manual_seed(0)
    with device.like(request.param) as place:
        yield place


@pytest.mark.parametrize("mask_is_there", [False, True])
@pytest.mark.parametrize(
    "fill",
    [
        init.dagger_,
        partial(init.dagger_, balance=True),
        partial(init.dagger_, dynamics="leaky", refine="swap", steps=3),
        partial(init.dagger_path_, balance=True),
        init.dagger_ring_,
    ],
)
def test_a_weight(place, fill, mask_is_there):
    weight = 0.1 * torch.randn(3 * N, N)
    there = fill(weight.to(place), mask=MASK.to(place) if mask_is_there else MASK, signs=SIGNS)
    assert there.device == place
    assert_close(there.cpu(), fill(weight, mask=MASK, signs=SIGNS))


def test_aligned_inputs(place):
    recurrent = init.dagger_(0.1 * torch.randn(N, N))
    there = init.align_input_(torch.empty(N, 2, device=place), recurrent.to(place))
    assert_close(there.cpu(), init.align_input_(torch.empty(N, 2), recurrent))


@pytest.mark.parametrize("build", [dagger, dagger_ring])
def test_a_matrix_and_its_report(place, build):
    matrix = torch.randn(N, N) * MASK
    there, here = (build(given, dynamics="leaky").matrix for given in (matrix.to(place), matrix))
    assert there.device == place
    assert_close(there.cpu(), here)
    reports = (str(diagnostics.report(result, dynamics="leaky")) for result in (there, here))
    assert len(set(reports)) == 1


@pytest.mark.parametrize("kind", [nn.RNN, nn.LSTM, partial(RateRNN, tau=[1.0] * N, dt=0.5)])
def test_a_whole_module_and_its_rates(place, kind):
    here, there = kind(2, N), kind(2, N).to(place)
    there.load_state_dict(here.state_dict())
    rates = []
    for module in here, there:
        init.dagger_module_(module, init="ring", length=50, mask=MASK, signs=SIGNS)
        groups = parameter_groups(nn.ModuleList([module, nn.Linear(N, 1)]), length=50)
        rates.append([group["lr"] for group in groups])
    assert_close([p.cpu() for p in there.parameters()], list(here.parameters()))
    assert rates[0] == rates[1]
