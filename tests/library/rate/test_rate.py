import math
import re

import numpy as np
import pytest
import torch
from scipy import linalg, sparse
from torch import nn
from torch.nn.utils.rnn import pack_sequence, unpack_sequence
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, SparseRateRNN

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Eigenvalues ±3i. Euler's method is stable while (1 − a)² + 9a² < 1, so for a = dt/tau < 0.2.
ROTATION = np.array([[0.0, -3.0], [3.0, 0.0]])


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.mark.parametrize("activation", ["tanh", "relu"])
@pytest.mark.parametrize("batch_first", [False, True])
@pytest.mark.parametrize("batched", [False, True])
def test_equals_nn_rnn_when_the_step_is_the_time_constant(activation, batch_first, batched):
    rate = RateRNN(3, 8, tau=5, dt=5, activation=activation, batch_first=batch_first)
    plain = nn.RNN(3, 8, nonlinearity=activation, batch_first=batch_first)
    nn.init.normal_(rate.bias)
    nn.init.zeros_(plain.bias_hh_l0)
    plain.weight_ih_l0, plain.weight_hh_l0 = rate.weight_ih, rate.weight_hh
    plain.bias_ih_l0 = rate.bias
    x = torch.randn(4, 5, 3) if batched else torch.randn(4, 3)
    assert_close(rate(x), plain(x))
    hx = torch.randn_like(plain(x)[1])
    assert_close(rate(x, hx=hx), plain(x, hx=hx))


def test_small_steps_follow_the_matrix_exponential():
    rnn = RateRNN.from_matrix(ROTATION, 1, tau=2, dt=0.002, activation="linear")
    _, last = rnn(torch.zeros(500, 1), torch.tensor([[1.0, 0.0]]))
    expected = linalg.expm((ROTATION - np.eye(2)) * 0.5)[:, 0]
    np.testing.assert_allclose(last[0].detach(), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("activation", "at_zero"), [("softplus", math.log(2)), ("sigmoid", 0.5), (torch.cos, 1.0)]
)
def test_an_unconnected_unit_relaxes_to_its_activation(activation, at_zero):
    rnn = RateRNN(1, 1, tau=10, dt=1, activation=activation)
    rates, _ = rnn(torch.zeros(5, 1))
    assert_close(rates[:, 0], at_zero * (1 - 0.9 ** torch.arange(1, 6)))


@pytest.mark.parametrize("kind", [list, np.array, torch.tensor])
def test_each_unit_decays_with_its_own_time_constant(kind):
    rnn = RateRNN.from_matrix(np.zeros((3, 3)), 1, tau=kind([2, 4, 10]), dt=1)
    _, last = rnn(torch.zeros(5, 1), torch.ones(1, 3))
    assert_close(last[0], torch.tensor([0.5, 0.75, 0.9]) ** 5)
    assert rnn.state_dict()["tau"].tolist() == [2, 4, 10]


def test_noise_has_the_stationary_variance_of_its_step_also_in_eval():
    taus = torch.tensor([1.0, 4.0])
    rnn = RateRNN.from_matrix(np.zeros((2, 2)), 1, tau=taus, dt=0.5, noise=0.3, activation="linear")
    _, last = rnn.eval()(torch.zeros(40, 10_000, 1))
    assert_close(last[0].var(0), 0.3**2 / (1 - 0.25 / taus), rtol=0.05, atol=0)
    rnn.noise = 0
    assert not rnn(torch.zeros(3, 1))[0].any()


def test_warns_when_the_time_constants_undo_stability():
    # The trace of T⁻¹(W − I) is 1/τ₁ − 2/τ₂, so slow inhibition makes the pair oscillate and grow.
    pair = np.array([[2.0, -2.0], [2.0, -1.0]])
    RateRNN.from_matrix(pair, 1, tau=[1, 1.8], dt=0.01)
    with pytest.warns(UserWarning, match="no dt helps"):
        RateRNN.from_matrix(pair, 1, tau=[1, 2.2], dt=0.01)


def test_packed_sequences_match_each_sequence_alone():
    rnn = RateRNN(3, 6)
    sequences = [torch.randn(length, 3) for length in (2, 5, 1, 5, 3)]
    hx = torch.randn(1, 5, 6)
    output, last = rnn(pack_sequence(sequences, enforce_sorted=False), hx)
    for i, rates in enumerate(unpack_sequence(output)):
        assert_close((rates, last[:, i]), rnn(sequences[i], hx[:, i]))


def test_density_and_no_self_connections():
    weight = RateRNN(1, 100, density=0.2).weight_hh
    assert weight.count_nonzero() / 9900 == pytest.approx(0.2, abs=0.015)
    assert not weight.diagonal().any()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, torch.tensor])
def test_from_matrix_copies_and_survives_a_reset(kind):
    counts = np.array([[0, 2, 0], [-1, 3, 0], [5, 0, 0]])
    with torch.device("meta"):
        rnn = RateRNN.from_matrix(counts, 2)
    rnn.to_empty(device="cpu").reset_parameters()
    for built in (rnn, RateRNN.from_matrix(kind(counts), 2)):
        assert_close(built.weight_hh.data, torch.tensor(counts, dtype=torch.float32))


def test_from_matrix_warns_of_a_second_leak():
    with pytest.warns(UserWarning, match=r"A \+ I"):
        RateRNN.from_matrix(ROTATION - np.eye(2), 1)


def test_warns_exactly_when_the_step_is_too_long():
    RateRNN.from_matrix(ROTATION, 1, tau=10, dt=1.99)
    with pytest.warns(UserWarning, match="unstable") as caught:
        RateRNN.from_matrix(ROTATION, 1, tau=10, dt=2.01)
    assert 1 <= float(re.search(r"dt=(\S+) is stable", str(caught[0].message))[1]) < 2


def test_random_weights_are_stable_up_to_a_step_of_tau():
    assert torch.linalg.eigvals(RateRNN(1, 60, density=0.5, dt=1).weight_hh).abs().max() < 0.7
    with pytest.warns(UserWarning, match="unstable"):
        RateRNN(1, 60, density=0.5, dt=1.9)


def test_an_unstable_matrix_is_not_blamed_on_the_step():
    RateRNN.from_matrix(np.abs(ROTATION), 1)
    with pytest.warns(UserWarning, match="leak alone"):
        RateRNN.from_matrix(np.abs(ROTATION), 1, dt=2.5)


def test_a_failed_check_of_the_step_is_a_warning(monkeypatch):
    def fail(edges, discrete):
        raise RuntimeError("no convergence")

    monkeypatch.setattr("torch_dagger._rate.euler.spectral_bound", fail)
    with pytest.warns(UserWarning, match="could not be checked"):
        RateRNN(1, 4)


def test_the_wrapper_checks_the_step_against_its_new_weights():
    # An inhibitory 3-cycle at abscissa 0.97 has the eigenvalues 0.97 ± 1.68i.
    rnn = RateRNN.from_matrix(-0.1 * np.roll(np.eye(3), 1, axis=0), 1)
    before = rnn.weight_hh.clone()
    with pytest.raises(UserWarning, match="unstable"):
        DaggerRNN(rnn)
    assert torch.equal(rnn.weight_hh, before)


def test_the_wrapper_uses_leaky_dynamics():
    weight = DaggerRNN(RateRNN(1, 30, density=0.3, dt=0.01)).export().weight_hh
    assert torch.linalg.eigvals(weight.double()).real.max().item() == pytest.approx(0.97, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: RateRNN(1, 0), ValueError, "hidden_size"),
        (lambda: RateRNN(1.5, 4), TypeError, "input_size"),
        (lambda: RateRNN(1, 4, tau=0), ValueError, "tau"),
        (lambda: RateRNN(1, 4, tau=[1, 2]), ValueError, "each of the 4"),
        (lambda: RateRNN(1, 2, tau=[1, 0]), ValueError, "positive"),
        (lambda: RateRNN(1, 2, tau=nn.Parameter(torch.ones(2))), ValueError, "detach"),
        (lambda: RateRNN(1, 4, noise=-1), ValueError, "noise"),
        (lambda: RateRNN(1, 4, dt=math.nan), ValueError, "dt"),
        (lambda: RateRNN(1, 4, density=18), ValueError, "at most 1"),
        (lambda: RateRNN(1, 4, activation="elu"), ValueError, "softplus"),
        (lambda: RateRNN(1, 4, activation=nn.ELU), TypeError, r"ELU\(\)"),
        (lambda: RateRNN.from_matrix(np.ones((2, 3)), 1), ValueError, "square"),
        (lambda: RateRNN.from_matrix(ROTATION, 1, density=0.5), TypeError, "density"),
        (lambda: RateRNN.from_matrix(ROTATION * 1e-60, 1), ValueError, "float64"),
        (lambda: RateRNN(1, 4)(torch.zeros(3)), ValueError, "dimensions"),
        (lambda: RateRNN(1, 4)(torch.zeros(0, 1)), ValueError, "time step"),
        (lambda: RateRNN(1, 4)(torch.zeros(3, 2)), ValueError, "channels"),
        (lambda: RateRNN(1, 4)(torch.zeros(3, 2, 1), torch.zeros(2, 4)), ValueError, "hx"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("build", [RateRNN.from_matrix, SparseRateRNN])
def test_a_numpy_user_is_told_how_to_call_a_network(build):
    rnn, pulse = build(ROTATION, 1), np.ones((4, 1, 1))
    cue = torch.as_tensor(pulse, dtype=torch.float32)
    for arguments in [pulse], [cue.double()], [cue.long()], [cue, np.zeros((1, 1, 2))]:
        with pytest.raises(TypeError, match=r"torch.as_tensor\(\w+, dtype=torch.float32\)"):
            rnn(*arguments)
    with pytest.raises(ValueError, match=r"repeat it .* input.expand\(-1, 2, -1\)"):
        rnn(cue, silence=np.eye(2, dtype=bool))
    with torch.autocast("cpu", torch.bfloat16):
        assert rnn(cue.bfloat16())[0].shape == (4, 1, 2)
