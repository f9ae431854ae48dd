"""Construction, training, export and stabilising. Use with the rest of torch is tested apart."""

import copy
import pickle
import sys

import numpy as np
import pytest
import torch
from scipy import sparse
from torch import nn
from torch.nn.utils import parametrizations, prune
from torch.nn.utils.rnn import pack_sequence
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger.init import dagger_, dagger_path_, dagger_ring_

N = 10
DALE = torch.tensor([1.0] * 7 + [-1.0] * 3)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.5


class Own(nn.Module):
    """A user's module: its own name for the weight, an extra argument and a kept state."""

    def __init__(self):
        super().__init__()
        self.read = nn.Linear(3, N)
        self.loop = nn.Linear(N, N)

    def forward(self, x, *, scale=1.0):
        self.state = torch.zeros(N)
        for step in x:
            self.state = torch.tanh(self.loop(self.state) + self.read(step))
        return scale * self.state


KINDS = {
    "rnn": lambda: nn.RNN(3, N),
    "gru": lambda: nn.GRU(3, N),
    "lstm": lambda: nn.LSTM(3, N, bidirectional=True),
    "rnn-cell": lambda: nn.RNNCell(3, N, nonlinearity="relu"),
    "gru-cell": lambda: nn.GRUCell(3, N),
    "lstm-cell": lambda: nn.LSTMCell(3, N),
    "rate": lambda: RateRNN(3, N, dt=0.5),
    "own": Own,
}
OPTIMISERS = {
    "adam": lambda parameters: torch.optim.Adam(parameters, 0.05, weight_decay=1e-3),
    "adamw": lambda parameters: torch.optim.AdamW(parameters, 0.05, weight_decay=0.1, fused=True),
    "sgd": lambda parameters: torch.optim.SGD(parameters, 1.0, momentum=0.9, weight_decay=1e-3),
}


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def wrap(kind, **options):
    return DaggerRNN(KINDS[kind](), weights="loop.weight" if kind == "own" else None, **options)


def last_state(rnn, kind, x):
    if kind.endswith("cell"):
        state = None
        for step in x:
            state = rnn(step, state)
        return state[0] if kind == "lstm-cell" else state
    return rnn(x) if kind == "own" else rnn(x)[0][-1]


def flat(rnn):
    return torch.cat(list(rnn.recurrent_weights().values()))


def radius(block):
    return np.abs(np.linalg.eigvals(block.detach().double().numpy())).max()


def train(rnn, kind, optimiser, steps):
    x = torch.randn(2, 8, 3)
    target = torch.rand_like(last_state(rnn, kind, x))
    optimiser = OPTIMISERS[optimiser](rnn.parameters())
    for _ in range(steps):
        loss = nn.functional.mse_loss(last_state(rnn, kind, x), target)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        yield loss.item()


@pytest.mark.filterwarnings("ignore:the step")
@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("kind", KINDS)
def test_training_lowers_the_loss_and_keeps_the_pattern(kind, optimiser):
    rnn = wrap(kind, mask=MASK, signs=DALE)
    start = flat(rnn).detach()
    losses = list(train(rnn, kind, optimiser, 200))
    end = flat(rnn)
    assert losses[-1] < 0.7 * losses[0]
    assert not torch.equal(end, start)
    assert (end * DALE >= 0).all()
    assert not end[start == 0].any()
    assert not end.view(-1, N, N)[:, ~MASK].any()


def test_every_layer_and_direction_is_held():
    rnn = DaggerRNN(nn.RNN(3, N, 2, bidirectional=True), mask=MASK, signs=DALE)
    list(train(rnn, "rnn", "adam", 20))
    weights = flat(rnn).view(4, N, N)
    assert (weights * DALE >= 0).all()
    assert not weights[:, ~MASK].any()


def test_sparsity_alone_lets_signs_flip():
    rnn = wrap("rnn", mask=MASK, hold="sparsity")
    start = flat(rnn).detach()
    list(train(rnn, "rnn", "adam", 30))
    assert (flat(rnn) * start < 0).any()
    assert not flat(rnn)[~MASK].any()


@pytest.mark.parametrize("rate", [0.1, 1e6])
def test_a_weight_pushed_past_zero_waits_there_and_grows_back_at_once(rate):
    rnn = wrap("rnn", mask=MASK)
    signs = flat(rnn).detach().sign()

    def push(direction, rate):
        rnn.zero_grad()
        (-direction * signs * flat(rnn)).sum().backward()
        torch.optim.SGD(rnn.parameters(), rate).step()

    for _ in range(40):
        push(-1, rate)
    assert not flat(rnn).any()
    assert not rnn.module.weight_hh_l0.any()
    push(1, 0.25)
    assert torch.equal(flat(rnn), 0.25 * signs)


def test_a_hand_written_update_cannot_sink_a_weight():
    rnn = wrap("rnn", mask=MASK)
    weight, signs = rnn.module.weight_hh_l0, flat(rnn).detach().sign()
    for direction, steps in [(-1, 100), (1, 2)]:
        for _ in range(steps):
            (gradient,) = torch.autograd.grad((-direction * signs * flat(rnn)).sum(), weight)
            weight.data -= 0.1 * gradient
        assert torch.equal(flat(rnn).sign(), signs * (direction > 0))


@pytest.mark.filterwarnings("ignore:a weight was changed")
def test_the_pattern_holds_whatever_the_parameters_are():
    rnn = wrap("gru", mask=MASK, signs=DALE)
    raw = nn.init.normal_(rnn.module.weight_hh_l0).detach()
    expected = nn.GRU(3, N)
    expected.load_state_dict(rnn.module.state_dict())
    expected.weight_hh_l0.data = (raw * DALE).relu() * DALE * MASK.repeat(3, 1)
    x = torch.randn(4, 2, 3)
    assert_close(rnn(x), expected(x))
    assert_close(rnn.export()(x), expected(x))


@pytest.mark.parametrize("options", [{"beta": 3.0}, {"ordering": "pagerank"}, {"budget": 0.05}])
def test_starts_from_what_dagger_gives(options):
    module = nn.LSTM(3, N)
    options = {"mask": MASK, "signs": DALE, "margin": 0.1, **options}
    expected = dagger_(module.weight_hh_l0.detach().clone(), **options)
    assert torch.equal(flat(DaggerRNN(module, **options)), expected)
    assert [radius(block) for block in expected.split(N)] == pytest.approx([0.9] * 4, abs=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of how little so small a pattern can carry
@pytest.mark.parametrize("options", [{}, {"beta": 2.0}, {"margin": 0.03}, {"margin": 0.2}])
@pytest.mark.parametrize(
    ("init", "fill"), [("dagger", dagger_), ("ring", dagger_ring_), ("path", dagger_path_)]
)
def test_each_init_has_its_own_defaults_and_survives_pickling_and_a_reset(init, fill, options):
    options = {"mask": MASK, "signs": DALE, **options}
    torch.manual_seed(3)
    expected = fill(nn.GRU(3, N).weight_hh_l0, **options)
    torch.manual_seed(3)
    rnn = pickle.loads(pickle.dumps(wrap("gru", init=init, **options)))
    assert torch.equal(flat(rnn), expected)
    assert_close(flat(rnn.stabilize_()), expected, rtol=1e-3, atol=0)
    list(train(rnn, "gru", "adam", 2))
    torch.manual_seed(3)
    rnn.reset_parameters()
    assert torch.equal(flat(rnn), expected)


@pytest.mark.parametrize("initialize", [True, False])
def test_self_connections_obey_mask_and_signs(initialize):
    diagonal = flat(wrap("rnn", mask=MASK, signs=DALE, initialize=initialize)).diagonal()
    assert torch.equal(diagonal.sign(), DALE * MASK.diagonal())


def test_trained_weights_are_kept_bit_for_bit():
    module = nn.GRU(3, N)
    list(train(module, "gru", "adam", 5))
    before, parameters = copy.deepcopy(module), list(module.parameters())
    rnn = DaggerRNN(module, initialize=False)
    x = torch.randn(4, 2, 3)
    assert_close(rnn(x), before(x), rtol=0, atol=0)
    assert list(map(id, rnn.parameters())) == list(map(id, parameters))


@pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM])
def test_keeps_the_call_signature(kind):
    rnn = DaggerRNN(kind(3, N, 2, bidirectional=True, batch_first=True), mask=MASK)
    plain = rnn.export()
    assert type(plain) is kind
    assert len(rnn.recurrent_weights()) == 4
    assert (rnn.input_size, rnn.hidden_size, rnn.num_layers, rnn.batch_first) == (3, N, 2, True)
    hx = torch.randn(4, 2, N)
    hx = (hx, -hx) if kind is nn.LSTM else hx
    packed = pack_sequence([torch.randn(2, 3), torch.randn(5, 3)], enforce_sorted=False)
    for x in (packed, torch.randn(2, 5, 3)):
        assert_close(rnn(x, hx=hx), plain(x, hx=hx), rtol=0, atol=0)


def test_export_of_a_users_module_is_an_independent_copy():
    rnn, x = wrap("own", mask=MASK), torch.randn(4, 2, 3)
    output = rnn(x, scale=2.0)
    plain = rnn.export()
    assert type(plain) is Own
    assert plain.state_dict().keys() == Own().state_dict().keys()
    assert torch.equal(plain(x, scale=2.0), output)
    list(train(plain, "own", "adam", 2))
    assert plain.loop.weight[~MASK].any()
    assert torch.equal(rnn(x, scale=2.0), output)


def test_export_loads_without_this_package(tmp_path, monkeypatch):
    rnn, x = wrap("lstm", mask=MASK), torch.randn(4, 2, 3)
    expected = rnn(x)
    torch.save(rnn, tmp_path / "wrapped.pt")
    torch.save(rnn.export(), tmp_path / "plain.pt")
    for name in [name for name in sys.modules if name.startswith("torch_dagger")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError):
        torch.load(tmp_path / "wrapped.pt", weights_only=False)
    assert_close(torch.load(tmp_path / "plain.pt", weights_only=False)(x), expected, rtol=0, atol=0)


def test_each_weight_can_have_its_own_mask():
    model = nn.ModuleDict({"a": nn.RNNCell(3, N), "b": nn.GRU(N, 6)})
    rnn = DaggerRNN(model, mask={"a.weight_hh": sparse.csr_array(MASK.numpy())})
    weights = rnn.recurrent_weights()
    assert torch.equal(weights["a.weight_hh"] != 0, MASK)
    assert weights["b.weight_hh_l0"].all()


@pytest.mark.filterwarnings("ignore:a weight was changed")
def test_tied_weights_and_shared_submodules_stay_tied():
    first, second = nn.Linear(N, N), nn.Linear(N, N)
    weight = second.weight = first.weight
    rnn = DaggerRNN(nn.Sequential(first, second, first), weights=["0.weight"], mask=MASK)
    nn.init.normal_(weight)
    x = torch.randn(N)
    assert torch.equal(rnn(x), rnn.export()(x))
    assert first.weight is weight
    assert second.weight is weight


def test_stabilize_shrinks_only_the_blocks_past_the_margin():
    rnn = wrap("gru", mask=MASK, margin=0.1)
    blocks = rnn.module.weight_hh_l0.data.split(N)
    blocks[0].mul_(3)
    blocks[1].mul_(0.5)
    blocks[2].diagonal().mul_(50)  # No scale of the other entries could mend this.
    before = flat(rnn).detach()
    after = flat(rnn.stabilize_())
    assert [radius(block) for block in after.split(N)] == pytest.approx([0.9, 0.45, 0.9], abs=1e-4)
    assert torch.equal(after.sign(), before.sign())
    assert torch.equal(flat(rnn.stabilize_()), after)


@pytest.mark.parametrize(("dynamics", "diagonal"), [("leaky", 0.0), ("continuous", -1.0)])
def test_stabilize_in_continuous_time(dynamics, diagonal):
    module = nn.RNNCell(1, 2)
    module.weight_hh.data = torch.tensor([[diagonal, 8.0], [2.0, diagonal]])
    rnn = DaggerRNN(module, initialize=False, dynamics=dynamics).stabilize_()
    assert_close(flat(rnn), torch.tensor([[diagonal, 1.94], [0.485, diagonal]]))


def broken_second_layer(value):
    module = nn.RNN(3, N, 2)
    nn.init.constant_(module.weight_hh_l1, value)
    return module


@pytest.mark.parametrize(
    ("build", "options", "error", "message"),
    [
        (lambda: broken_second_layer(0), {}, ValueError, "zero"),
        (lambda: broken_second_layer(0), {"initialize": False}, ValueError, "all zeros"),
        (lambda: broken_second_layer(torch.inf), {"initialize": False}, ValueError, "NaN or Inf"),
        (lambda: nn.LSTM(3, N, proj_size=5), {}, ValueError, "proj_size"),
        (lambda: wrap("rnn"), {}, ValueError, "export"),
        (lambda: prune.identity(nn.RNNCell(3, N), "weight_hh"), {}, ValueError, "pruned"),
        (
            lambda: parametrizations.weight_norm(nn.RNNCell(3, N), "weight_hh"),
            {},
            ValueError,
            "parametrised",
        ),
        (Own, {}, ValueError, "weights="),
        (Own, {"weights": ["loop"]}, ValueError, "loop.weight"),
        (Own, {"weights": ["read.weight"]}, ValueError, "square"),
        (KINDS["rnn"], {"mask": torch.ones(3, 3)}, ValueError, "shape"),
        (KINDS["rnn"], {"mask": {"weight_hh": MASK}}, ValueError, "weight_hh_l0"),
        (KINDS["rnn"], {"beta": -1}, ValueError, "beta"),
        (KINDS["rnn"], {"init": "chain"}, ValueError, "'ring'"),
        (KINDS["rnn"], {"init": "ring", "gain": 3}, TypeError, "'gain'"),
        (KINDS["rnn"], {"hold": "dale"}, ValueError, "sparsity"),
        (KINDS["rnn"], {"dynamics": "fast"}, ValueError, "leaky"),
        (KINDS["rnn"], {"margin": 2, "initialize": False}, ValueError, "margin"),
        (KINDS["rnn"], {"sign": DALE, "initialize": False}, TypeError, "'sign'"),
    ],
)
def test_a_failed_construction_leaves_the_module_alone(build, options, error, message):
    module = build()
    before = copy.deepcopy(module.state_dict())
    with pytest.raises(error, match=message):
        DaggerRNN(module, **{"mask": MASK, **options})
    assert_close(module.state_dict(), before, rtol=0, atol=0)


def test_a_failed_stabilize_leaves_every_weight_alone():
    rnn = DaggerRNN(nn.RNN(3, N, 2))
    rnn.module.weight_hh_l0.data *= 3
    rnn.module.weight_hh_l1.data[0, 1] = torch.nan
    before = flat(rnn)
    with pytest.raises(ValueError, match="NaN"):
        rnn.stabilize_()
    assert_close(flat(rnn), before, rtol=0, atol=0, equal_nan=True)
