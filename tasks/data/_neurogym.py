"""Trials from NeuroGym (Molano-Mazón et al. 2022), a collection of neuroscience tasks."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from torch_dagger._support import require

from ._base import GeneratedTask
from ._objectives import PADDING


class NeuroGymTask(GeneratedTask):
    """One trial of a supervised NeuroGym task in each example. It needs the ``neurogym`` extra.

    The target at each step is the right action. Accuracy counts the steps whose action is not 0,
    which in most tasks is to keep fixating. Shorter trials are padded at their end with zero
    inputs and a target of −100, which the loss and the accuracy ignore.

    Args:
        name: The environment, such as "DelayMatchSample-v0".
        options: Its arguments, such as ``{"dt": 100, "timing": {"delay": 10_000}}``.
    """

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
        environment = self._environment(seed)
        if hasattr(environment, "new_trial"):
            environment.new_trial()
        if not (
            hasattr(environment.action_space, "n")
            and all(getattr(environment, part, None) is not None for part in ("ob", "gt"))
        ):
            raise ValueError(
                f"{name} does not give a right action for each step of a trial; choose a "
                "supervised task with discrete actions, such as 'DelayMatchSample-v0'"
            )
        self.input_size = environment.ob[0].size
        self.output_size = int(environment.action_space.n)

    def _environment(self, seed: int) -> Any:
        neurogym = require("neurogym", "neurogym")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*render_modes")  # nothing is rendered
                environment = neurogym.make(self.name, **self.options).unwrapped
        except require("gymnasium", "neurogym").error.Error as error:
            raise ValueError(f"NeuroGym cannot make {self.name!r}: {error}") from error
        environment.seed(seed)
        return environment

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        environment = self._environment(int(random.integers(2**31)))
        trials = []
        for _ in range(count):
            environment.new_trial()
            trials.append((environment.ob.copy(), environment.gt.copy()))
        length = max(len(actions) for _, actions in trials)
        inputs = np.zeros((count, length, self.input_size), dtype=np.float32)
        targets = np.full((count, length), PADDING, dtype=np.int64)
        for row, (seen, actions) in enumerate(trials):
            inputs[row, : len(seen)] = seen.reshape(len(seen), -1)
            targets[row, : len(actions)] = actions
        return inputs, targets
