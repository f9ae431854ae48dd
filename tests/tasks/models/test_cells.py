import numpy as np
import pytest
import torch
from torch import nn

from torch_dagger.init import dagger_
from torch_dagger_tasks.models import ElmanRNN, NonNormalRNN
from torch_dagger_tasks.models._rotation import rotation

LITERAL = {
    "tanh": lambda z, b: torch.tanh(z + b),
    "relu": lambda z, b: torch.relu(z + b),
    "elu": lambda z, b: nn.functional.elu(z + b),
    "modrelu": lambda z, b: z.sign() * torch.relu(z.abs() + b),
}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("length", [1, 7])
@pytest.mark.parametrize("activation", LITERAL)
@pytest.mark.parametrize("kind", [ElmanRNN, NonNormalRNN])
def test_states_and_gradients_match_a_literal_loop(kind, activation, length):
    cell = kind(3, 6, activation=activation).double()
    nn.init.uniform_(cell.bias, -0.3, 0.3)
    inputs = torch.randn(4, length, 3, dtype=torch.float64, requires_grad=True)
    start = torch.randn(1, 4, 6, dtype=torch.float64, requires_grad=True)
    literal = [start[0]]
    for step in inputs.unbind(1):
        total = step @ cell.weight_ih.T + literal[-1] @ cell.weight_hh.T
        literal.append(LITERAL[activation](total, cell.bias))
    expected = torch.stack(literal[1:], 1)

    states, last = cell(inputs, start)
    torch.testing.assert_close((states, last[0]), (expected, literal[-1]))
    leaves, probe = [inputs, start, *cell.parameters()], torch.randn_like(expected)
    torch.testing.assert_close(
        torch.autograd.grad(states, leaves, probe), torch.autograd.grad(expected, leaves, probe)
    )


@pytest.mark.parametrize("size", [0.0, 0.01, 1.0, 30.0])
def test_rotation_is_the_matrix_exponential(size):
    upper = (size * torch.randn(9, 9, dtype=torch.float64)).requires_grad_()
    ours, theirs = rotation(upper - upper.T), torch.linalg.matrix_exp(upper - upper.T)
    torch.testing.assert_close(ours, theirs, atol=1e-10, rtol=0)
    probe = torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(x, upper, probe) for x in (ours, theirs)))


def test_nnrnn_starts_orthogonal_with_no_penalty():
    cell = NonNormalRNN(10, 128)
    torch.testing.assert_close(cell.weight_hh @ cell.weight_hh.T, torch.eye(128), atol=1e-5, rtol=0)
    assert cell.penalty() == 0


def test_nnrnn_eigenvalues_are_its_moduli_and_angles():
    cell = NonNormalRNN(1, 6).double()
    with torch.no_grad():
        cell.skew.normal_()
        cell.moduli.copy_(torch.tensor([0.5, 1.0, 1.5]))
        cell.triangle[:2, 2:] = 2.0
        found = np.linalg.eigvals(cell.weight_hh.numpy())
        wanted = torch.polar(cell.moduli, cell.angles).numpy()
    np.testing.assert_allclose(np.sort(found), np.sort([*wanted, *wanted.conj()]))
    assert cell.penalty(2.0, 0.5).item() == pytest.approx(2 * 0.5 + 0.25 * 8 * 4)


@pytest.mark.parametrize("make", [dagger_, lambda w: w + w.T, torch.tril, torch.zeros_like])
def test_nnrnn_reproduces_a_loaded_matrix(make):
    matrix = make(torch.randn(16, 16, dtype=torch.float64) / 10)
    cell = NonNormalRNN(1, 16).double()
    cell.load_matrix_(matrix)
    torch.testing.assert_close(cell.weight_hh, matrix)


def test_trains_under_autocast():
    cell, inputs = NonNormalRNN(3, 8), torch.randn(2, 5, 3)
    with torch.autocast("cpu", torch.bfloat16):
        states = cell(inputs)[0]
    states.sum().backward()
    torch.testing.assert_close(states, cell(inputs)[0], atol=0.05, rtol=0)
    assert cell.skew.grad.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NonNormalRNN(1, 5), "even"),
        (lambda: ElmanRNN(1, 4, activation="gelu"), "activation"),
        (lambda: ElmanRNN(2, 4)(torch.zeros(5, 2)), "batch, time"),
        (lambda: NonNormalRNN(1, 4).load_matrix_(torch.eye(3)), "shape"),
    ],
)
def test_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
