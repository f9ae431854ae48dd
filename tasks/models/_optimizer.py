"""A ``SequenceModel``'s optimiser, with a rate for each kind of parameter, and its schedule."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.optim.lr_scheduler import LambdaLR

from torch_dagger import parameter_groups

_ROTATIONS = ("network.skew", "network.parametrizations.weight_hh.original")


def make_optimizer(
    model: nn.Module, settings: Mapping[str, Any], *, fused: bool
) -> torch.optim.Optimizer:
    rate, length = settings["learning_rate"], settings.get("length")
    groups = parameter_groups(model, length=length, lr=rate) if length else _groups(model, settings)
    if settings["optimizer"] == "rmsprop":
        return torch.optim.RMSprop(groups, lr=rate)
    return torch.optim.Adam(groups, lr=rate, fused=fused or None)


def _groups(model: nn.Module, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    rate, named = settings["learning_rate"], dict(model.named_parameters())
    share = settings.get("recurrent_rate", 1.0)
    rotations = [named.pop(name) for name in _ROTATIONS if name in named]
    # At one rate they stay in one group, as in the checkpoints that know no recurrent_rate.
    recurrent = [named.pop(name) for name in list(named) if share != 1 and _is_recurrent(name)]
    groups = [
        {"params": list(named.values()), "lr": rate},
        {"params": recurrent, "lr": rate * share},
        {"params": rotations, "lr": rate * share * settings["rotation_rate"]},
    ]
    return [group for group in groups if group["params"]]


def _is_recurrent(name: str) -> bool:
    # The bias counts too: it acts at every step, and a network that remembers adds it all up.
    return name.startswith("network.") and "weight_ih" not in name


def trapezoid(optimizer: torch.optim.Optimizer, steps: float) -> LambdaLR:
    return LambdaLR(optimizer, partial(_height, steps))


def _height(steps: float, step: int) -> float:
    return max(0.0, min(1.0, 10 * (step + 1) / steps, 2 * (1 - step / steps)))
