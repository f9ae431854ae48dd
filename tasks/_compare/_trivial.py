"""The score of a predictor that ignores its inputs, which any model should beat."""

from collections.abc import Sequence
from itertools import islice

import torch
from torch import Tensor

from ..data import SequenceTask, _objectives
from ._runs import TUNING_SEED, Protocol
from ._train import held_out, mean_scores, seed_everything

_MOST_BATCHES = 1000


def trivial_score(task: SequenceTask, protocol: Protocol) -> float | None:
    """Of the training targets' mean, or their classes' frequencies. Your own loss has none."""
    objective, size = task.objective, task.output_size
    if callable(objective):
        return None

    def scored(constant: Tensor, batch: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        shape = batch[0].shape[: 2 if _objectives.reads_every_step(objective) else 1]
        return _objectives.scored(objective, constant.expand(*shape, size), *batch[1:])

    seed_everything(TUNING_SEED)
    total, count = torch.zeros(size, device="cpu"), 0
    for batch in islice(task.train_dataloader(), _MOST_BATCHES):
        targets = scored(total, batch)[1]
        if targets.is_floating_point():
            total += targets.reshape(-1, size).sum(0)
            count += targets.numel() // size
        else:
            total += targets[_objectives.counted(objective, targets)].bincount(minlength=size)
    is_mean = _objectives.metric_name(objective) == "mse"
    constant = total / count if is_mean else (total + 1).log()
    figures = mean_scores(
        objective, lambda batch: scored(constant, batch), held_out(task, protocol)
    )
    return figures and figures[0]
