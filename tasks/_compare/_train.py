"""One run of a sweep, from its settings to its figures."""

import logging
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer

from ..data import SequenceTask
from ..data._objectives import METRICS
from ..models import SequenceModel
from ._sweep import TASKS, Run

_CURVE_POINTS = 10
_VALIDATION_BATCHES = 4


def build_task(run: Run) -> SequenceTask:
    return _cached_task(run.task, tuple(run.data.items()))


@lru_cache(maxsize=2)
def _cached_task(name: str, options: tuple[tuple[str, Any], ...]) -> SequenceTask:
    return TASKS[name](**dict(options))


def build_model(run: Run, task: SequenceTask) -> SequenceModel:
    torch.manual_seed(run.seed)
    return SequenceModel(
        task.input_size, task.output_size, task.objective, learning_rate=run.rate, **run.model
    )


def train(run: Run) -> dict[str, Any]:
    """Train and test. A run whose loss stops being finite ends there, marked as diverged."""
    start = time.process_time()
    task = build_task(run)
    model = build_model(run, task)
    torch.manual_seed(run.seed)  # models draw different amounts, and must see the same batches
    metric = METRICS[task.objective]
    watch = _Watch(metric)
    with _hushed(), _interruptible():
        trainer = Trainer(
            accelerator="cpu",
            max_steps=run.steps,
            val_check_interval=max(run.steps // _CURVE_POINTS, 1),
            check_val_every_n_epoch=None,
            limit_val_batches=_VALIDATION_BATCHES,
            gradient_clip_val=1.0,
            callbacks=[watch],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
        )
        trainer.fit(model, datamodule=task)
        if not watch.diverged and watch.curve[-1][0] != run.steps:
            trainer.validate(model, datamodule=task, verbose=False)
        test = math.nan
        if not watch.diverged:
            test = trainer.test(model, datamodule=task, verbose=False)[0][f"test_{metric}"]
    return {
        "metric": metric,
        "diverged": not math.isfinite(test),
        "curve": watch.curve,
        "test": test,
        "cpu_seconds": time.process_time() - start,
    }


class _Watch(Callback):
    """Keeps (step, validation metric, validation loss), and stops a run that has diverged."""

    def __init__(self, metric: str) -> None:
        self.metric, self.diverged = metric, False
        self.curve: list[tuple[int, float, float]] = []

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._check(trainer, outputs["loss"].item())

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        figures = trainer.callback_metrics
        loss = figures["val_loss"].item()
        self._check(trainer, loss)
        if not self.diverged:
            self.curve.append((pl_module.global_step, figures[f"val_{self.metric}"].item(), loss))

    def _check(self, trainer: Trainer, loss: float) -> None:
        if not math.isfinite(loss):
            self.diverged = trainer.should_stop = True


@contextmanager
def _interruptible() -> Iterator[None]:
    """Lightning answers SIGTERM by exiting with status 0, as if the sweep had finished."""
    try:
        yield
    except SystemExit as stop:
        raise KeyboardInterrupt from stop


@contextmanager
def _hushed() -> Iterator[None]:
    """Without the notices that Lightning gives for every new trainer."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
