"""How a model's outputs are scored against a task's targets."""

import math
from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor
from torch.nn import functional

Objective = Literal["classify", "regress", "track", "recall", "respond", "predict"]
#: The user's own objective, from outputs and targets to one number.
Loss = Callable[[Tensor, Tensor], Tensor]

#: The figure that each objective reports beside its loss.
METRICS = {
    "classify": "accuracy",
    "regress": "mse",
    "track": "mse",
    "recall": "accuracy",
    "respond": "accuracy",
    "predict": "bits",
}
#: The target of a step that is not scored. It is ``cross_entropy``'s default ``ignore_index``.
PADDING = -100


def check_objective(objective: Objective | Loss) -> None:
    if isinstance(objective, type) or not (callable(objective) or objective in tuple(METRICS)):
        raise ValueError(
            f"objective must be one of {tuple(METRICS)}, or a function loss(outputs, targets); "
            f"got {objective!r}"
        )


def reads_every_step(objective: Objective | Loss) -> bool:
    """Whether outputs are shaped (batch, time, size), and not (batch, size) from the last step."""
    return objective in ("track", "recall", "respond", "predict")


def metric_name(objective: Objective | Loss) -> str:
    return "loss" if callable(objective) else METRICS[objective]


def scored(
    objective: Objective | Loss, outputs: Tensor, targets: Tensor, lengths: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The outputs and targets that count. Their length is the weight of their batch in a mean."""
    _check_shapes(objective, outputs, targets)
    if outputs.ndim < 3:
        return outputs, targets
    if lengths is None:
        if _is_torchs(objective):  # Its cross-entropy would take the steps for the classes.
            return outputs.flatten(0, 1), targets.flatten(0, 1)
        return outputs, targets
    real = (
        torch.arange(outputs.shape[1], device=outputs.device) < lengths.to(outputs.device)[:, None]
    )
    if objective in ("recall", "respond"):  # These need to know where each trial ends.
        return outputs, targets.masked_fill(~real, PADDING)
    return outputs[real], targets[real]


def loss(objective: Objective | Loss, outputs: Tensor, targets: Tensor) -> Tensor:
    if callable(objective):
        return objective(outputs, targets)
    if METRICS[objective] == "mse":
        return functional.mse_loss(outputs, targets)
    if targets.is_floating_point():  # the probabilities of the classes
        targets = targets.movedim(-1, 1)
    # With the classes second, the softmax runs along time: several times faster for few classes.
    return functional.cross_entropy(outputs.movedim(-1, 1), targets)


def metric(objective: Objective | Loss, outputs: Tensor, targets: Tensor) -> Tensor:
    if metric_name(objective) in ("mse", "loss"):
        return loss(objective, outputs, targets)
    if objective == "predict":
        return loss(objective, outputs, targets) / math.log(2)
    classes = targets.argmax(-1) if targets.is_floating_point() else targets
    correct = outputs.argmax(-1) == classes
    scored = counted(objective, classes)
    return (correct & scored).sum().float() / scored.sum()


def counted(objective: Objective | Loss, classes: Tensor) -> Tensor:
    """True at the targets that count towards the objective's figure."""
    real = classes != PADDING
    if objective not in ("recall", "respond"):
        return real
    last = torch.arange(classes.shape[1], device=classes.device) == real.sum(1, keepdim=True) - 1
    if objective == "respond":
        return last
    # A batch of no-go trials has no answer to count but the last step's.
    answers = classes > 0
    return torch.where(answers.any(), answers, last)


def _is_torchs(objective: Objective | Loss) -> bool:
    return str(getattr(objective, "__module__", "")).startswith("torch.nn.")


def _check_shapes(objective: Objective | Loss, outputs: Tensor, targets: Tensor) -> None:
    is_one_output = outputs.shape[-1:] == (1,)
    if _is_torchs(objective):
        has_classes = not (targets.is_floating_point() or is_one_output)
        wanted = (
            outputs.shape[:-1] if has_classes and targets.ndim < outputs.ndim else outputs.shape
        )
        fits = targets.shape == wanted
    elif callable(objective):
        # A loss may read its outputs in any way, but a column against a row is always a slip.
        fits = not (targets.is_floating_point() and (*targets.shape, 1) == outputs.shape)
        wanted = outputs.shape
    else:
        has_values = METRICS[objective] == "mse" or targets.is_floating_point()
        if has_values and METRICS[objective] != "mse":
            if is_one_output:
                raise ValueError(
                    f"{objective!r} needs an output for each class, and the readout has one; give "
                    "it two, or use nn.BCEWithLogitsLoss() as the objective"
                )
            if targets.shape == outputs.shape[:-1]:
                raise ValueError(
                    f"{objective!r} needs classes as whole numbers, got {targets.dtype}; convert "
                    "them with .long(), or use 'regress' or 'track'"
                )
        wanted = outputs.shape if has_values else outputs.shape[:-1]
        fits = targets.shape == wanted
    if not fits:
        raise ValueError(
            f"the outputs have shape {tuple(outputs.shape)}, so the targets must have shape "
            f"{tuple(wanted)}, got {tuple(targets.shape)}; reshape the targets, or change the "
            "readout's size or the objective"
        )
