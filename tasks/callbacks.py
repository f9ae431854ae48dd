"""Lightning callbacks for any model with recurrent weights."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse.linalg import svds
from torch import Tensor, nn

from torch_dagger import SparseRateRNN
from torch_dagger._hold import recurrent_weights
from torch_dagger._matrix import IdleModule
from torch_dagger._support import whole_number
from torch_dagger.diagnostics import contraction_margin, spectral_radius, transient_curve

from ._lightning import pl
from .models import NonNormalRNN

__all__ = ["SpectrumMonitor"]

_EXACT_UP_TO = 200
_DENSE_UP_TO = 1000  # units of a sparse network


class _Weight(NamedTuple):
    name: str
    blocks: list[Any]  # square, as the module computes with them, and with rows that receive
    dynamics: str
    owner: nn.Module


class SpectrumMonitor(pl.Callback):
    """Log the spectral radius and the gain of each recurrent module and weight during training.

    A module is measured by its ``diagnostics.jacobian``, as ``jacobian_radius/MODULE`` and
    ``jacobian_gain/MODULE``. A weight is measured as a linear network, as ``spectral_radius/NAME``,
    ``peak_gain/NAME`` and ``contraction_margin/NAME``. A GRU's or an LSTM's weight is a stack of
    blocks and no network: its radius is its largest block's, the largest of their gains is logged
    as ``block_gain/NAME``, its ``peak_gain`` is the module's, and it has no contraction margin.

    A ``SparseRateRNN``'s weight is named ``matrix``, and above 1,000 units it gets only its margin.
    Training often takes a matrix past the stability boundary, where its gain has no peak, so each
    gain is the largest up to ``horizon``.

    Args:
        every_n_steps: Optimiser steps between measurements. The start is measured too.
        horizon: In steps, or in time constants for a weight whose ``dynamics`` is not "discrete".
    """

    def __init__(self, every_n_steps: int = 100, horizon: int = 100) -> None:
        self.every_n_steps = whole_number("every_n_steps", every_n_steps)
        self.horizon = whole_number("horizon", horizon)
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
        if not (figures := self._figures(model)):
            raise ValueError(
                f"SpectrumMonitor found no recurrent weight in {type(model).__name__}; name the "
                "weight weight_hh, or wrap its module in DaggerRNN"
            )
        self._measured_at = trainer.global_step
        # Straight to the loggers: model.log would drop the steps between log_every_n_steps.
        for logger in trainer.loggers:
            logger.log_metrics(figures, step=trainer.global_step)
        trainer.callback_metrics.update({key: torch.tensor(x) for key, x in figures.items()})

    def _figures(self, model: nn.Module) -> dict[str, float]:
        figures = dict[str, float]()
        weights = list(_recurrent_weights(model))
        for path, part in model.named_modules():
            own = [weight for weight in weights if weight.owner is part]
            for name, blocks, dynamics, _ in own:
                if len(blocks) == 1:
                    figures[f"contraction_margin/{name}"] = _margin(blocks[0], dynamics)
            if not own or (isinstance(part, SparseRateRNN) and part.hidden_size > _DENSE_UP_TO):
                continue
            if of_module := None if part is model else _of_module(part, self.horizon):
                figures[f"jacobian_radius/{path}"], figures[f"jacobian_gain/{path}"] = of_module
            for name, blocks, dynamics, _ in own:
                measured = [_of_matrix(block, dynamics, self.horizon) for block in blocks]
                radius, gain = np.max(measured, axis=0).tolist()
                if len(blocks) > 1:
                    figures[f"block_gain/{name}"], gain = gain, of_module[1] if of_module else gain
                figures |= {f"spectral_radius/{name}": radius, f"peak_gain/{name}": gain}
        return figures


def _margin(matrix: Any, dynamics: str) -> float:
    return contraction_margin(matrix, dynamics=dynamics) if _is_finite(matrix) else math.nan


def _is_finite(matrix: Any) -> bool:
    return math.isfinite(abs(matrix).max())


def _of_matrix(matrix: Any, dynamics: str, horizon: int) -> tuple[float, float]:
    """The spectral radius, and the largest gain up to ``horizon``."""
    if not _is_finite(matrix):
        return math.nan, math.nan
    curve = transient_curve(matrix, np.arange(horizon + 1), dynamics=dynamics)
    return spectral_radius(matrix), float(curve.gains.max())


def _of_module(module: nn.Module, horizon: int) -> tuple[float, float] | None:
    """The same of its Jacobian, or None if it has none."""
    try:
        idle = IdleModule(module)
        step, product, gain = idle.jacobian(), np.eye(idle.size), 1.0
        for _ in range(horizon):
            if not idle.at_rest:  # Powers of one Jacobian would then overstate the gain.
                idle.run(1)
                step = idle.jacobian()
            with np.errstate(over="ignore", invalid="ignore"):
                product = step @ product
            gain = max(gain, _norm(product))
        radius = (
            spectral_radius(step) if idle.at_rest else spectral_radius(product) ** (1 / horizon)
        )
        return radius, gain
    except OverflowError:
        return math.nan, math.nan
    except Exception:  # A module that cannot be copied or called so must still train.
        return None


def _norm(matrix: np.ndarray) -> float:
    """The 2-norm. A state can be several times a weight's size, so a large one skips the SVD."""
    size = float(np.abs(matrix).max())
    if not 0 < size < math.inf:
        return size and math.inf
    if len(matrix) <= _EXACT_UP_TO:
        return float(np.linalg.norm(matrix, 2))
    start = np.random.default_rng(0).standard_normal(len(matrix))
    return size * float(
        svds(matrix / size, 1, tol=1e-2, v0=start, return_singular_vectors=False)[0]
    )


def _recurrent_weights(model: nn.Module) -> Iterator[_Weight]:
    for stored in recurrent_weights(model):
        weight = getattr(stored.owner, stored.name)
        if stored.held:
            weight = stored.pruned(stored.held.projected(stored.tensor, stored.pattern))
        yield _Weight(stored.path, _blocks(stored.oriented(weight)), stored.dynamics, stored.owner)
    for path, part in model.named_modules():
        if isinstance(part, NonNormalRNN):
            yield _Weight(
                f"{path}.weight_hh".lstrip("."), _blocks(part.weight_hh), "discrete", part
            )
        elif isinstance(part, SparseRateRNN):
            yield _Weight(f"{path}.matrix".lstrip("."), [part.to_matrix()], part.dynamics, part)


def _blocks(weight: Tensor) -> list[Tensor]:
    return list(weight.detach().cpu().double().split(weight.shape[1]))
