"""How a model's outputs are scored against a task's targets."""

import math
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

Objective = Literal["classify", "regress", "recall", "respond", "predict"]

#: The figure that each objective reports beside its loss.
METRICS = {
    "classify": "accuracy",
    "regress": "mse",
    "recall": "accuracy",
    "respond": "accuracy",
    "predict": "bits",
}
#: The target of a step that is not scored. It is ``cross_entropy``'s default ``ignore_index``.
PADDING = -100


def reads_every_step(objective: Objective) -> bool:
    """Whether outputs are shaped (batch, time, size), and not (batch, size) from the last step."""
    return objective in ("recall", "respond", "predict")


def loss(objective: Objective, outputs: Tensor, targets: Tensor) -> Tensor:
    if objective == "regress":
        return functional.mse_loss(outputs, targets)
    # With the classes second, the softmax runs along time: several times faster for few classes.
    return functional.cross_entropy(outputs.movedim(-1, 1), targets)


def metric(objective: Objective, outputs: Tensor, targets: Tensor) -> Tensor:
    if objective == "regress":
        return loss(objective, outputs, targets)
    if objective == "predict":
        return loss(objective, outputs, targets) / math.log(2)
    correct = outputs.argmax(-1) == targets
    if objective == "classify":
        return correct.float().mean()
    scored = _last_steps(targets)
    if objective == "recall":
        # A batch of no-go trials has no answer to count but the last step's.
        answers = targets > 0
        scored = torch.where(answers.any(), answers, scored)
    return (correct & scored).sum().float() / scored.sum()


def _last_steps(targets: Tensor) -> Tensor:
    """True at each trial's last step before its padding."""
    lengths = (targets != PADDING).sum(1, keepdim=True)
    return torch.arange(targets.shape[1], device=targets.device) == lengths - 1
