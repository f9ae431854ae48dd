"""Modules that were not written for the wrapper."""

import copy
import pickle

import pytest
import torch
from torch import nn

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger.init import dagger_, dagger_module_

N = 12
DALE = torch.tensor([1.0] * 9 + [-1.0] * 3)


class RowVectors(nn.Module):
    """Computes h @ W, with its gates side by side, and keeps its state between calls."""

    def __init__(self, name="W", gates=1):
        super().__init__()
        self.name, self.leak = name, 0.5
        self.read = nn.Linear(3, N)
        self.register_parameter(name, nn.Parameter(torch.empty(N, gates * N)))
        self.reset_parameters()
        self.reset_state()

    def reset_parameters(self):
        nn.init.normal_(getattr(self, self.name), std=0.1)

    def reset_state(self):
        self.state = torch.zeros(N)

    def forward(self, x):
        drive = (self.state.detach() @ getattr(self, self.name)).view(-1, N).sum(0)
        self.state = self.leak * torch.tanh(drive + self.read(x))
        return self.state


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])
def test_the_square_parameters_are_listed(call):
    model = nn.ModuleDict({"a": RowVectors(), "b": nn.Linear(5, 5), "lazy": nn.LazyLinear(2)})
    with pytest.raises(ValueError, match=r"among 'a\.W', 'b\.weight'\. .*h @ W"):
        call(model)
    with pytest.raises(ValueError, match=r"among 'W', 'read\.weight'\."):
        call(RowVectors(gates=3))
    with pytest.raises(ValueError, match="no parameter that is square"):
        call(nn.Linear(3, 4))


@pytest.mark.parametrize("gates", [1, 3])
def test_transposed_puts_dales_law_on_the_rows(gates):
    module, mask = RowVectors("weight_hh", gates), torch.rand(N, gates * N) < 0.6
    view, filled = copy.deepcopy(module).weight_hh, copy.deepcopy(module)
    dagger_(view.T, mask=mask.T, signs=DALE)
    dagger_module_(filled, mask=mask.numpy(), signs=DALE, transposed=True)
    rnn = DaggerRNN(module, mask=mask, signs=DALE, transposed=True)
    assert torch.equal(view.sign(), mask * DALE[:, None])
    assert torch.equal(filled.weight_hh, view)
    assert torch.equal(rnn.recurrent_weights()["weight_hh"], view)

    rnn = pickle.loads(pickle.dumps(rnn))
    for change in (DaggerRNN.reset_parameters, dagger_module_, DaggerRNN.stabilize_):
        rnn.weight_hh.data *= 3
        weight = (change(rnn) or rnn).export().weight_hh.detach()
        assert torch.equal(weight.sign(), view.sign())
        radii = [torch.linalg.eigvals(block).abs().max() for block in weight.split(N, dim=1)]
        assert radii == pytest.approx([0.97] * gates, abs=1e-4)


def test_attributes_are_read_and_set_on_the_module():
    rnn, x = DaggerRNN(RowVectors(), weights="W", transposed=True), torch.randn(3)
    first = rnn(x)
    assert rnn.state is first
    assert rnn.read is rnn.module.read
    rnn.reset_state()
    rnn.leak = 1.0
    assert torch.equal(rnn(x), 2 * first)
    rnn.note = "the wrapper's"
    assert not hasattr(rnn.module, "note")
    with pytest.raises(AttributeError, match="missing"):
        _ = rnn.missing


def test_a_method_that_is_passed_through_runs_on_the_pattern():
    rnn = DaggerRNN(RowVectors(), weights="W", signs=DALE)
    nn.init.ones_(rnn.W)
    with pytest.warns(UserWarning, match="changed after"):
        rnn.reset_state()
    assert torch.equal(rnn.W, (DALE > 0).expand(N, N).float())


def test_a_subclass_keeps_its_own_names():
    class Model(DaggerRNN):
        def __init__(self):
            super().__init__(nn.GRU(3, N))
            self.dropout, self.bias = nn.Dropout(), nn.Parameter(torch.zeros(N))

    model = Model()
    assert (model.module.dropout, model.module.bias, model.hidden_size) == (0, True, N)
    assert "bias" in model.state_dict()


def test_the_wrappers_own_names_come_first():
    rnn = DaggerRNN(RateRNN(3, N, dt=0.01)).eval()
    assert (rnn.dt, rnn.dynamics, rnn.training, rnn.module.training) == (
        0.01,
        "leaky",
        False,
        False,
    )
    assert rnn.reset_parameters.__self__ is rnn


def test_a_module_whose_train_takes_no_mode():
    class Noisy(RowVectors):
        def train(self):
            self.noise = 1

        def eval(self):
            self.noise = 0

    model = nn.Sequential(DaggerRNN(Noisy(), weights="W"))
    assert (model.eval()[0].noise, model[0].training) == (0, False)
    assert (model.train()[0].noise, model[0].training) == (1, True)


def test_a_subclass_can_change_the_weights_that_run():
    class Lesioned(DaggerRNN):
        def recurrent_weights(self):
            return {name: 0 * weight for name, weight in super().recurrent_weights().items()}

    rnn, x = Lesioned(nn.RNNCell(3, N)), torch.randn(3)
    assert torch.equal(rnn(x, torch.ones(N)), rnn(x))
