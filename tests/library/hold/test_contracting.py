"""Under contracting=True the network cannot run away, whatever the training does."""

import copy
import pickle
from functools import partial

import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, constrain_, dagger, dagger_init_
from torch_dagger.init import dagger_, dagger_module_, dagger_path_
from torch_dagger_tasks.models import ElmanRNN

N = 16
DALE = torch.tensor([1.0] * 12 + [-1.0] * 4)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.4
X = torch.rand(12, 3, 2, generator=torch.Generator().manual_seed(2))
RELU = partial(nn.RNN, 2, N, nonlinearity="relu")
RATE = partial(RateRNN, 2, N, dt=0.5, activation="relu")


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def radius(weight):
    return torch.linalg.eigvals(weight.detach().double().abs()).abs().max().item()


def running(rnn):
    return next(iter(rnn.recurrent_weights().values())).detach()


def wrap(kind=RELU, **options):
    return DaggerRNN(kind(), **{"mask": MASK, "signs": DALE, "contracting": True} | options)


def reward_a_runaway(rnn, steps=15, by_hand=False):
    optimiser = torch.optim.Adam(rnn.parameters(), 0.2)
    for _ in range(steps):
        optimiser.zero_grad()
        (-rnn(X.to(running(rnn)))[0][-1].float().sum().log1p()).backward()
        if by_hand:
            for parameter in rnn.parameters():
                parameter.data -= 0.2 * parameter.grad.sign()
        else:
            optimiser.step()
    return rnn


@pytest.mark.filterwarnings("ignore:.*links")
@pytest.mark.parametrize("balance", [False, True])
@pytest.mark.parametrize("init", [dagger_, dagger_init_, dagger_path_])
def test_each_init_puts_the_magnitudes_at_the_margin(init, balance):
    weight = nn.RNNCell(2, N).weight_hh
    init(weight, mask=MASK, signs=DALE, balance=balance, contracting=True, margin=0.1)
    assert radius(weight) == pytest.approx(0.9, abs=1e-3)
    assert torch.equal(weight.sign(), MASK * DALE)


def test_a_module_starts_from_what_dagger_gives():
    module = RELU()
    expected = dagger(module.weight_hh_l0, dynamics="discrete", contracting=True).matrix
    assert torch.equal(
        dagger_module_(copy.deepcopy(module), contracting=True).weight_hh_l0, expected
    )
    assert_close(running(DaggerRNN(module, contracting=True)), expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"kind": RATE}, {"project": False}, {"hold": "sparsity"}, {"example": X}, {"mask": None}],
)
def test_it_holds_under_a_loss_that_rewards_a_runaway(options, by_hand):
    rnn = reward_a_runaway(wrap(**options), by_hand=by_hand)
    assert 0.5 < radius(running(rnn)) < 0.9701
    plain = rnn.export()
    assert_close(plain(X), rnn(X))
    inputs = torch.rand(1500, 1, 2).expand(-1, 2, -1)
    first, second = plain(inputs, 10 * torch.rand(1, 2, N))[0][-1]
    assert_close(first, second, rtol=1e-3, atol=1e-4)


def test_the_same_loss_makes_a_plain_wrapper_run_away():
    assert not reward_a_runaway(wrap(contracting=False))(torch.rand(1500, 2))[0].isfinite().all()


def test_a_transposed_weight_is_held_along_its_columns():
    rnn = reward_a_runaway(wrap(transposed=True))
    assert 0.5 < radius(rnn.weight_hh_l0) < 0.9701


@pytest.mark.filterwarnings("ignore:a weight was changed", "ignore:a contracting weight")
def test_no_write_and_no_functional_call_gets_round_it():
    rnn = wrap()
    rnn(X)
    large = 50 * rnn.weight_hh_l0.detach()
    assert functional_call(rnn, {"module.weight_hh_l0": large}, X.repeat(50, 1, 1))[0].max() < 1e6
    rnn.weight_hh_l0.data.copy_(large)
    rnn(X)
    assert radius(rnn.weight_hh_l0) < 0.9701


def from_state_dict(rnn):
    (other := wrap(mask=~MASK)).load_state_dict(rnn.state_dict())
    return other


@pytest.mark.parametrize(
    "resume", [copy.deepcopy, lambda rnn: pickle.loads(pickle.dumps(rnn)), from_state_dict]
)
def test_a_resumed_run_goes_on_exactly(resume):
    rnn = reward_a_runaway(wrap(), 3)
    twin = reward_a_runaway(resume(rnn), 3)
    assert torch.equal(running(twin), running(reward_a_runaway(rnn, 3)))


def test_it_holds_after_a_reset_and_in_half_precision():
    (rnn := wrap()).reset_parameters()
    assert radius(running(rnn)) == pytest.approx(0.97, abs=1e-3)
    assert 0.5 < radius(running(reward_a_runaway(rnn.bfloat16(), 5))) < 0.975


def test_a_state_dict_without_a_proof_loads_and_is_told_if_it_has_to_shrink():
    rnn, small, large = wrap(), wrap(contracting=False), wrap(contracting=False, balance=True)
    small.weight_hh_l0.data *= 0.9 / radius(small.weight_hh_l0)
    rnn.load_state_dict(small.state_dict())
    assert torch.equal(running(rnn), running(small))
    with pytest.warns(UserWarning, match="were shrunk"):
        rnn.load_state_dict(large.state_dict())
    assert radius(large.weight_hh_l0) > 1
    assert radius(running(rnn)) < 0.9701


@pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])
@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (partial(nn.GRU, 2, N), {}, "gated cell"),
        (partial(nn.LSTM, 2, N), {"example": X}, "gated cell"),
        (RELU, {"init": "ring"}, "let it fade"),
        (RATE, {"frequencies": (2, 5)}, "inhibition"),
        (partial(RATE, activation=nn.GELU()), {}, "slope"),
        (partial(RATE, dt=1.1), {}, "smaller dt"),
        (partial(ElmanRNN, 2, N), {}, "modReLU"),
    ],
)
def test_what_cannot_contract_is_refused_with_the_reason(call, build, options, message):
    module = build()
    before = copy.deepcopy(module.state_dict())
    with pytest.raises(ValueError, match=message):
        call(module, contracting=True, **options)
    assert_close(module.state_dict(), before, rtol=0, atol=0)


def test_weights_that_are_kept_have_to_contract_already():
    module = RELU()
    with pytest.raises(ValueError, match="drop initialize=False"):
        DaggerRNN(module, contracting=True, initialize=False)
    before = module.weight_hh_l0.data.mul_(0.3).clone()
    rnn = DaggerRNN(module, contracting=True, initialize=False)
    assert torch.equal(running(rnn), before)
    with pytest.raises(ValueError, match="reset_parameters"):
        dagger_module_(rnn)


@pytest.mark.parametrize(("name", "value"), [("dt", 3.0), ("tau", 0.1), ("activation", nn.GELU())])
def test_a_later_change_that_would_break_the_guarantee_is_refused(name, value):
    rnn = copy.deepcopy(wrap(RATE))
    before = rnn(X)
    with pytest.raises(ValueError, match="contracting=True needs"):
        setattr(rnn, name, value)
    assert_close(rnn(X), before)
    setattr(rnn.export(), name, value)


def test_loaded_time_constants_are_checked():
    rnn = wrap(partial(RATE, tau=torch.ones(N)))
    before = rnn(X)
    with pytest.raises(ValueError, match="no longer than any time constant"):
        rnn.load_state_dict(wrap(partial(RATE, tau=torch.full((N,), 0.1), dt=0.1)).state_dict())
    assert_close(rnn(X), before)


@pytest.mark.parametrize("by_loading", [False, True])
def test_a_proof_found_in_float64_still_holds_in_float32(by_loading):
    free, rnn = wrap(contracting=False, mask=None).double(), wrap().double()
    free.weight_hh_l0.data.tril_(-1)  # Edges at zero give the proof a huge range.
    rnn.load_state_dict(free.state_dict())
    if by_loading:
        state, rnn = rnn.state_dict(), wrap()
        rnn.load_state_dict(state)
    assert radius(running(reward_a_runaway(rnn.float(), 5))) < 0.9701


def test_a_state_dict_of_another_shape_gets_torchs_message():
    with pytest.raises(RuntimeError, match="size mismatch"):
        wrap().load_state_dict(DaggerRNN(nn.GRU(2, N)).state_dict())


@pytest.mark.parametrize(
    "change",
    [
        lambda rnn: rnn.module.load_state_dict(wrap(beta=5).export().state_dict()),
        lambda rnn: rnn.load_state_dict(wrap(margin=0.001).state_dict()),
        lambda rnn: dagger_(rnn.weight_hh_l0, 5, contracting=True),
    ],
)
def test_weights_that_do_not_fit_the_proof_are_not_shrunk_in_silence(change):
    change(rnn := wrap())
    with pytest.warns(UserWarning, match="edges on loops are shrunk"):
        rnn(X)
    assert radius(running(rnn)) < 0.9701


def test_a_wrapper_that_does_not_contract_loads_the_state_of_one_that_does():
    rnn, free = reward_a_runaway(wrap(), 3), wrap(contracting=False)
    state = rnn.state_dict()
    free.load_state_dict(state)
    assert_close(free(X), rnn(X))
    assert state.keys() == rnn.state_dict().keys()


def test_a_new_pattern_on_the_inner_module_cannot_end_the_guarantee():
    rnn = wrap()
    with pytest.raises(ValueError, match="keeps weight_hh_l0 contracting"):
        constrain_(rnn.module)
    assert radius(reward_a_runaway(rnn, 5).weight_hh_l0) < 0.9701


@pytest.mark.parametrize("options", [{"balance": True}, {"example": X}])
def test_a_balanced_start_is_only_shrunk(options):
    def start(contracting):
        torch.manual_seed(0)
        return running(wrap(mask=None, contracting=contracting, **options))

    plain, shrunk = start(False), start(True)
    assert (shrunk.abs() <= 1.011 * plain.abs()).all() and radius(shrunk) < 0.9701
    assert (shrunk == plain).sum() > N * N / 2
