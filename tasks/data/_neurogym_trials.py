"""Whole trials from a NeuroGym environment: through its wrappers, seeded and checked."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from torch_dagger._support import require

from .._lightning import pl

#: What is seen, shaped (time, inputs), and the right action at each step.
Trial = tuple[np.ndarray, np.ndarray]

# Gymnasium adds these itself, and they change nothing in a trial.
_PASSIVE_WRAPPERS = ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit")
_WAY_OUT = "choose a supervised task with discrete actions, such as 'DelayMatchSample-v0'"


def draw_trials(
    name: str, options: dict[str, Any], count: int, seed: int
) -> tuple[list[Trial], int]:
    """``count`` trials in a row, and the number of actions."""
    require("neurogym", "neurogym")  # first, as what an import draws would shift the streams
    with _seeded(seed), warnings.catch_warnings():
        # Gymnasium's remarks on NeuroGym's own code.
        warnings.filterwarnings("ignore", ".*(render_modes|get variables from other wrappers)")
        environment = _make(name, options)
        task = environment.unwrapped
        if not (hasattr(task, "new_trial") and hasattr(environment.action_space, "n")):
            raise ValueError(f"{name} has no trials with discrete actions; {_WAY_OUT}")
        task.seed(seed)
        if isinstance(getattr(task, "modalities", None), set):
            # AnnubesEnv draws its noise in this order, which for a set varies between processes.
            task.modalities = sorted(task.modalities)
        trials = [_next_trial(name, environment) for _ in range(count)]
        _check_needs_no_steps(name, environment)
        return trials, int(environment.action_space.n)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, and each NumPy generator that is made without a seed.

    An environment's ``seed`` method is not enough. It comes after the constructor's draws, misses
    private generators, and gives all the environments under a scheduler the same stream.
    """
    entropy = random.Random(seed).getrandbits
    with (
        pl.utilities.seed.isolate_rng(include_cuda=False),
        patch("numpy.random.bit_generator.randbits", entropy),
    ):
        random.seed(entropy(32))
        np.random.seed(entropy(32))
        yield


def _make(name: str, options: dict[str, Any]) -> Any:
    neurogym, gymnasium = require("neurogym", "neurogym"), require("gymnasium", "neurogym")
    try:
        return neurogym.make(name, **options)
    except (gymnasium.error.Error, TypeError) as error:
        raise ValueError(f"NeuroGym cannot make {name!r}: {error}") from error


def _next_trial(name: str, environment: Any) -> Trial:
    environment.get_wrapper_attr("new_trial")()
    task = environment.unwrapped  # a scheduler picks it anew for each trial
    seen, actions = getattr(task, "ob", None), getattr(task, "gt", None)
    if seen is None or actions is None or np.shape(actions) != (len(seen),):
        raise ValueError(f"{name} does not give a right action for each step; {_WAY_OUT}")
    if not len(seen):
        raise ValueError(f"a trial of {name} is shorter than one step; lower its dt of {task.dt}")
    choices = environment.action_space.n
    if not 0 <= actions.min() <= actions.max() < choices:
        raise ValueError(
            f"{name} has targets from {actions.min()} to {actions.max()}, which are not its "
            f"actions, 0 to {choices - 1}; {_WAY_OUT}"
        )
    return seen.reshape(len(seen), -1).astype(np.float32), actions.copy()


def _check_needs_no_steps(name: str, environment: Any) -> None:
    """Refuse what changes a trial while an agent steps through it, since none does here."""
    layer, plain_step = environment, require("gymnasium", "neurogym").Wrapper.step
    while layer is not environment.unwrapped and (
        type(layer).step is plain_step or type(layer).__name__ in _PASSIVE_WRAPPERS
    ):
        layer = layer.env
    if layer is not environment.unwrapped or (
        layer.post_step is not require("neurogym", "neurogym").core.TrialEnv.post_step
    ):
        raise ValueError(
            f"in {name}, {type(layer).__name__} changes a trial as an agent acts, so its trials "
            f"cannot be drawn in advance; {_WAY_OUT}"
        )
