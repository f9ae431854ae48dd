"""The Lightning module that trains any recurrent network with a readout."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from .._module import TaskModule
from ..data import _objectives
from ..data._objectives import Loss, Objective
from ._nnrnn import NonNormalRNN
from ._states import (
    check_takes_sequences,
    final_states,
    minds_padding,
    states_of,
    takes_batch_first,
    unpadded_states,
)

FORMAT_KEY, FORMAT_VERSION = "torch_dagger_tasks_version", 1
OPTIMIZER_KEY = "torch_dagger_tasks_optimizer"


class SequenceLearner(TaskModule):
    """Train your own recurrent network, with a readout, on any task.

    A batch is ``(inputs, targets)``, with inputs shaped (batch, time, channels). If its sequences
    differ in length, they are padded at the end and the batch is ``(inputs, targets, lengths)``.
    To reload a checkpoint, pass the same arguments to ``load_from_checkpoint``.

    >>> rnn = nn.RNN(3, 32, batch_first=True)
    >>> _ = torch_dagger.init.dagger_(rnn.weight_hh_l0, beta=2)
    >>> SequenceLearner(rnn, nn.Linear(32, 5), "classify")(torch.randn(8, 20, 3)).shape
    torch.Size([8, 5])

    Args:
        network: Any module that maps a batch of sequences to a state for each step, or to a tuple
            that begins with those, as ``nn.LSTM`` does. One of torch's cells is run step by step.
            If only the last state is read, the network may stride or pool over time.
        readout: Maps states to outputs, as ``nn.Linear`` does.
        objective: "classify" or "regress" from the last state; "track", which regresses at every
            step; "recall", "respond" or "predict", which classify at every step; or a function
            ``loss(outputs, targets)``.
        optimizer: Makes the optimiser from the parameters: ``partial(torch.optim.AdamW, lr=0.01)``.
        scheduler: Makes a learning-rate scheduler from the optimiser.
        interval: Whether the scheduler advances with each "step" or each "epoch".
            ``ReduceLROnPlateau`` always follows ``val_loss``, once an epoch.
        penalty: A function of the network, which is added to the training loss. By default an
            nnRNN gets its own ``penalty()``.
        batch_first: The layout that the network takes. By default its own ``batch_first``
            attribute says; without one, the first batch is tried in both layouts.
        every_step: True gives your own loss the outputs of every step. It also gets those
            whenever the targets have a time axis.
    """

    # What the pickles of earlier releases lack.
    interval, every_step = "step", False
    batch_first: Any = True
    _penalty: Callable[[Any], Tensor] | None = None
    _minds_padding: bool | None = None
    _stored_optimizer: str | None = None

    def __init__(
        self,
        network: nn.Module,
        readout: nn.Module,
        objective: Objective | Loss,
        *,
        optimizer: Callable[[Iterable], Optimizer] = torch.optim.Adam,
        scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        interval: Literal["step", "epoch"] = "step",
        penalty: Callable[[Any], Tensor] | None = None,
        batch_first: bool | None = None,
        every_step: bool = False,
    ) -> None:
        super().__init__()
        _objectives.check_objective(objective)
        for name, part in ("network", network), ("readout", readout):
            if not isinstance(part, nn.Module):
                raise TypeError(f"{name} must be a torch module, got {part!r}")
        check_takes_sequences(network)
        if not callable(optimizer) or not (scheduler is None or callable(scheduler)):
            raise TypeError(
                "optimizer and scheduler must be functions that make one, such as "
                "functools.partial(torch.optim.AdamW, lr=0.01)"
            )
        if interval not in ("step", "epoch"):
            raise ValueError(f"interval must be 'step' or 'epoch', got {interval!r}")
        if every_step and not (callable(objective) or _objectives.reads_every_step(objective)):
            raise ValueError(f"{objective!r} reads the last step; use 'track' or 'predict'")
        # In this order, which stored optimiser states follow.
        self.readout, self.network = readout, network
        self.objective, self.every_step, self.interval = objective, every_step, interval
        stated = getattr(network, "batch_first", None)
        self.batch_first = stated if batch_first is None else batch_first
        self._optimizer: Callable[..., Optimizer] = optimizer
        self._scheduler, self._penalty = scheduler, penalty

    def forward(self, inputs: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Outputs shaped (batch, outputs), or (batch, time, outputs) if every step is read."""
        if isinstance(inputs, tuple):
            raise TypeError("the inputs are a tuple; unpack it, as in model(*task.prepare(new))")
        return self._outputs(inputs, lengths, self.every_step)

    def training_step(self, batch: Sequence[Tensor], index: int) -> Tensor:
        outputs, targets = self._scored(batch, self.objective)
        loss = _objectives.loss(self.objective, outputs, targets)
        if self._trainer is not None:  # ``compare`` takes the same step without one.
            self._log_train_loss(loss, len(outputs))
        return self._penalised(loss)

    def validation_step(self, batch: Sequence[Tensor], index: int) -> None:
        self._log_scores("val", batch)

    def test_step(self, batch: Sequence[Tensor], index: int) -> None:
        self._log_scores("test", batch)

    def predict_step(self, batch: Sequence[Tensor] | Tensor, index: int = 0) -> Tensor:
        """The outputs for a batch of inputs, with or without targets."""
        if isinstance(batch, Tensor) or len(batch) == 1:
            return self(batch if isinstance(batch, Tensor) else batch[0])
        return self._outputs_for(batch)

    def configure_optimizers(self) -> Any:
        optimizer = self._make_optimizer()
        scheduler = self._make_scheduler(optimizer, lambda: self.trainer.estimated_stepping_batches)
        if scheduler is None:
            return optimizer
        if isinstance(scheduler, ReduceLROnPlateau):
            return [optimizer], [{"scheduler": scheduler, "monitor": "val_loss", "strict": False}]
        return [optimizer], [{"scheduler": scheduler, "interval": self.interval}]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[FORMAT_KEY] = FORMAT_VERSION
        if checkpoint.get("optimizer_states"):
            checkpoint[OPTIMIZER_KEY] = type(self.trainer.optimizers[0]).__name__

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get(FORMAT_KEY, FORMAT_VERSION) > FORMAT_VERSION:
            raise ValueError(
                f"the checkpoint has format version {checkpoint[FORMAT_KEY]}, and this release "
                f"reads up to {FORMAT_VERSION}; upgrade torch-dagger"
            )
        super().on_load_checkpoint(checkpoint)
        self._stored_optimizer = checkpoint.get(OPTIMIZER_KEY) if self._is_resuming() else None

    def on_fit_start(self) -> None:
        # By now the optimiser is made, and has not yet been given the stored state.
        stored, self._stored_optimizer = self._stored_optimizer, None
        if stored and stored != (now := type(self.trainer.optimizers[0]).__name__):
            raise ValueError(
                f"the checkpoint was trained with {stored}, whose state {now} cannot resume; keep "
                "the optimiser, or start a new fit from load_from_checkpoint"
            )

    def _is_resuming(self) -> bool:
        return self._trainer is not None and self.trainer.state.fn == "fit"

    def _make_optimizer(self) -> Optimizer:
        return self._optimizer(self.parameters())

    def _make_scheduler(self, optimizer: Optimizer, count_steps: Callable[[], float]) -> Any:
        return self._scheduler(optimizer) if self._scheduler else None

    def _penalised(self, loss: Tensor) -> Tensor:
        if self._penalty is not None:
            return loss + self._penalty(self.network)
        nnrnns = (part for part in self.network.modules() if isinstance(part, NonNormalRNN))
        return sum((part.penalty() for part in nnrnns), loss)

    def _outputs(self, inputs: Tensor, lengths: Tensor | None, every_step: bool) -> Tensor:
        if self.batch_first is None:
            self.batch_first = takes_batch_first(self.network, inputs)
        if lengths is not None and self._minds_padding is None and inputs.shape[1] > 1:
            self._minds_padding = minds_padding(self.network, inputs, self.batch_first)
        every_step = every_step or _objectives.reads_every_step(self.objective)
        if lengths is not None and self._minds_padding:
            states, lengths = unpadded_states(
                self.network, inputs, lengths, self.batch_first, every_step
            )
        else:
            states = states_of(self.network, inputs, self.batch_first, every_step)
        if not every_step:
            return self.readout(final_states(self.network, states, lengths))
        if type(self.readout) is not nn.Linear:
            return self.readout(states)
        # The states mostly lie time first in memory, and reading them so saves a copy.
        return self.readout(states.transpose(0, 1)).transpose(0, 1)

    def _outputs_for(self, batch: Sequence[Tensor]) -> Tensor:
        inputs, targets, *lengths = batch
        if callable(self.objective) and _has_time_axis(targets, inputs):
            return self._outputs(inputs, lengths[0] if lengths else None, every_step=True)
        return self(inputs, *lengths)

    def _scored(
        self, batch: Sequence[Tensor], objective: Objective | Loss
    ) -> tuple[Tensor, Tensor]:
        outputs, (inputs, targets, *lengths) = self._outputs_for(batch), batch
        has_one_for_each_step = targets.shape == inputs.shape[:2] and inputs.shape[1] > 1
        if has_one_for_each_step and outputs.shape[1:] == (1,):
            raise ValueError(
                "there is a target for each step, and one output for the whole sequence; to score "
                f"every step, the targets must have shape {(*targets.shape, 1)}, and the objective "
                "must be 'track' or your own"
            )
        return _objectives.scored(objective, outputs, targets, *lengths)

    def _log_scores(self, split: str, batch: Sequence[Tensor]) -> None:
        scored, name = self._scored(batch, self.objective), _objectives.metric_name(self.objective)
        figures = {f"{split}_loss": _objectives.loss(self.objective, *scored)}
        if name != "loss":
            figures[f"{split}_{name}"] = _objectives.metric(self.objective, *scored)
        self.log_dict(figures, prog_bar=True, batch_size=len(scored[0]), sync_dist=True)


def _has_time_axis(targets: Tensor, inputs: Tensor) -> bool:
    values_or_classes = 3 if targets.is_floating_point() else 2
    return targets.ndim >= values_or_classes and targets.shape[:2] == inputs.shape[:2]
