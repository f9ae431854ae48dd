"""How a model's outputs are scored against a task's targets."""

import math
from typing import Literal

from torch import Tensor
from torch.nn import functional

Objective = Literal["classify", "regress", "recall", "predict"]

#: The figure that each objective reports beside its loss.
METRICS = {"classify": "accuracy", "regress": "mse", "recall": "accuracy", "predict": "bits"}
#: The target of a step that is not scored. It is ``cross_entropy``'s default ``ignore_index``.
PADDING = -100


def reads_every_step(objective: Objective) -> bool:
    """Whether outputs are shaped (batch, time, size), and not (batch, size) from the last step."""
    return objective in ("recall", "predict")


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
    return (correct[targets > 0] if objective == "recall" else correct).float().mean()
