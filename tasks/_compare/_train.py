"""One run of a sweep, from its settings to its figures.

A sweep has hundreds of short runs, and a Trainer would add to each step. So the loop here is plain
PyTorch, around the learner's own ``training_step``, optimiser and scheduler.
"""

import math
import random
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import ReduceLROnPlateau

from ..data import SequenceTask, _objectives
from ..data._objectives import Loss, Objective
from ..models import SequenceLearner
from ..models._optimizer import trapezoid
from ..models._states import evaluating
from ._runs import Protocol, Result, Run

Batches = Iterable[Sequence[Tensor]]
Scored = Callable[[Sequence[Tensor]], tuple[Tensor, Tensor]]

_ROUNDING = 1e-5


def build_learner(run: Run, *, quiet: bool = True) -> SequenceLearner:
    task = run.entry.task()
    seed_everything(run.seed)
    with warnings.catch_warnings():
        if quiet:  # The check before the sweep has shown them once.
            warnings.simplefilter("ignore")
        learner = run.entry.build(task, **run.trial.arguments)
    if not isinstance(learner, SequenceLearner):
        raise TypeError(
            f"the function returned a {type(learner).__name__}; return "
            "SequenceLearner(network, readout, task.objective)"
        )
    if type(learner).configure_optimizers is not SequenceLearner.configure_optimizers:
        raise TypeError(
            "a sweep has no Trainer to call configure_optimizers; give the learner optimizer= and "
            "scheduler= instead"
        )
    seed_everything(run.seed)  # Models draw different amounts, and must see the same batches.
    return learner


def train(run: Run, earlier: Result | None = None) -> Result:
    """Train, and test unless tuning. A run whose loss stops being finite is marked as diverged.

    If the first validation repeats that of ``earlier``, this is the same run, and it stops there.
    """
    start, task, protocol = time.process_time(), run.entry.task(), run.entry.protocol
    learner = build_learner(run).to(protocol.device)
    curve: list[tuple[int, float, float]] = []
    diverged, test = False, math.nan
    try:
        for step in updates(learner, task, protocol, run.trial.rates.rate):
            if step % max(protocol.steps // protocol.checks, 1) and step < protocol.steps:
                continue
            batches = islice(task.val_dataloader(), protocol.validation_batches)
            if figures := _evaluate(learner, task, batches):
                curve.append((step, *figures))
            if earlier and len(curve) == 1 and _begins_with(earlier["curve"], curve[0]):
                return earlier
        if not run.is_tuning:
            test = (_evaluate(learner, task, held_out(task, protocol)) or [math.nan])[0]
    except FloatingPointError:
        diverged = True
    return {
        "metric": _objectives.metric_name(task.objective),
        "diverged": diverged,
        "curve": curve,
        "test": test,
        "cpu_seconds": time.process_time() - start,
    }


def updates(
    learner: SequenceLearner, task: SequenceTask, protocol: Protocol, rate: float | None
) -> Iterator[int]:
    """Train, and yield the count after each update."""
    optimizer, scheduler, interval = optimization(learner, protocol, rate)
    parameters, device, step = list(learner.parameters()), learner.device, 0

    def closure(batch: Sequence[Tensor], index: int) -> Tensor:
        returned: Any = learner.training_step([part.to(device) for part in batch], index)
        loss = returned["loss"] if isinstance(returned, dict) else returned
        _finite(loss.item())
        optimizer.zero_grad()
        loss.backward()
        if protocol.clip:
            torch.nn.utils.clip_grad_norm_(parameters, protocol.clip)
        return loss

    while True:
        steps_before = step
        for index, batch in enumerate(task.train_dataloader()):
            optimizer.step(partial(closure, batch, index))  # type: ignore[arg-type]
            if interval == "step":
                scheduler.step()
            yield (step := step + 1)
            if step == protocol.steps:
                return
        if step == steps_before:
            raise ValueError("the task has no training batches")
        if interval == "epoch":
            scheduler.step()
        elif interval == "plateau" and (figures := _evaluate(learner, task, task.val_dataloader())):
            scheduler.step(figures[1])


def optimization(
    learner: SequenceLearner, protocol: Protocol, rate: float | None
) -> tuple[Optimizer, Any, str | None]:
    """The learner's optimiser at ``rate``, its scheduler or else ours, and when that advances."""
    optimizer = learner._make_optimizer()
    groups = optimizer.param_groups
    if rate is not None:
        own = {float(group["lr"]) for group in groups}
        base = own.pop() if len(own) == 1 else float(optimizer.defaults["lr"])
        for group in groups:
            group["lr"] = rate * (float(group["lr"]) / base if base else 1)
    wanted = [group["lr"] for group in groups]
    scheduler = learner._make_scheduler(optimizer, lambda: protocol.steps)
    if rate is not None and wanted != [group.get("initial_lr", group["lr"]) for group in groups]:
        raise ValueError(
            f"{type(scheduler).__name__} sets a learning rate of its own, which would replace the "
            "one being tried; pass rates=None, and tune the scheduler's through tune"
        )
    if scheduler is not None:
        is_plateau = isinstance(scheduler, ReduceLROnPlateau)
        return optimizer, scheduler, "plateau" if is_plateau else learner.interval
    if protocol.schedule == "trapezoid":
        return optimizer, trapezoid(optimizer, protocol.steps), "step"
    return optimizer, None, None


def held_out(task: SequenceTask, protocol: Protocol) -> Batches:
    return task.test_dataloader() if protocol.split == "test" else task.val_dataloader()


@torch.no_grad()
def mean_scores(
    objective: Objective | Loss, scored: Scored, batches: Batches
) -> tuple[float, float] | None:
    """The metric and the loss, or None without any batch."""
    metric = loss = count = 0.0
    for batch in batches:
        outputs, targets = scored(batch)
        metric += len(outputs) * _objectives.metric(objective, outputs, targets).item()
        loss += len(outputs) * _objectives.loss(objective, outputs, targets).item()
        count += len(outputs)
    return (metric / count, loss / count) if count else None


def seed_everything(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


def _evaluate(
    learner: SequenceLearner, task: SequenceTask, batches: Batches
) -> tuple[float, float] | None:
    """Every row is scored by the task's objective, whichever loss it trains on."""

    def scored(batch: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        return learner._scored([part.to(learner.device) for part in batch], task.objective)

    with evaluating(learner):
        figures = mean_scores(task.objective, scored, batches)
    return figures and (figures[0], _finite(figures[1]))


def _begins_with(curve: list[Any], point: tuple[int, float, float]) -> bool:
    return bool(curve) and np.allclose(curve[0], point, rtol=_ROUNDING, atol=0)


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise FloatingPointError
    return loss
