import copy
import pickle
from functools import partial

import numpy as np
import pytest
import torch
from scipy import optimize
from torch import nn

from torch_dagger import SparseRateRNN, dagger
from torch_dagger._rate.contraction import dense_loop_ratios, projected

N = 30
TYPES = np.arange(N) % 3
KINDS = [
    {"update": update, **options}
    for update in ("multiplicative", "additive")
    for options in ({}, {"cell_types": TYPES}, {"normalize_rows": True})
]


def pattern(seed=0):
    """Under Dale's law, with self-loops, and with five units that no loop passes through."""
    rng = np.random.default_rng(seed)
    matrix = rng.lognormal(size=(N, N)) * (rng.random((N, N)) < 0.3)
    matrix[:5] = 0
    np.fill_diagonal(matrix, 0.2 * (np.arange(N) % 4 == 1))
    return matrix * np.where(np.arange(N) % 5, 1, -1)


MATRIX = dagger(pattern(), 3, dynamics="leaky", contracting=True).matrix


def network(matrix=MATRIX, **options):
    torch.manual_seed(0)
    defaults = {"activation": "relu", "dt": 1.0, "contracting": True}
    return SparseRateRNN(matrix, 2, **defaults | options)


def radius(rnn):
    return abs(np.linalg.eigvals(abs(rnn.to_matrix().toarray()))).max()


def growth(rnn):
    """A loss that rewards a runaway."""
    rates, _ = rnn(torch.ones(12, 1, 2, dtype=rnn.bias.dtype))
    return -rates[-1].float().sum().log1p()


def train(rnn, optimiser=torch.optim.Adam, steps=15, lr=0.2):
    optimiser = optimiser(rnn.parameters(), lr=lr)

    def closure():
        optimiser.zero_grad()
        (loss := growth(rnn)).backward()
        return loss

    for _ in range(steps):
        optimiser.step(closure)
    return rnn


@torch.no_grad()
def gap_between_trajectories(rnn, steps=500):
    """From far-apart states, with no lesion and with seven random ones, beside their size."""
    lesions = torch.rand(8, N) < torch.linspace(0, 0.5, 8)[:, None]
    last = rnn(torch.ones(steps, 16, 2), 100 * torch.rand(1, 16, N), lesions.repeat(2, 1))[1]
    first, second = last[0].chunk(2)
    return float((first - second).abs().max() / (1 + first.abs().max()))


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_a_loss_that_rewards_a_runaway_gets_none(options):
    held = network(**options)
    before = growth(held).item()
    train(held)
    assert growth(held).item() < before - 1 and radius(held) <= 0.97 + 1e-5
    assert (held.to_matrix().toarray() * MATRIX >= 0).all()
    if "cell_types" not in options:  # whose learnt time constants may be long
        assert gap_between_trajectories(held) < 1e-3
    assert radius(train(network(**options, contracting=False))) > 1.5


@pytest.mark.parametrize("optimiser", [torch.optim.SGD, partial(torch.optim.LBFGS, max_iter=4)])
@pytest.mark.parametrize("update", ["multiplicative", "additive"])
def test_any_optimiser_leaves_the_parameters_themselves_contracting(optimiser, update):
    held = train(network(update=update), optimiser, steps=2, lr=0.5)
    free = network(update=update, contracting=False)
    free.load_state_dict(held.state_dict())
    assert radius(free) <= 0.97 + 1e-5


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_parameters_set_by_hand_are_held_too(options):
    rnn = network(**options)
    (rnn.strength if options["update"] == "additive" else rnn.log_scale).data += 3
    assert radius(rnn) <= 0.97 + 1e-5 and gap_between_trajectories(rnn) < 1e-3


def test_edges_on_no_loop_grow_freely():
    rnn = network()
    rnn.log_scale.data += 10
    np.testing.assert_allclose(rnn.to_matrix().toarray()[5:, :5], np.e**10 * MATRIX[5:, :5], 1e-5)


def test_cell_types_keep_their_ratios():
    trained = train(network(cell_types=TYPES)).to_matrix().toarray()
    for block in (np.ix_(i == TYPES, j == TYPES) for i in range(3) for j in range(3)):
        present = MATRIX[block] != 0
        factors = trained[block][present] / MATRIX[block][present]
        np.testing.assert_allclose(factors, factors[0], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"cell_types": TYPES}])
def test_the_gradient_is_that_of_the_weights_that_run(options):
    rnn = network(dtype=torch.float64, activation="tanh", **options)
    inputs = torch.ones(3, 1, 2).double()

    def last(log_scale):
        return torch.func.functional_call(rnn, {"log_scale": log_scale}, inputs)[1]

    assert torch.autograd.gradcheck(
        last, torch.rand_like(rnn.log_scale).requires_grad_(), fast_mode=True
    )


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float64])
@pytest.mark.parametrize("update", ["multiplicative", "additive"])
def test_other_number_types(dtype, update):
    rnn = train(network(update=update).to(dtype), steps=4)
    assert radius(rnn) <= 0.97 + 1e-5
    network(update=update, dtype=dtype).load_state_dict(rnn.state_dict())


def test_the_start():
    np.testing.assert_allclose(network().to_matrix().toarray(), MATRIX, rtol=1e-6)
    sums = abs(network(pattern(), normalize_rows=True, margin=0.2).to_matrix()).sum(axis=1)
    np.testing.assert_allclose(sums[5:], 0.8, rtol=1e-6)
    with pytest.warns(UserWarning, match="contraction margin of -.*were shrunk"):
        assert radius(network(pattern())) == pytest.approx(0.97, abs=1e-5)
    assert network(np.zeros((2, 2))).to_matrix().nnz == 0


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_a_saved_network_trains_on_as_it_would_have(options):
    rnn = train(network(**options), steps=3)
    loaded = network(MATRIX / 2, **options)
    loaded.load_state_dict(rnn.state_dict())
    assert rnn.state_dict().keys() == network(**options, contracting=False).state_dict().keys()
    copies = loaded, copy.deepcopy(rnn), pickle.loads(pickle.dumps(rnn))
    expected = train(rnn, steps=3).edge_weights()
    for other in copies:
        torch.testing.assert_close(train(other, steps=3).edge_weights(), expected)


@pytest.mark.parametrize("update", ["multiplicative", "additive"])
def test_a_state_that_was_not_held_is_shrunk_only_if_it_must_be(update):
    free, held = network(update=update, contracting=False), network(update=update)
    synapses = free.strength if update == "additive" else free.log_scale
    # The same eigenvalues, but another vector proves them.
    heights = np.random.default_rng(0).normal(size=N)
    shifts = torch.tensor((heights[:, None] - heights)[MATRIX != 0]).float()
    synapses.data = synapses.data * shifts.exp() if update == "additive" else shifts
    held.load_state_dict(free.state_dict())
    torch.testing.assert_close(held.edge_weights(), free.edge_weights())
    with pytest.warns(UserWarning, match="do not contract"):
        held.load_state_dict(train(free).state_dict())
    assert radius(held) <= 0.97 + 1e-5


@pytest.mark.parametrize(
    "activation", [nn.ELU(), nn.LeakyReLU(0.5), torch.sin, nn.ReLU6(), lambda x: x.tanh().relu()]
)
def test_any_activation_with_a_slope_of_at_most_one_forgets_its_start(activation):
    taus = np.linspace(1, 1.5, N)
    assert gap_between_trajectories(network(activation=activation, tau=taus)) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"activation": steep}, "slope of at most 1")
            for steep in (nn.GELU(), nn.SiLU(), nn.SELU(), torch.exp, torch.sign, nn.Dropout(0.2))
        ),
        ({"activation": lambda x: x.relu() ** 2}, "slope of at most 1"),
        ({"activation": lambda x: 1.02 * x.tanh()}, "reaches 1.02"),
        ({"activation": nn.PReLU()}, "could learn"),
        ({"activation": nn.Softmax(-1)}, "each unit by itself"),
        ({"dt": 1.1}, "no longer than any time constant"),
        ({"tau": np.linspace(0.9, 2, N)}, "tau=0.9"),
        ({"margin": 1e-7}, "at least 0.0001"),
        ({"margin": 1}, "below 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        network(**options)


def test_loaded_time_constants_are_checked():
    state = network(tau=np.full(N, 0.5), dt=0.5).state_dict()
    with pytest.raises(RuntimeError, match="no longer than any time constant"):
        network(tau=np.ones(N)).load_state_dict(state)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_the_dense_projection_is_nearly_the_nearest_point(dtype):
    start = torch.tensor(MATRIX)
    ratios, margin = dense_loop_ratios(start.to(torch.promote_types(dtype, torch.float32)), start)
    assert margin == pytest.approx(0.03, abs=1e-6)
    stepped = (start + 0.05 * start.sign()).to(dtype)
    result = projected(stepped, ratios, 0.03)
    assert torch.equal(projected(result, ratios, 0.03), result)
    assert abs(np.linalg.eigvals(result.double().abs())).max() <= 0.97 + 1e-5
    for row, after, q in zip(
        *(x.double().abs().numpy()[5:] for x in (stepped, result, ratios)), strict=True
    ):
        price = optimize.brentq(lambda p, row=row, q=q: (row - p * q).clip(0) @ q - 0.97, 0, 1e6)
        assert (
            np.linalg.norm(row - after) < 1.12 * np.linalg.norm(np.minimum(row, price * q)) + 0.02
        )


def test_an_edge_that_is_zero_now_cannot_close_a_loop_unseen():
    ratios, margin = dense_loop_ratios(torch.tensor([[0, 0], [5.0, 0]]), 1 - torch.eye(2))
    grown = projected(torch.tensor([[0, 1], [5.0, 0]]), ratios, 0.03)
    assert margin > 0.03 and grown[0, 1] * grown[1, 0] <= 0.97**2 + 1e-5 and grown[1, 0] == 5


def test_a_later_step_or_activation_is_checked():
    rnn = network()
    rnn.dt, rnn.activation = 0.5, nn.ELU()
    for name, value in ("dt", 3.0), ("tau", 0.1), ("activation", nn.GELU()):
        with pytest.raises(ValueError, match="contracting=True needs"):
            setattr(rnn, name, value)
    assert (rnn.dt, rnn.tau, type(rnn.activation)) == (0.5, 1.0, nn.ELU)


def test_a_proof_found_in_float64_still_holds_in_float32():
    options = {"matrix": [[0, 0.5], [0.5, 0]], "update": "additive", "dtype": torch.float64}
    free, held = network(contracting=False, **options), network(**options)
    free.strength.data = torch.tensor([0.0, 5.0]).double()  # The zero gives the proof a huge range.
    held.load_state_dict(free.state_dict())
    held.float().strength.data += 1
    assert radius(held) <= 0.97 + 1e-5
    assert radius(train(held, steps=3)) <= 0.97 + 1e-5


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_what_is_saved_after_updates_by_hand_is_what_ran(options):
    rnn = network(**options)
    synapses = rnn.strength if options["update"] == "additive" else rnn.log_scale
    synapses.data += torch.rand_like(synapses)
    ran = rnn.edge_weights()
    for other in network(**options), network(**options, contracting=False), rnn:
        other.load_state_dict(rnn.state_dict())
        torch.testing.assert_close(other.edge_weights(), ran)
