"""Stored state dicts must load in every later release. Never regenerate a fixture: add one."""

import copy
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN

FIXTURE = Path(__file__).parents[2] / "fixtures" / "dagger_rnn_format_1.pt"
MODULES = {
    "lstm": lambda: nn.LSTM(2, 5, bidirectional=True),
    "rate": lambda: RateRNN(2, 5, tau=10, dt=2),
}


@pytest.mark.filterwarnings("ignore:a weight was changed")
@pytest.mark.parametrize("kind", MODULES)
def test_format_1_gives_its_outputs_and_holds_its_pattern(kind):
    stored = torch.load(FIXTURE, weights_only=True)[kind]
    torch.manual_seed(1)
    rnn = DaggerRNN(MODULES[kind](), initialize=False)
    rnn.load_state_dict(stored["state_dict"])
    assert_close(rnn(stored["input"])[0], stored["output"])
    for name in rnn.recurrent_weights():
        nn.init.ones_(rnn.module.get_parameter(name))
        excitatory = stored["state_dict"][f"pattern.{name}.signs"] > 0
        assert torch.equal(rnn.recurrent_weights()[name], excitatory.float())


def test_a_later_format_is_refused_before_anything_is_loaded():
    state = torch.load(FIXTURE, weights_only=True)["lstm"]["state_dict"]
    rnn = DaggerRNN(MODULES["lstm"](), initialize=False)
    before = copy.deepcopy(rnn.state_dict())
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        rnn.load_state_dict({**state, "_extra_state": torch.tensor(2)})
    assert_close(rnn.state_dict(), before, rtol=0, atol=0)
