"""Lightning callbacks for any model with recurrent weights."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_dagger._hold import recurrent_weights
from torch_dagger.diagnostics import spectral_radius, transient_curve

from ._lightning import pl
from .data._base import check_at_least
from .models import NonNormalRNN

__all__ = ["SpectrumMonitor"]


class SpectrumMonitor(pl.Callback):
    """Log ``spectral_radius/NAME`` and ``peak_gain/NAME`` for each recurrent weight.

    Training often takes a matrix past the stability boundary, where its gain has no peak, so the
    gain is the largest up to ``horizon``. For stacked gates, each figure is the largest block's.

    Args:
        every_n_steps: Optimiser steps between measurements. The start is measured too.
        horizon: In steps, or in time constants for a module whose ``dynamics`` is not "discrete".
    """

    def __init__(self, every_n_steps: int = 100, horizon: int = 100) -> None:
        check_at_least(1, every_n_steps=every_n_steps, horizon=horizon)
        self.every_n_steps, self.horizon = every_n_steps, horizon
        self._measured_at = -1

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._log(trainer, pl_module)

    def on_train_batch_end(
        self,
        trainer: pl.Trainer,
        pl_module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
    ) -> None:
        # With gradient accumulation, several batches end on the same step.
        step = trainer.global_step
        if step % self.every_n_steps == 0 and step != self._measured_at:
            self._log(trainer, pl_module)

    @torch.no_grad()
    def _log(self, trainer: pl.Trainer, model: pl.LightningModule) -> None:
        figures: dict[str, float] = {}
        for name, weight, dynamics in _recurrent_weights(model):
            blocks = weight.detach().cpu().double().split(weight.shape[1])
            radius, gain = np.max([self._measure(block, dynamics) for block in blocks], axis=0)
            figures |= {f"spectral_radius/{name}": float(radius), f"peak_gain/{name}": float(gain)}
        if not figures:
            raise ValueError(
                f"SpectrumMonitor found no recurrent weight in {type(model).__name__}; name the "
                "weight weight_hh, or wrap its module in DaggerRNN"
            )
        self._measured_at = trainer.global_step
        # Straight to the loggers: model.log would drop the steps between log_every_n_steps.
        for logger in trainer.loggers:
            logger.log_metrics(figures, step=trainer.global_step)
        trainer.callback_metrics.update({key: torch.tensor(x) for key, x in figures.items()})

    def _measure(self, block: Tensor, dynamics: str) -> tuple[float, float]:
        if not block.isfinite().all():
            return math.nan, math.nan
        curve = transient_curve(block, np.arange(self.horizon + 1), dynamics=dynamics)
        return spectral_radius(block), curve.gains.max()


def _recurrent_weights(model: nn.Module) -> Iterator[tuple[str, Tensor, str]]:
    """The name, effective value and dynamics of each recurrent weight."""
    for stored in recurrent_weights(model):
        weight = getattr(stored.owner, stored.name)
        if stored.held:
            weight = stored.pruned(stored.pattern.projected(stored.tensor))
        yield stored.path, stored.oriented(weight), stored.dynamics
    for path, part in model.named_modules():
        if isinstance(part, NonNormalRNN):
            yield f"{path}.weight_hh".lstrip("."), part.weight_hh, "discrete"
