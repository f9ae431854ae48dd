"""With ``length``, a stock module starts as a plain ring, and ``parameter_groups`` trains it."""

import copy
import pickle
from functools import partial

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, constrain_, parameter_groups
from torch_dagger.init import dagger_module_, dagger_ring_
from torch_dagger_tasks.models import ElmanRNN

N, T = 40, 200
DALE = torch.tensor([1.0] * 30 + [-1.0] * 10)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.5
START = {"init": "ring", "length": T, "mask": MASK, "signs": DALE}
TANH = {
    "rnn": nn.RNN,
    "no bias": partial(nn.RNN, bias=False),
    "gru": nn.GRU,
    "lstm": nn.LSTM,
    "rnn cell": nn.RNNCell,
    "gru cell": nn.GRUCell,
    "lstm cell": nn.LSTMCell,
    "rate": partial(RateRNN, dt=1.0),
    "elman": partial(ElmanRNN, activation="tanh"),
}


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def states(module, x):
    """For unbatched inputs."""
    if isinstance(module, ElmanRNN):
        return module(x[None])[0][0]
    if not isinstance(module, nn.RNNCellBase):
        return module(x)[0]
    state, found = None, []
    for step in x:
        state = module(step, state)
        found.append(state[0] if isinstance(state, tuple) else state)
    return torch.stack(found)


def candidate(module, name):
    (weight,) = (p.detach() for key, p in module.named_parameters() if name in key)
    return weight.split(N)[0 if len(weight) == N else 2]


@pytest.mark.parametrize("kind", TANH)
def test_a_small_signal_goes_round_a_linear_ring(kind):
    module = dagger_module_(TANH[kind](3, N), **START)
    ring, feed = candidate(module, "weight_hh"), candidate(module, "weight_ih")
    assert_close(ring.T @ ring, torch.eye(N), atol=3e-4, rtol=0)
    x = torch.zeros(T, 3)
    x[0, 0] = 0.1
    expected = torch.linalg.matrix_power(ring, T - 1) @ feed @ x[0]
    assert (states(module, x)[-1] - expected).norm() < 0.1 * expected.norm()


@pytest.mark.parametrize("kind", [*TANH.values(), partial(nn.RNN, nonlinearity="relu")])
def test_a_constant_input_does_not_pile_up(kind):
    module = dagger_module_(kind(1, N), **START)
    sizes = states(module, torch.ones(5 * T, 1)).norm(dim=1)
    assert sizes[-1] < 1.1 * sizes[:T].max() < 15 * sizes[0]


@pytest.mark.parametrize("inhibitory", [0, 1, 2])
def test_each_input_reaches_every_mode_of_the_ring_as_the_filter_says(inhibitory):
    signs = torch.arange(N) >= inhibitory
    one_ring = torch.eye(N).roll(1, 0)
    module = dagger_module_(nn.RNN(3, N).double(), **START | {"signs": signs, "mask": one_ring})
    values, modes = torch.linalg.eig(module.weight_hh_l0.detach())
    sizes = torch.linalg.solve(modes, module.weight_ih_l0.detach().to(modes)).abs()
    unfiltered = sizes * ((1 - 0.7 * values) / (1 - values)).abs()[:, None]
    assert_close(unfiltered, unfiltered.mean(0).expand(N, 3), rtol=0.02, atol=0)


@pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM])
def test_every_layer_and_direction_keeps_its_pattern_and_passes_a_signal(kind):
    module = dagger_module_(kind(3, N, 2, bidirectional=True), **START)
    for name, weight in module.named_parameters():
        if "weight_hh" in name:
            expected = (MASK * DALE).repeat(len(weight) // N, 1, 1)
            expected[0 if kind is nn.RNN else 2].fill_diagonal_(0)
            assert torch.equal(weight.sign(), expected.flatten(0, 1))
    x = torch.zeros(T, 3)
    x[T // 2, 0] = 1
    ends = module(x)[1]
    sizes = (ends[0] if kind is nn.LSTM else ends).norm(dim=1)
    assert 0.01 < sizes.min() < sizes.max() < 1


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_the_wrapper_starts_alike_and_again_after_pickling(dtype):
    module = nn.LSTM(3, N, dtype=dtype)
    expected = dagger_module_(copy.deepcopy(module), **START).state_dict()
    rnn = pickle.loads(pickle.dumps(DaggerRNN(module, **START)))
    assert_close(rnn.module.state_dict(), expected, rtol=0, atol=0)
    rnn.reset_parameters()
    assert_close(rnn.bias_ih_l0, expected["bias_ih_l0"])
    assert_close(rnn.weight_hh_l0, expected["weight_hh_l0"], atol=1e-3, rtol=0)


def test_a_leaky_network_holds_a_value():
    module = dagger_module_(RateRNN(1, N, dt=0.2, activation="relu"), **START)
    sizes = module(functional.pad(torch.ones(1, 1), (0, 0, 0, T)))[0].norm(dim=1)
    assert sizes[-1] > 0.4 * sizes[0] > 0


@pytest.mark.parametrize("kind", [nn.GRU, nn.LSTM])
def test_gates_without_biases_are_told_and_hold_a_slow_signal(kind):
    with pytest.warns(UserWarning, match="use bias=True"):
        module = dagger_module_(kind(1, N, bias=False), **START)
    sizes = module(functional.pad(torch.ones(1, 1), (0, 0, 0, T)))[0].norm(dim=1)
    assert sizes[-1] > 0.4 * sizes[0] > 0


class Unknown(nn.Module):
    def __init__(self, gates):
        super().__init__()
        self.weight_hh = nn.Parameter(0.1 * torch.randn(gates * N, N))
        self.gain = nn.Parameter(torch.ones(N))


@pytest.mark.parametrize(("gates", "left"), [(1, "input weights"), (2, "gates")])
def test_an_unknown_module_gets_a_ring_and_is_told_the_rest(gates, left):
    with pytest.warns(UserWarning, match=f"Unknown we cannot recognise its {left}"):
        module = dagger_module_(Unknown(gates), **START)
    for ring in module.weight_hh.detach().split(N):
        assert_close(ring.T @ ring, torch.eye(N), atol=3e-4, rtol=0)
    with pytest.warns(UserWarning, match=f"cannot recognise its {left}"):
        groups = parameter_groups(nn.ModuleList([module, nn.Linear(N, 2)]), length=T)
    assert [group["name"] for group in groups] == ["recurrent", "other", "readout"]


@pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])
@pytest.mark.parametrize(
    ("module", "mask", "cause"),
    [
        (nn.RNN, 1 - torch.eye(N), "biases will pile up"),
        (nn.LSTM, 1 - torch.eye(N), "gates will close"),
        (TANH["no bias"], None, "diagonal is kept"),
    ],
)
def test_without_length_the_ring_is_alone_and_what_undoes_it_is_told(call, module, mask, cause):
    module = module(3, N)
    before = copy.deepcopy(module.state_dict())
    with pytest.warns(UserWarning, match=f"{cause}.*length="):
        call(module, init="ring", mask=mask, signs=DALE)
    after = module.state_dict()
    assert [key for key in before if not torch.equal(before[key], after[key])] == ["weight_hh_l0"]


def test_a_ring_that_nothing_undoes_is_silent():
    cell, mask = ElmanRNN(3, N), 1 - torch.eye(N)
    expected = dagger_ring_(cell.weight_hh.detach().clone(), mask=mask)
    assert torch.equal(DaggerRNN(cell, init="ring", mask=mask).weight_hh, expected)


@pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"length": T}, ValueError, "init='ring'"),
        ({"init": "ring", "length": 0}, ValueError, "number of steps"),
        ({"init": "ring", "length": "long"}, TypeError, "length"),
        ({"init": "ring", "length": T, "score": "chain"}, TypeError, "'score'"),
        ({"init": "ring", "length": T}, ValueError, "weight_ih_l1 is all zeros"),
    ],
)
def test_a_failed_start_changes_nothing(call, options, error, message):
    module = nn.GRU(3, N, 2)
    nn.init.zeros_(module.weight_ih_l1)
    before = copy.deepcopy(module.state_dict())
    with pytest.raises(error, match=message):
        call(module, **options)
    assert_close(module.state_dict(), before, rtol=0, atol=0)


def roles(model, **options):
    names = {id(p): name for name, p in model.named_parameters()}
    groups = parameter_groups(model, length=T, **options)
    assert sorted(id(p) for group in groups for p in group["params"]) == sorted(names)
    return {names[id(p)]: (group["name"], group["lr"]) for group in groups for p in group["params"]}


def test_each_parameter_has_one_role_and_lr_scales_them_all():
    model = nn.ModuleDict(
        {
            "encoder": nn.Linear(N, N),
            "rnn": nn.GRU(N, N, 2, bidirectional=True),
            "actor": nn.Linear(2 * N, 3),
            "critic": nn.Linear(2 * N, N),
            "value": nn.Linear(N, 1),
        }
    )
    found = roles(model)
    named = [found[f"{key}.weight"][0] for key in ("encoder", "actor", "critic", "value")]
    assert named == ["other", "readout", "readout", "other"]
    assert found["encoder.bias"] == ("other", 1e-3)
    assert found["rnn.weight_ih_l0_reverse"][0] == "input"
    assert found["rnn.weight_ih_l1"] == found["rnn.bias_ih_l0"] == found["rnn.weight_hh_l1"]
    for name, (_, rate) in roles(model, lr=3e-3).items():
        assert rate == pytest.approx(3 * found[name][1])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "pass the whole model"),
        ([nn.Embedding(5, 16), nn.Linear(N, 2)], r"std=0\.25"),
    ],
)
def test_what_would_keep_a_model_from_learning_is_told(parts, message):
    with pytest.warns(UserWarning, match=message):
        parameter_groups(nn.ModuleList([nn.LSTM(16, N), *parts]), length=T)


def test_a_named_readout_leaves_an_attention_layer_alone():
    model = nn.ModuleDict({"rnn": nn.GRU(3, N), "query": nn.Linear(N, N), "out": nn.Linear(N, 2)})
    found = roles(model, readout=model.out)
    assert (found["query.weight"][0], found["out.bias"][0]) == ("other", "readout")
    with pytest.raises(ValueError, match="a layer of the model"):
        parameter_groups(model, length=T, readout=nn.Linear(N, 2))


def test_every_group_has_a_name_of_its_own():
    model = nn.ModuleList([nn.LSTM(6, N), nn.RNN(N, N, nonlinearity="relu"), nn.Linear(N, 4)])
    names = [group["name"] for group in parameter_groups(model, length=T)]
    assert names == ["input", "recurrent", "input 2", "recurrent 2", "readout"]


def test_a_model_with_no_recurrent_weight_trains_at_lr_and_is_told():
    with pytest.warns(UserWarning, match="all of it trains at lr=0.01"):
        assert roles(nn.Linear(N, N, bias=False), lr=0.01) == {"weight": ("other", 0.01)}


@pytest.mark.parametrize("kind", [nn.RNN, partial(nn.RNN, nonlinearity="relu"), nn.GRU, nn.LSTM])
def test_the_defaults_learn_to_copy_under_dales_law(kind):
    rnn = constrain_(dagger_module_(kind(10, N), **START | {"length": 40}))
    model = nn.ModuleList([rnn, nn.Linear(N, 9)])
    optimiser = torch.optim.Adam(parameter_groups(model, length=40))
    for _ in range(200):
        symbols = torch.randint(1, 9, (2, 32))
        tokens = functional.pad(symbols, (0, 0, 0, 38))
        tokens[-3] = 9
        outputs = model[1](rnn(functional.one_hot(tokens).float())[0])
        targets = functional.pad(symbols, (0, 0, 38, 0))
        optimiser.zero_grad()
        functional.cross_entropy(outputs.flatten(0, 1), targets.flatten()).backward()
        optimiser.step()
    assert (outputs[-2:].argmax(-1) == symbols).float().mean() > 0.9
