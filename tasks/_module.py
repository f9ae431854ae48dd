"""What our Lightning modules share: checkpoints that always open, and the usual logs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor

from ._lightning import pl, warn_if_imported_too_late
from ._plain import plain, reading_numpy_values, with_plain_numbers, with_real_arrays

#: True while a module is being built only to have its weights overwritten.
RESTORING = ContextVar("restoring", default=False)

# Lightning's own kind of class method, which refuses a call on an instance.
_classmethod: Any = getattr(pl.utilities.model_helpers, "_restricted_classmethod", classmethod)
_LOADING_ARGUMENTS = ("checkpoint_path", "map_location", "hparams_file", "strict", "weights_only")


@contextmanager
def restoring() -> Iterator[None]:
    token = RESTORING.set(True)
    try:
        yield
    finally:
        RESTORING.reset(token)


class CheckpointIO(pl.plugins.TorchCheckpointIO):
    def load_checkpoint(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        with reading_numpy_values():
            checkpoint = super().load_checkpoint(*args, **kwargs)
        return _with_plain_settings(with_real_arrays(checkpoint))


class TaskModule(pl.LightningModule):
    #: The settings that change what stored weights compute.
    _DEFINING: tuple[str, ...] = ()
    _loss_sum: Tensor | float = 0.0
    _loss_count = 0
    _lifted_limits: tuple[Any, ...] | None = None
    _hparams_initial: Any

    def __init__(self) -> None:
        super().__init__()
        warn_if_imported_too_late()

    @_classmethod
    def load_from_checkpoint(cls, *args: Any, **kwargs: Any) -> Any:
        """Lightning's method, without running an init whose result would be overwritten."""
        options = dict(**dict(zip(_LOADING_ARGUMENTS, args, strict=False)), **kwargs)
        # With strict=False some weights may be missing, and those need their init.
        partial = options.get("strict") is False
        # The settings stay on the CPU: they may hold a float64 matrix, which MPS refuses.
        place = options.get("map_location")
        if moved := isinstance(place, str | torch.device):
            options["map_location"] = "cpu"
        with reading_numpy_values(), nullcontext() if partial else restoring():
            model = super().load_from_checkpoint(**options)
        return model.to(place) if moved else model

    def setup(self, stage: str) -> None:
        self._lifted_limits = None
        strategy = self.trainer.strategy
        if type(strategy.checkpoint_io) is pl.plugins.TorchCheckpointIO:
            strategy.checkpoint_io = CheckpointIO()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        _with_plain_settings(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(_with_plain_settings(with_real_arrays(checkpoint)))
        stored = checkpoint.get("hyper_parameters", {})
        changed = [
            name
            for name in self._DEFINING
            if name in stored and not _same(stored[name], self.hparams.get(name, stored[name]))
        ]
        if changed:
            warnings.warn(
                f"the checkpoint's weights were made for another {' and '.join(changed)} than "
                f"this model has; {type(self).__name__}.load_from_checkpoint restores its own",
                stacklevel=2,
            )

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        # Lightning validates when it is asked to stop, but not when max_steps ends an epoch early,
        # nor in an epoch that it would skip, nor before min_epochs or min_steps.
        trainer: Any = self.trainer
        if self.global_step == trainer.max_steps and self._lifted_limits is None:
            trainer.should_stop = True
            self._lifted_limits = _swap_limits(trainer, (1, 0, None))

    def on_train_end(self) -> None:
        if self._lifted_limits is not None:
            _swap_limits(self.trainer, self._lifted_limits)
        self._lifted_limits = None

    def on_train_epoch_end(self) -> None:
        if self._loss_count:
            self.log("train_loss", self._loss_sum / self._loss_count, sync_dist=True)
        self._loss_sum, self._loss_count = 0.0, 0

    def _log_train_loss(self, loss: Tensor, examples: int) -> None:
        self._loss_sum = self._loss_sum + examples * loss.detach().float()
        self._loss_count += examples
        # Logging is a fair share of a small model's step, so skip the steps no logger will write.
        if (self.global_step + 1) % max(self.trainer.log_every_n_steps, 1) == 0:  # type: ignore[attr-defined]
            self.log("train_loss_step", loss)
            # For the progress bar and for callbacks. A logger gets only the epoch's mean under it.
            self.log("train_loss", loss, prog_bar=True, logger=False)

    def _make_hparams_plain(self) -> None:
        self.hparams.update(plain(self.hparams))
        self._hparams_initial.update(plain(self._hparams_initial))


def _swap_limits(trainer: Any, limits: tuple[Any, ...]) -> tuple[Any, ...]:
    """Set check_val_every_n_epoch, min_epochs and min_steps, and return what they were."""
    loop = trainer.fit_loop
    before = trainer.check_val_every_n_epoch, loop.min_epochs, loop.epoch_loop.min_steps
    trainer.check_val_every_n_epoch, loop.min_epochs, loop.epoch_loop.min_steps = limits
    return before


def _with_plain_settings(checkpoint: dict[str, Any]) -> dict[str, Any]:
    if "hyper_parameters" in checkpoint:
        checkpoint["hyper_parameters"] = plain(checkpoint["hyper_parameters"])
    for key in checkpoint.keys() & {"optimizer_states", "lr_schedulers"}:
        checkpoint[key] = with_plain_numbers(checkpoint[key])
    return checkpoint


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        return torch.equal(first.cpu(), second.cpu())
    return bool(first == second)
