"""Both rate networks give on a device what they give on the CPU, and never wait for it."""

from functools import partial

import device
import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pack_sequence
from torch.testing import assert_close

from torch_dagger import RateRNN, SparseRateRNN

N = 6
MATRIX = 0.5 * np.roll(np.eye(N), 1, 0) - 0.2 * np.roll(np.eye(N), 3, 0)
TYPES, TAUS = list("aabbcc"), [1, 1, 2, 2, 3, 3]
AT_THE_LIMIT = {"contracting": True, "margin": 0.3}
dense = partial(RateRNN.from_matrix, MATRIX, 2)
sparse = partial(SparseRateRNN, MATRIX, 2, inputs=[3, 0], outputs=[1, 5])


def with_trained_tau(build, **options):
    rnn = build(tau=TAUS, noise=0.1, **options)
    rnn.tau = nn.Parameter(rnn.tau)
    return rnn


NETWORKS = {
    "random": partial(RateRNN, 2, N, density=0.5, tau=torch.tensor(TAUS)),
    "dense": partial(dense, normalize_rows=True, activation="relu", noise=0.1),
    "dense, trained tau": partial(with_trained_tau, dense),
    "sparse": sparse,
    "frozen": partial(sparse, freeze=True, tau=TAUS, activation="softplus", batch_first=True),
    "trained tau": partial(with_trained_tau, sparse),
    "additive": partial(sparse, update="additive", normalize_rows=True, activation=nn.ELU()),
    "typed": partial(sparse, cell_types=TYPES, tau=TAUS, noise=0.1, activation=torch.sin),
    "both": partial(sparse, cell_types=TYPES, update="additive", noise=0.1),
    "contracting": partial(sparse, activation=nn.ELU(), **AT_THE_LIMIT),
    "contracting, additive": partial(sparse, update="additive", **AT_THE_LIMIT),
    "contracting, typed": partial(sparse, cell_types=TYPES, update="additive", **AT_THE_LIMIT),
}
every_network = pytest.mark.parametrize("build", NETWORKS.values(), ids=NETWORKS)


@pytest.fixture(params=["cuda", "mps"])
def place(request, monkeypatch):
    if request.param == "cuda":
        monkeypatch.setattr(
            "torch_dagger._rate.sparse_product._SAMPLED_ADDMM_DEVICES", ("cpu", "sim")
        )
    with device.like(request.param) as place:
        yield place


@pytest.fixture(params=["stored", "lean"])
def any_loop(request, monkeypatch):
    if request.param == "lean":
        monkeypatch.setattr("torch_dagger._rate.sparse_rate_rnn._STORED_BYTES", -1)
        monkeypatch.setattr("torch_dagger._rate.lean_loop._SEGMENT_BYTES", 0)


def trained(build, place):
    """The state after a few steps, with the waits of all but the first."""
    torch.manual_seed(0)
    rnn, x = build(device=place), torch.randn(3, 3, 2).to(place)
    mask, indices = (torch.rand(3, N) < 0.2).to(place), torch.tensor([2]).to(place)
    packed = pack_sequence([x[0, :1], x[1], x[2, :2]], enforce_sorted=False)
    optimiser = torch.optim.SGD(rnn.parameters(), 0.3)

    def step(given, silence):
        optimiser.zero_grad()
        rnn(given, silence=silence)[1].square().sum().backward()
        optimiser.step()

    step(x, None)
    with device.syncs() as waits:
        for given, silence in (x, [2, 4]), (packed, mask), (x[0], indices):
            step(given, silence)
    return {name: value.cpu() for name, value in rnn.state_dict().items()}, waits


@every_network
def test_training(build, place, any_loop):
    state, waits = trained(build, place)
    assert not waits
    assert_close(state, trained(build, "cpu")[0])


@every_network
def test_moving_loading_and_resetting(build, place):
    here, x = build(), torch.randn(3, 3, 2)
    with place:
        by_default = build()
    for there in build().to(place), by_default:
        there.reset_parameters()
        there.load_state_dict(here.state_dict())
        here.load_state_dict(there.state_dict())
        here.noise = there.noise = 0
        with torch.inference_mode():
            assert_close(there(x.to(place), silence=1)[0].cpu(), here(x, silence=1)[0])
        if isinstance(here, SparseRateRNN):
            assert_close(there.to_matrix().data, here.to_matrix().data)


def test_a_tau_from_the_device(place):
    assert dense(tau=torch.tensor(TAUS).to(place), device=place).tau.tolist() == TAUS


def test_the_first_call_is_checked_for_overflow(place):
    rnn = SparseRateRNN(1e20 * abs(MATRIX), 2, activation="linear", device=place)
    with pytest.warns(UserWarning, match="Inf or NaN"):
        rnn(torch.ones(5, 2, device=place))
