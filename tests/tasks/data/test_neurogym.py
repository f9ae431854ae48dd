import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from torch_dagger_tasks.data import NeuroGymTask, _objectives

with_neurogym = pytest.mark.skipif(not find_spec("neurogym"), reason="needs the neurogym extra")


class Countdown:
    """NeuroGym's interface, with trials whose only action comes at their last step."""

    action_space = SimpleNamespace(n=3)

    def seed(self, seed):
        self.random = np.random.default_rng(seed)

    def new_trial(self):
        length = self.random.integers(2, 6)
        self.ob, self.gt = np.ones((length, 2)), 2 * (np.arange(length) == length - 1)


def test_short_trials_are_padded_with_steps_that_are_not_scored(monkeypatch):
    package = SimpleNamespace(make=lambda name: SimpleNamespace(unwrapped=Countdown()))
    monkeypatch.setitem(sys.modules, "neurogym", package)
    task = NeuroGymTask("Countdown", eval_size=20)
    inputs, targets = next(iter(task.val_dataloader()))
    assert (task.input_size, task.output_size, inputs.shape) == (2, 3, (20, 5, 2))
    assert torch.equal(inputs.any(-1), targets != -100) and (targets == -100).any()
    right = 99.0 * torch.nn.functional.one_hot(targets.where(targets >= 0, 1))
    assert _objectives.metric("recall", right, targets) == 1
    assert _objectives.loss("recall", right, targets) == 0


def test_without_neurogym_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "neurogym", None)
    with pytest.raises(ModuleNotFoundError, match="'neurogym' extra"):
        NeuroGymTask("DelayMatchSample-v0")


@with_neurogym
def test_match_to_sample_is_seeded_and_its_answers_follow_from_its_inputs():
    def batch(split):
        task = NeuroGymTask("DelayMatchSample-v0", {"timing": {"delay": 2000}}, eval_size=50)
        return next(iter(getattr(task, f"{split}_dataloader")()))

    inputs, targets = batch("val")
    assert torch.equal(inputs, batch("val")[0]) and not torch.equal(inputs, batch("test")[0])
    sample, test = (inputs[:, start : start + 5, 1:].sum(1).argmax(1) for start in (3, 28))
    assert torch.equal(targets[:, -1], torch.where(sample == test, 1, 2))


@with_neurogym
@pytest.mark.parametrize(
    ("name", "message"), [("Nothing-v0", "cannot make"), ("ReachingDelayResponse-v0", "discrete")]
)
def test_an_unsuitable_task_is_refused(name, message):
    with pytest.raises(ValueError, match=message):
        NeuroGymTask(name)
