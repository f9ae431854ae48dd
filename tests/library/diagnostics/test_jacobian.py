import numpy as np
import pytest
import torch
from scipy import sparse
from torch import nn
from torch.nn.utils import prune

from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN, constrain_
from torch_dagger.diagnostics import jacobian, report

W = np.array([[0, 0.5, 0], [-2, 0, 0], [0, 3, 0]])


def one_step(module, state):
    """The state after a step with no input, as one vector."""
    is_cell = isinstance(module, nn.RNNCellBase)
    shape = (1, 3) if is_cell else (-1, 1, 3)
    is_lstm = isinstance(module, nn.LSTM | nn.LSTMCell)
    given = tuple(part.view(shape) for part in state.chunk(2)) if is_lstm else state.view(shape)
    after = module(torch.zeros(1, 2).double() if is_cell else torch.zeros(1, 1, 2).double(), given)
    after = after if is_cell else after[1]
    return torch.cat([part.flatten() for part in after]) if is_lstm else after.flatten()


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (lambda: nn.RNN(2, 3, batch_first=True), 3),
        (lambda: nn.GRU(2, 3, 2, dropout=0.5), 6),
        (lambda: nn.LSTM(2, 3, 2), 12),
        (lambda: nn.GRUCell(2, 3), 3),
        (lambda: nn.LSTMCell(2, 3), 6),
        (lambda: prune.l1_unstructured(nn.GRUCell(2, 3), "weight_hh", 0.5), 3),
        (lambda: constrain_(nn.LSTM(2, 3), signs=[1, 1, -1], project=False), 6),
    ],
)
def test_against_finite_differences_at_the_resting_state(make, size):
    torch.manual_seed(0)
    module = make()
    found = jacobian(module)
    assert module.training and next(module.parameters()).dtype == torch.float32
    module, state = module.double().eval(), torch.zeros(size).double()
    with torch.no_grad():
        for _ in range(150):
            state = one_step(module, state)
        nudges = 1e-5 * torch.eye(size).double()
        columns = [one_step(module, state + x) - one_step(module, state - x) for x in nudges]
    np.testing.assert_allclose(found, torch.stack(columns, 1) / 2e-5, atol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: RateRNN.from_matrix(W, 2, dt=0.25, noise=1),
        lambda: DaggerRNN(RateRNN.from_matrix(W, 2, dt=0.25), initialize=False),
        lambda: SparseRateRNN(W, 2, dt=0.25, noise=1, inputs=[0], outputs=[2]),
    ],
)
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_rate_network_has_eulers_step_and_keeps_its_noise(make, mode):
    module = make()
    noise, random_state = module.noise, torch.get_rng_state()
    with mode():
        np.testing.assert_allclose(jacobian(module), 0.75 * np.eye(3) + 0.25 * W)
    assert module.noise == noise and torch.equal(torch.get_rng_state(), random_state)


def driven(weight, nonlinearity):
    rnn = nn.RNN(1, 1, nonlinearity=nonlinearity)
    for parameter in rnn.parameters():
        nn.init.constant_(parameter, 0.1)
    nn.init.constant_(rnn.weight_hh_l0, weight)
    return rnn


def test_a_module_that_never_rests_says_so():
    with pytest.warns(UserWarning, match="not come to rest"):
        jacobian(driven(-3, "tanh"))
    assert "not come to rest" in str(report(driven(-3, "tanh")))


class Stateless(nn.Module):
    input_size = 2

    def forward(self, inputs):
        return inputs, inputs


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: driven(3, "relu"), OverflowError, "runs away"),
        (lambda: nn.ModuleDict({"rnn": nn.GRU(2, 3)}), TypeError, "pass its part 'rnn'"),
        (Stateless, TypeError, r"module\(input, state\)"),
        (lambda: W, TypeError, "must be a torch.nn.Module"),
        (lambda: nn.GRU(2, 3, device="meta"), ValueError, "meta"),
        (lambda: SparseRateRNN(sparse.eye_array(5001, k=-1), 1), ValueError, "to_matrix"),
    ],
)
def test_what_has_no_jacobian_names_the_way_out(make, error, message):
    with pytest.raises(error, match=message):
        jacobian(make())
