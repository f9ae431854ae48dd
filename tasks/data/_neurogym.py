"""Trials from NeuroGym (Molano-Mazón et al. 2022), a collection of neuroscience tasks."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_dagger._support import require

from ._base import Batch, GeneratedTask
from ._neurogym_trials import Trial, draw_trials
from ._objectives import PADDING

# In ms. With a longer step, some of Yang's trials would end before their response.
_SHORTEST_RESPONSE = 200


class NeuroGymTask(GeneratedTask):
    """One trial of a supervised NeuroGym task in each example. It needs the ``neurogym`` extra.

    The target at each step is the right action. Accuracy counts the steps whose action is not 0,
    which in most tasks is to keep fixating; in a batch without any, it counts each trial's last
    step. Shorter trials are padded at their end with zero inputs and a target of −100, which the
    loss and the accuracy ignore.

    Args:
        name: The environment, such as "DelayMatchSample-v0".
        options: Its arguments, such as ``{"dt": 100, "timing": {"delay": 10_000}}``.
    """

    name: str
    objective = "recall"

    def __init__(
        self,
        name: str,
        options: dict[str, Any] | None = None,
        *,
        batch_size: int = 32,
        train_size: int = 10_000,
        eval_size: int = 512,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, train_size, eval_size, seed)
        self.name, self.options = name, dict(options or {})
        [(seen, _)], self.output_size = draw_trials(name, self.options, 1, seed=0)
        self.input_size = seen.shape[1]

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return _padded(draw_trials(self.name, self.options, count, int(random.integers(2**31)))[0])


class YangTasks(GeneratedTask):
    """The twenty tasks of Yang et al. (2019), for one network. It needs the ``neurogym`` extra.

    An example is one trial of NeuroGym's ``yang19`` collection, and the tasks have equal shares.
    The 53 inputs are a fixation cue, two rings of 16 directions and a one-hot rule, in the order
    of ``rules``. The 17 actions are to fixate or to choose a direction. The loss counts every
    step, and accuracy the last step of each trial. Padding is as in ``NeuroGymTask``.

    Args:
        dt: The length of a step in ms.
        train_size: Trials to draw, once, when training first needs them. Each takes 4 kB at the
            default ``dt``.
    """

    input_size, output_size, objective = 53, 17, "respond"

    def __init__(
        self,
        *,
        dt: int = 100,
        batch_size: int = 32,
        train_size: int = 40_000,
        eval_size: int = 2_000,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, train_size, eval_size, seed)
        if not 1 <= dt <= _SHORTEST_RESPONSE:
            raise ValueError(
                f"dt must be from 1 to {_SHORTEST_RESPONSE} ms, the shortest time that a task "
                f"gives for its response; got {dt}"
            )
        self.dt = dt
        require("neurogym", "neurogym")
        names = import_module("neurogym.envs.collections").get_collection("yang19")
        self.rules = tuple(name.removeprefix("yang19.").removesuffix("-v0") for name in names)

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        # The tasks take turns, so that the first few batches of a split are a fair sample of it.
        turns, rules = np.divmod(np.arange(count), len(self.rules))
        seeds = random.integers(2**31, size=len(self.rules)).tolist()
        each = [
            draw_trials(f"yang19.{rule}-v0", {"dt": self.dt}, turns[-1] + 1, seed)[0]
            for rule, seed in zip(self.rules, seeds, strict=True)
        ]
        return *_padded([each[rule][turn] for rule, turn in zip(rules, turns, strict=True)]), rules

    def encode(self, *columns: Tensor) -> Batch:
        stimuli, targets, rules = columns
        cue = torch.eye(len(self.rules), dtype=stimuli.dtype)[rules]
        return torch.cat([stimuli, cue[:, None] * (targets != PADDING)[..., None]], -1), targets


def _padded(trials: list[Trial]) -> tuple[np.ndarray, np.ndarray]:
    length = max(len(actions) for _, actions in trials)
    inputs = np.zeros((len(trials), length, trials[0][0].shape[1]), dtype=np.float32)
    targets = np.full((len(trials), length), PADDING, dtype=np.int64)
    for row, (seen, actions) in enumerate(trials):
        inputs[row, : len(seen)] = seen
        targets[row, : len(actions)] = actions
    return inputs, targets
