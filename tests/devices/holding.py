"""A held weight trains on a device as on the CPU, and nothing waits for the device."""

import copy
from functools import partial

import device
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, constrain_
from torch_dagger.init import dagger_module_

N = 6
PATTERN = {"mask": 1 - torch.eye(N), "signs": [1] * 4 + [-1] * 2}
X = torch.randn(3, 2, N, generator=torch.Generator().manual_seed(0))
HOLDS = {
    "constrain_": partial(constrain_, **PATTERN),
    "wrapper": partial(DaggerRNN, balance=True, **PATTERN),
    "copies": partial(DaggerRNN, project=False, **PATTERN),
    "wrapper dropped": lambda module: DaggerRNN(module, **PATTERN).module,
}


@pytest.fixture(params=["cuda", "mps"])
def place(request):
    with device.like(request.param) as place:
        yield place


def built(kind, hold, before, after):
    torch.manual_seed(0)
    return HOLDS[hold](kind(N, N).to(before)).to(after)


def step(module, optimiser, x):
    optimiser.zero_grad()
    if "Cell" in repr(module):
        state = None
        for inputs in x:
            state = module(inputs, state)
    else:
        state = module(x)
    state[0].square().sum().backward()
    optimiser.step()


@pytest.mark.parametrize("moved_first", [False, True])
@pytest.mark.parametrize("hold", HOLDS)
@pytest.mark.parametrize("kind", [nn.GRU, nn.LSTMCell, partial(RateRNN, dt=0.01)])
def test_training_never_waits_and_matches_the_cpu(place, kind, hold, moved_first):
    there = built(kind, hold, place if moved_first else "cpu", place)
    here, x = built(kind, hold, "cpu", "cpu"), X.to(place)
    optimisers = [torch.optim.SGD(module.parameters(), 0.3) for module in (there, here)]
    for _ in range(2):
        with device.syncs() as waits:
            step(there, optimisers[0], x)
        step(here, optimisers[1], X)
    assert not waits
    assert_close([p.cpu() for p in there.parameters()], list(here.parameters()))


@pytest.mark.parametrize("project", [True, False])
def test_a_contracting_network_never_waits_and_matches_the_cpu(place, project):
    here = DaggerRNN(nn.RNNCell(N, N), contracting=True, project=project, **PATTERN)
    there, x = copy.deepcopy(here).to(place), X.to(place)
    with device.syncs() as waits:
        for _ in range(2):
            step(there, torch.optim.SGD(there.parameters(), 0.3), x)
    for _ in range(2):
        step(here, torch.optim.SGD(here.parameters(), 0.3), X)
    assert not waits
    assert_close(there.weight_hh.cpu(), here.weight_hh)


def test_an_update_by_hand_never_waits(place):
    layer, x = constrain_(nn.Linear(N, N), "weight", **PATTERN).to(place), X.to(place)
    with device.syncs() as waits:
        for _ in range(3):
            (gradient,) = torch.autograd.grad(layer(x).sum(), layer.weight)
            with torch.no_grad():
                layer.weight -= gradient
    assert not waits


@pytest.mark.parametrize("hold", HOLDS)
def test_the_flat_buffer_stays_whole_and_in_place(hold):
    rnn = built(partial(nn.GRU, num_layers=2), hold, "cpu", device.DEVICE)
    places, optimiser = [p.data_ptr() for p in rnn.parameters()], torch.optim.Adam(rnn.parameters())
    device.FLAT.clear()
    for _ in range(2):
        step(rnn, optimiser, X.to(device.DEVICE))
    assert [p.data_ptr() for p in rnn.parameters()] == places
    assert (device.FLAT["flat call"], device.FLAT["scattered call"]) == (2, 0)
    assert hold == "copies" or not device.FLAT["flattened"]


def test_what_the_wrapper_does_between_steps(place):
    rnn = built(nn.GRU, "wrapper", place, place)
    rnn.weight_hh_l0.data *= 3
    for change in (DaggerRNN.stabilize_, DaggerRNN.reset_parameters, dagger_module_):
        change(rnn)
        blocks = rnn.recurrent_weights()["weight_hh_l0"].detach().cpu().split(N)
        radii = [torch.linalg.eigvals(block).abs().max() for block in blocks]
        assert radii == pytest.approx([0.97] * 3, abs=1e-4)
