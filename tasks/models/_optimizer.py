"""A ``SequenceModel``'s learning rate for each kind of parameter, and its schedule."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from torch import nn
from torch.optim import Adam, Optimizer, RMSprop
from torch.optim.lr_scheduler import LambdaLR

from torch_dagger import parameter_groups

OPTIMIZERS: dict[str, Any] = {"adam": Adam, "rmsprop": RMSprop}
_ROTATIONS = ("network.skew", "network.parametrizations.weight_hh.original")


def learning_rate_groups(model: nn.Module, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    if settings["init"] == "ring" and (length := settings.get("length")):
        return parameter_groups(model, length=length, lr=settings["learning_rate"])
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


def set_learning_rates(
    optimizer: Optimizer, schedule: LambdaLR | None, rates: list[float], step: int
) -> None:
    """Go on from ``step`` as if the groups had always had ``rates``."""
    for group, rate in zip(optimizer.param_groups, rates, strict=True):
        group["initial_lr"] = rate
        group["lr"] = rate * (schedule.lr_lambdas[0](step) if schedule else 1)
    if schedule:
        schedule.base_lrs, schedule.last_epoch = list(rates), step


def trapezoid(optimizer: Optimizer, steps: float) -> LambdaLR:
    """Warm up over the first tenth of the steps, and fall to zero over the second half."""
    return LambdaLR(optimizer, partial(_height, steps))


def _height(steps: float, step: int) -> float:
    return max(0.0, min(1.0, 10 * (step + 1) / steps, 2 * (1 - step / steps)))
