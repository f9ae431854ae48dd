"""One run of a sweep, from its settings to its figures.

The loop is plain PyTorch: a sweep has a thousand short runs, and a Trainer would add to each step.
"""

import json
import math
import time
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import torch

from torch_dagger.io import read_network

from ..data import SequenceTask, _objectives
from ..data._base import Batch
from ..models import SequenceModel
from ..models._optimizer import make_optimizer, trapezoid
from ._runs import TUNING_SEED, Run
from ._sweep import TASKS


def build_task(run: Run) -> SequenceTask:
    return _cached_task(run.task, json.dumps(run.data))


@lru_cache(maxsize=2)
def _cached_task(name: str, options: str) -> SequenceTask:
    return TASKS[name](**json.loads(options))


def build_model(run: Run, task: SequenceTask) -> SequenceModel:
    options: dict[str, Any] = run.model | {"learning_rate": run.rate}
    if isinstance(options.get("pattern"), dict):
        options["pattern"] = read_network(**options["pattern"]).matrix
    torch.manual_seed(run.seed)
    return SequenceModel(task.input_size, task.output_size, task.objective, **options)


def train(run: Run) -> dict[str, Any]:
    """Train, and test unless tuning. A run whose loss stops being finite is marked as diverged."""
    start = time.process_time()
    task = build_task(run)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # check_entries has shown them once
        model = build_model(run, task)
    torch.manual_seed(run.seed)  # models draw different amounts, and must see the same batches
    metric = _objectives.METRICS[task.objective]
    curve: list[tuple[int, float, float]] = []
    diverged, test = False, math.nan
    try:
        for step in _updates(model, task, run.steps):
            if step % max(run.steps // run.checks, 1) == 0 or step == run.steps:
                batches = islice(task.val_dataloader(), run.validation_batches)
                curve.append((step, *_evaluate(model, batches)))
        if run.seed != TUNING_SEED:
            test = _evaluate(model, task.test_dataloader())[0]
    except FloatingPointError:
        diverged = True
    return {
        "metric": metric,
        "diverged": diverged,
        "curve": curve,
        "test": test,
        "cpu_seconds": time.process_time() - start,
    }


def _updates(model: SequenceModel, task: SequenceTask, steps: int) -> Iterator[int]:
    """Train, and yield the count after each update."""
    optimizer = make_optimizer(model, model.hparams, fused=True)
    schedule = trapezoid(optimizer, steps) if model.hparams["schedule"] == "trapezoid" else None
    parameters = list(model.parameters())
    for step, (inputs, targets) in enumerate(islice(_epochs(task), steps), start=1):
        loss = model._penalised(_objectives.loss(model.objective, model(inputs), targets))
        _finite(loss.item())
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimizer.step()
        if schedule:
            schedule.step()
        yield step


def _epochs(task: SequenceTask) -> Iterator[Batch]:
    while True:
        yield from task.train_dataloader()


@torch.no_grad()
def _evaluate(model: SequenceModel, batches: Iterable[Batch]) -> tuple[float, float]:
    """The metric and the loss."""
    metric = loss = count = 0.0
    for inputs, targets in batches:
        scored = model.objective, model(inputs), targets
        metric += len(inputs) * _objectives.metric(*scored).item()
        loss += len(inputs) * _objectives.loss(*scored).item()
        count += len(inputs)
    return metric / count, _finite(loss / count)


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise FloatingPointError
    return loss
