"""Defaults are plain values, and every option reaches the code that uses it."""

import inspect
import json

import pytest
import torch
from jsonargparse import ArgumentParser
from torch import nn
from torch.testing import assert_close

from torch_dagger import DaggerRNN, dagger, dagger_init_
from torch_dagger.init import _paper, dagger_, dagger_module_, dagger_path_, dagger_ring_

N = 12


def defaults(call):
    parameters = inspect.signature(call).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


@pytest.mark.parametrize("call", [DaggerRNN, dagger_module_])
@pytest.mark.parametrize("chosen", [{}, {"init": "ring", "length": 60}, {"budget": 0.1}])
def test_a_config_file_of_the_shown_defaults_changes_nothing(call, chosen):
    parser = ArgumentParser()
    parser.add_argument("--options", type=dict)
    written = parser.parse_string(json.dumps({"options": defaults(call)})).options
    modules = []
    for options in ({}, written):
        torch.manual_seed(0)
        call(module := nn.LSTM(3, N), **options | chosen)
        modules.append(module.state_dict())
    assert_close(*modules, rtol=0, atol=0)


def test_jsonargparse_can_dump_a_wrapper():
    parser = ArgumentParser()
    parser.add_class_arguments(DaggerRNN, "rnn", skip={"module"})
    assert parser.parse_string(parser.dump(parser.parse_args([]))).rnn.beta is None
    assert "beta: 3.0" in parser.dump(parser.parse_args(["--rnn.beta=3"]))


@pytest.mark.parametrize("call", [dagger_, dagger_init_, dagger_module_])
def test_every_option_that_an_init_shares_with_dagger_arrives(call, monkeypatch):
    class Arrived(Exception):
        pass

    def record(_, **options):
        raise Arrived(options)

    shared = defaults(call).keys() & defaults(dagger).keys()
    given = {name: f"any {name}" for name in shared} | {"beta": 7.0}
    cell = nn.RNNCell(3, N)
    monkeypatch.setattr(_paper, "dagger", record)
    with pytest.raises(Arrived) as arrived:
        call(cell if call is dagger_module_ else cell.weight_hh, **given)
    assert given.items() <= arrived.value.args[0].items()


@pytest.mark.filterwarnings("ignore:(the diagonal|its biases|.*links)")
@pytest.mark.parametrize("call", [dagger_, dagger_ring_, dagger_path_, dagger_module_])
def test_the_edges_that_a_second_mask_loses_are_counted(call):
    torch.manual_seed(0)
    cell = nn.RNNCell(3, 30)
    first, second = (torch.rand(2, 30, 30) < 0.6) & ~torch.eye(30, dtype=torch.bool)
    dagger_(cell.weight_hh, mask=first)
    count = f"only {(first & second).sum()} of the mask's {second.sum()} edges.*normal_"
    with pytest.warns(UserWarning, match=count):
        call(cell if call is dagger_module_ else cell.weight_hh, mask=second)
