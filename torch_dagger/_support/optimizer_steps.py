"""Calls owners back after a step of any torch optimiser, so that users need add no call."""

import weakref
from functools import cache
from typing import Any, Protocol

import torch
from torch.optim.optimizer import Optimizer, register_optimizer_step_post_hook


class Owner(Protocol):
    def _after_step(self, optimizer: Optimizer, stepped: set[int]) -> None:
        """React to a step on the parameters whose ids are in ``stepped``."""


_OWNERS: "weakref.WeakValueDictionary[int, Owner]" = weakref.WeakValueDictionary()


def watch_steps(owner: Owner) -> None:
    """Call ``owner._after_step`` after every optimiser step, while ``owner`` lives."""
    _register_hook()
    _OWNERS[id(owner)] = owner


@cache
def _register_hook() -> None:
    register_optimizer_step_post_hook(_hook)


@torch._disable_dynamo  # torch.compiler.disable, without importing the compiler until it is called
def _hook(optimizer: Optimizer, args: Any, kwargs: Any) -> None:
    # A copy, since another thread may be building an owner.
    references = _OWNERS.valuerefs()
    if not references:
        return
    stepped = {id(parameter) for group in optimizer.param_groups for parameter in group["params"]}
    for reference in references:
        if (owner := reference()) is not None:
            owner._after_step(optimizer, stepped)
