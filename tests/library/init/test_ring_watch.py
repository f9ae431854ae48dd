"""A ring says when training is about to undo it, and is otherwise silent."""

import copy
import gc
import pickle
import warnings
import weakref

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_dagger import DaggerRNN, parameter_groups
from torch_dagger.init import dagger_module_

N, T = 12, 60
X = torch.randn(T, 4, 3, generator=torch.Generator().manual_seed(0))
either_call = pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])


def build(call=DaggerRNN, **options):
    torch.manual_seed(0)
    rnn = call(nn.GRU(3, N, 2), init="ring", **options or {"length": T})
    return nn.ModuleList([rnn, nn.Linear(N, 2)])


def warnings_by_step(model, optimiser, steps=3, inputs=X, after_step=lambda: None):
    found = []
    for step in range(steps):
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            optimiser.zero_grad()
            model[1](model[0](inputs)[0]).square().mean().backward()
            optimiser.step()
            after_step()
        found += [(step, str(each.message)) for each in told]
    return found


def grouped(model, **options):
    return torch.optim.Adam(parameter_groups(model, length=T, **options))


@either_call
def test_its_own_groups_are_silent_even_at_three_times_their_learning_rates(call):
    model = build(call)
    assert warnings_by_step(model, grouped(model, lr=3e-3)) == []


@pytest.mark.parametrize(
    "make",
    [
        build,
        lambda: build(dagger_module_),
        lambda: build(example=X),
        lambda: pickle.loads(pickle.dumps(build())),
    ],
)
def test_one_learning_rate_is_told_once_with_the_way_out(make):
    model = make()
    ((step, message),) = warnings_by_step(model, torch.optim.Adam(model.parameters()))
    assert step == 0
    assert "can undo the ring" in message and "example=" in message


def test_a_learning_rate_that_rises_late_is_told_then():
    model = build()
    optimiser = grouped(model)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: 1 if step < 4 else 100)
    assert [step for step, _ in warnings_by_step(model, optimiser, 7, X, schedule.step)] == [4]


def test_a_frozen_ring_is_a_reservoir_and_takes_any_learning_rate():
    model = build()
    model[0].requires_grad_(False)
    assert warnings_by_step(model, torch.optim.Adam(model.parameters(), 0.1)) == []


def test_a_module_that_is_started_again_is_no_longer_watched():
    model = build(dagger_module_)
    model[0].reset_parameters()
    dagger_module_(model[0], example=X)
    assert warnings_by_step(model, torch.optim.Adam(model.parameters(), 0.01)) == []


@either_call
def test_raw_units_are_told_once(call):
    model = build(call)
    ((_, message),) = warnings_by_step(model, grouped(model), inputs=100 * X + 20)
    assert "x = (x - x.mean((0, 1))) / x.std((0, 1))" in message


def test_a_plain_module_stays_plain_and_can_be_collected():
    model = build(dagger_module_)
    warnings_by_step(model, grouped(model), steps=1)  # The look at its inputs is now due.
    assert b"torch_dagger" not in pickle.dumps(model)
    assert_close(copy.deepcopy(model[0])(X), model[0](X))
    assert not model[0]._forward_pre_hooks
    reference = weakref.ref(model[0])
    del model
    gc.collect()
    assert reference() is None


@either_call
def test_an_example_gives_the_length_and_scales_the_inputs_and_their_learning_rate(call):
    unit = 0.5 * X / X.square().sum(-1).mean().sqrt()
    plain, scaled = build(call), build(call, example=unit)
    assert_close(scaled[0](unit), plain[0](2 * unit))
    rates = [[group["lr"] for group in grouped(model).param_groups] for model in (plain, scaled)]
    assert rates[1] == pytest.approx([2 * rates[0][0], *rates[0][1:]])


def test_a_ring_is_still_watched_in_a_wrapper_that_keeps_its_weights():
    model = build(dagger_module_)
    model[0] = DaggerRNN(model[0], initialize=False)
    ((_, message),) = warnings_by_step(model, torch.optim.Adam(model.parameters()))
    assert "can undo the ring" in message


@pytest.mark.parametrize(("scale", "count"), [(1, 0), (100, 1)])
def test_a_cells_inputs_are_judged_over_a_whole_sequence(scale, count):
    torch.manual_seed(0)
    cell = DaggerRNN(nn.GRUCell(3, N), init="ring", length=T)
    optimiser = grouped(nn.ModuleList([cell, nn.Linear(N, 2)]))
    inputs = scale * torch.cat([X[:1] / 1e4, X[1:]])  # Every trial starts at rest.
    optimiser.step()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for step in inputs:
            cell(step)
    assert len(told) == count and all("a channel" in str(each.message) for each in told)
