"""With ``example``, the whole cell is set up for signals like it."""

import copy
import io
import math
import weakref
from functools import partial

import pytest
import torch
from scipy.stats import kstest
from torch import nn
from torch.nn.utils.rnn import pack_sequence, pad_sequence
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN, constrain_
from torch_dagger.init import dagger_, dagger_module_

N, T, C = 40, 50, 6
DALE = torch.tensor([1.0] * 30 + [-1.0] * 10)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.6
X = 2 * torch.randn(T, 8, C, generator=torch.Generator().manual_seed(2))
either_call = pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def drive(weight, inputs):
    """The root mean square of what the inputs add to a gated unit, over that of its slopes."""
    steepest = 5 ** (1 / weight.shape[1])
    slope = math.sqrt((steepest**2 - 1) / (2 * math.log(steepest)))  # of a log-uniform number
    return (inputs @ weight.T).square().mean().sqrt().item() / slope


def time_constants(bias, units=N):
    """From the fraction that the gate keeps at rest, which is τ / (1 + τ)."""
    kept = bias.detach().split(units)[1].double().sigmoid()
    return kept / (1 - kept)


def length_of(bias):
    """Nearly the length that the gates were set for."""
    return time_constants(bias).max().item() / 3


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU])
def test_time_constants_are_even_on_a_log_scale_up_to_three_lengths(kind):
    rnn = dagger_module_(kind(C, 200), example=X)
    taus = time_constants(rnn.bias_ih_l0 + rnn.bias_hh_l0, 200)
    assert kstest(taus.log() / math.log(3 * T), "uniform").pvalue > 0.01
    assert 1 <= taus.min() < taus.max() <= 3 * T


def test_with_one_channel_the_units_bend_all_over_the_inputs_range():
    rnn = dagger_module_(nn.GRU(1, 200), example=X[..., :1])
    bends = (-rnn.bias_ih_l0 / rnn.weight_ih_l0[:, 0])[400:].detach()
    quartiles = bends.quantile(torch.tensor([0.25, 0.75])) / X.std()
    assert -1 < quartiles[0] < -0.25 and 0.25 < quartiles[1] < 1


def test_what_channels_share_does_not_drown_how_they_differ():
    shared, differences = X[..., :1].expand_as(X), 0.3 * (X - X.mean(2, keepdim=True))
    weight = dagger_module_(nn.LSTM(C, 200), example=shared + differences).weight_ih_l0
    assert shared.norm() > 3 * differences.norm()
    assert drive(weight, shared) < drive(weight, differences)
    assert drive(weight, shared + differences) == pytest.approx(1, rel=0.1)


def test_a_channel_that_is_silent_in_the_example_gets_weights_like_the_rest():
    example = X * (torch.arange(C) > 0)
    sizes = dagger_module_(nn.LSTM(C, 200), example=example).weight_ih_l0.norm(dim=0)
    assert sizes.max() < 1.2 * sizes.min()


@pytest.mark.parametrize("channels", [C, 1100])
def test_without_gates_the_input_is_weak(channels):
    example = torch.randn(T, 8, channels)
    weight = dagger_module_(nn.RNN(channels, 200), example=example).weight_ih_l0
    assert (example @ weight.T).std().item() == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU, nn.RNN, RateRNN])
def test_the_result_does_not_depend_on_the_units_of_the_input(kind):
    outputs = []
    for inputs in (X, X / 8):
        torch.manual_seed(0)
        outputs.append(dagger_module_(kind(C, N), example=inputs)(inputs)[0])
    assert_close(*outputs)


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU])
def test_without_dales_law_the_candidate_is_the_papers_and_the_gates_keep_their_draw(kind):
    rnn = kind(C, N)
    expected = rnn.weight_hh_l0.detach() * MASK.repeat(len(rnn.weight_hh_l0) // N, 1)
    dagger_(expected[2 * N : 3 * N], beta=3)
    assert torch.equal(dagger_module_(rnn, 3, example=X, mask=MASK).weight_hh_l0, expected)


@pytest.mark.parametrize("route", ["signs", "signed mask", "held", "reset"])
def test_under_dales_law_every_row_is_balanced_and_the_candidate_is_at_the_margin(route):
    rnn = nn.LSTM(C, N)
    if route == "reset":
        (rnn := DaggerRNN(rnn, example=X, mask=MASK, signs=DALE)).reset_parameters()
    elif route == "held":
        dagger_module_(constrain_(rnn, mask=MASK, signs=DALE), example=X)
    else:
        pattern = {"mask": MASK, "signs": DALE} if route == "signs" else {"mask": MASK * DALE}
        dagger_module_(rnn, example=X, **pattern)
    blocks = rnn.weight_hh_l0.detach().view(4, N, N)
    assert torch.equal(blocks.sign(), (MASK * DALE).expand(4, N, N))
    assert_close(blocks.sum(2), blocks.diagonal(dim1=1, dim2=2))
    assert torch.linalg.eigvals(blocks[2]).abs().max() == pytest.approx(0.97, abs=1e-4)


def test_a_unit_that_receives_one_kind_of_edge_keeps_it():
    mask = MASK.clone()
    mask[0, 30:], mask[1, :30], mask[2] = False, False, False
    rnn = dagger_module_(nn.GRU(C, N), example=X, mask=mask, signs=DALE)
    assert torch.equal(rnn.weight_hh_l0.sign(), (mask * DALE).repeat(3, 1))


@either_call
@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU])
def test_each_layer_is_scaled_on_what_the_one_below_gives(call, kind):
    rnn = kind(C, N, 2, bidirectional=True)
    call(rnn, example=X)
    below = kind(C, N, bidirectional=True)
    below.load_state_dict(rnn.state_dict(), strict=False)
    for direction in ("", "_reverse"):
        for layer, inputs in enumerate([X, below(X)[0]]):
            weight = getattr(rnn, f"weight_ih_l{layer}{direction}")
            assert drive(weight, inputs) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "example", "options"),
    [
        (partial(nn.LSTM, batch_first=True), X.transpose(0, 1), {}),
        (nn.LSTM, X.double().numpy(), {}),
        (nn.LSTM, X.transpose(0, 1).reshape(-1, C), {"length": T}),
        (nn.LSTM, pack_sequence(list(X.unbind(1))), {}),
        (nn.LSTMCell, X, {"length": T}),
        (nn.LSTMCell, X.flatten(0, 1), {"length": T}),
    ],
)
def test_every_form_of_one_batch_gives_the_same_start(kind, example, options):
    expected = list(dagger_module_(nn.LSTM(C, N), example=X).parameters())
    torch.manual_seed(0)
    found = dagger_module_(kind(C, N), example=example, **options)
    assert_close(list(found.parameters()), expected)


def test_packed_sequences_give_the_longest_length_and_no_padding():
    sequences = [X[:, 0], *X[:5, 1:].unbind(1)]
    rnn = dagger_module_(nn.GRU(C, N, 2), example=pack_sequence(sequences))
    assert T / 2 < length_of(rnn.bias_ih_l1) <= T
    assert drive(rnn.weight_ih_l0, torch.cat(sequences)) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("batch_first", [False, True])
def test_zeros_after_the_end_of_a_sequence_do_not_count(batch_first):
    sequences, found = [X[:, 0], *X[:5, 1:].unbind(1)], []
    for example in pack_sequence(sequences), pad_sequence(sequences, batch_first):
        torch.manual_seed(0)
        rnn = nn.GRU(C, N, 2, batch_first=batch_first)
        found.append(dagger_module_(rnn, example=example).state_dict())
    assert_close(*found)


class Reader(nn.Module):
    """Tokens, a normalisation, and two cells in a loop, declared in the other order."""

    def __init__(self):
        super().__init__()
        self.upper, self.lower = nn.GRUCell(N, N), nn.GRUCell(C, N)
        self.embedding, self.norm = nn.Embedding(9, C), nn.BatchNorm1d(C)

    def forward(self, tokens):
        low = high = None
        lows = []
        for step in tokens:
            lows.append(low := self.lower(self.norm(self.embedding(step)), low))
            high = self.upper(low, high)
        return torch.stack(lows)


def test_a_users_model_is_run_to_see_what_its_cells_receive():
    model, tokens = Reader(), torch.randint(9, (T, 8))
    dagger_module_(model, example=tokens)
    assert not model.norm.running_mean.any()
    assert T / 2 < length_of(model.upper.bias_ih) <= T
    assert drive(model.upper.weight_ih, model(tokens)) == pytest.approx(1, rel=0.2)


def test_the_batch_is_not_kept_and_a_reset_draws_again_at_its_scale():
    batch = torch.randn(T, 2000, C) / 4
    rnn, reference = DaggerRNN(nn.GRU(C, N), example=batch), weakref.ref(batch)
    del batch
    assert reference() is None
    torch.save(rnn, file := io.BytesIO())
    assert file.tell() < 200_000
    twin = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    twin.reset_parameters()
    assert not torch.equal(twin.weight_ih_l0, rnn.weight_ih_l0)
    assert drive(twin.weight_ih_l0, X / 8) == pytest.approx(1, rel=0.1)
    assert T / 2 < length_of(twin.bias_ih_l0) <= T


@pytest.mark.parametrize(
    ("inputs", "finding"),
    [
        (100 * X + 20, "root mean square of 2"),
        (X * torch.tensor([1, 1, 1, 1, 1, 100]), "a channel"),
        (X / 100 + 1, "mean is"),
        (X * 1e-5, "only"),
    ],
)
def test_raw_units_are_told_with_a_line_that_mends_them(inputs, finding):
    with pytest.warns(UserWarning, match=finding) as told:
        dagger_module_(nn.LSTM(C, N, 2), example=inputs)
    (message,) = (str(each.message) for each in told)
    exec(message.partition("figures: ")[2], names := {"x": inputs})
    dagger_module_(nn.LSTM(C, N), example=names["x"])


def test_one_hot_inputs_are_not_raw():
    tokens = nn.functional.one_hot(torch.randint(65, (T, 8)), 65)
    rnn = dagger_module_(nn.LSTM(65, N, 2), example=tokens)
    assert drive(rnn.weight_ih_l0, tokens.float()) == pytest.approx(1, rel=0.1)


def test_symbols_that_are_mostly_blank_are_not_raw(recwarn):
    symbols = torch.randint(1, 9, (1000, 4)) * (torch.arange(1000) < 10)[:, None]
    dagger_module_(nn.LSTM(9, N), example=nn.functional.one_hot(symbols, 9))
    assert not recwarn.list


def dead_second_layer():
    rnn = nn.GRU(C, N, 2)
    nn.init.zeros_(rnn.weight_hh_l1)
    return rnn


@either_call
@pytest.mark.parametrize(
    ("build", "options", "error", "message"),
    [
        (partial(nn.GRU, 1, N), {"example": X[..., 0]}, ValueError, r"example\[..., None\]"),
        (partial(nn.GRU, C, N), {"example": X[:, :0]}, ValueError, "empty"),
        (partial(nn.GRU, C, N), {"example": X.log()}, ValueError, "NaN"),
        (partial(nn.GRU, C, N), {"example": 0 * X}, ValueError, "only zeros"),
        (partial(nn.GRU, C, N), {"example": (X, X)}, TypeError, "without its targets"),
        (partial(nn.GRU, C, N), {"example": X, "init": "path"}, ValueError, "drop example"),
        (partial(nn.GRUCell, C, N), {"example": X}, ValueError, "length="),
        (lambda: nn.ModuleList([nn.GRU(C, N)]), {"example": X}, ValueError, "module alone"),
        (dead_second_layer, {"example": X}, ValueError, "weight_hh_l1.*all zeros"),
    ],
)
def test_a_bad_example_changes_nothing(call, build, options, error, message):
    module = build()
    before = copy.deepcopy(module.state_dict())
    with pytest.raises(error, match=message):
        call(module, **options)
    assert_close(module.state_dict(), before, rtol=0, atol=0)


def test_what_cannot_be_set_is_told():
    with pytest.warns(UserWarning, match="use bias=True"):
        dagger_module_(nn.LSTM(C, N, bias=False), example=X)
    with pytest.warns(UserWarning, match="cannot recognise its input weights"):
        DaggerRNN(nn.Linear(N, N), weights="weight", example=X)


def test_plain_adam_learns_what_came_first_under_dales_law():
    def batch():
        labels, inputs = torch.randint(2, (32,)), torch.randn(T, 32, 1)
        inputs[:15, :, 0] += 2 * labels - 1
        return inputs, labels

    rnn = DaggerRNN(nn.LSTM(1, N), beta=2, example=batch()[0], mask=MASK, signs=DALE)
    model = nn.ModuleList([rnn, nn.Linear(N, 2)])
    optimiser = torch.optim.Adam(model.parameters(), 0.01)
    for _ in range(60):
        inputs, labels = batch()
        outputs = model[1](rnn(inputs)[0][-1])
        optimiser.zero_grad()
        nn.functional.cross_entropy(outputs, labels).backward()
        optimiser.step()
    assert (outputs.argmax(1) == labels).float().mean() > 0.9


def test_a_model_that_carries_its_state_does_not_keep_the_examples():
    class Stream(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm, self.rnn, self.state = nn.LazyBatchNorm1d(), nn.LSTM(3, 8), None

        def forward(self, inputs):
            self.outputs, self.state = self.rnn(self.norm(inputs.mT).mT, self.state)
            return self.outputs

    model = dagger_module_(Stream(), example=torch.randn(10, 4, 3))
    assert model.state is None and not hasattr(model, "outputs")
    assert model(torch.randn(10, 2, 3)).shape == (10, 2, 8)
