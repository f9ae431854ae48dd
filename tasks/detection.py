"""The paper's signal-detection task: was a faint pulse given along the best input direction?

With P = exp(At*) the network's map from the start of a trial to the time of its peak gain G, and
u the input that reaches it, a trial is

    input = label · a · u + σ_in · ξ,    response = P · input + σ_out · η,

where ξ and η are standard normal. A linear readout of the response tells signal from null.
"""

import math
import operator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torch_dagger._matrix import get_dynamics, system_matrix, to_dense
from torch_dagger._spectral import propagator
from torch_dagger._support import non_negative, require
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate

from ._lightning import pl, warn_if_imported_too_late
from ._module import TaskModule
from .baselines import construct
from .data._loader import CPULoader

torchmetrics = require("torchmetrics", "tasks")

__all__ = ["DetectionTrials", "Detector", "expected_auc"]

_CHECKPOINT_VERSION = 1
# The paper does not give its noise. This value is our fit to its Figure 5.
_READOUT_NOISE = 0.7


def expected_auc(
    gain: float,
    amplitude: float,
    *,
    input_noise: float = 0.0,
    readout_noise: float = _READOUT_NOISE,
) -> float:
    """Φ(aG / √(2(σ_in²G² + σ_out²))), the ROC AUC of the optimal readout.

    With input noise alone G cancels: the network amplifies that noise along with the signal.
    """
    signal = non_negative("gain", gain) * non_negative("amplitude", amplitude)
    noise = math.hypot(
        non_negative("input_noise", input_noise) * gain,
        non_negative("readout_noise", readout_noise),
    )
    if noise == 0:
        return 1.0 if signal else 0.5
    return (1 + math.erf(signal / (2 * noise))) / 2


class DetectionTrials(pl.LightningDataModule):
    """Signal and null trials in turn, as batches of ``(input, readout noise, label)``.

    ``direction`` is normally ``Detector.input_direction``. The training, validation and test
    sets each hold ``trials`` trials, drawn independently from ``seed``.
    """

    def __init__(
        self,
        direction: Any,
        amplitude: float = 0.01,
        *,
        input_noise: float = 0.0,
        readout_noise: float = _READOUT_NOISE,
        trials: int = 2000,
        batch_size: int = 250,
        seed: int = 0,
    ) -> None:
        super().__init__()
        warn_if_imported_too_late()
        vector = torch.as_tensor(direction, device="cpu").detach().to(torch.get_default_dtype())
        if vector.ndim != 1 or not 0 < vector.norm() < math.inf:
            raise ValueError(
                "direction must be a finite, non-zero vector, such as Detector.input_direction"
            )
        if trials < 2:
            raise ValueError(f"trials must be at least 2, one of each kind; got {trials}")
        self.direction = vector / vector.norm()
        self.amplitude = non_negative("amplitude", amplitude)
        self.input_noise = non_negative("input_noise", input_noise)
        self.readout_noise = non_negative("readout_noise", readout_noise)
        self.trials, self.batch_size, self.seed = map(operator.index, (trials, batch_size, seed))

    def train_dataloader(self) -> DataLoader:
        return self._loader(0, shuffle=True)

    def val_dataloader(self) -> DataLoader:
        return self._loader(1)

    def test_dataloader(self) -> DataLoader:
        return self._loader(2)

    def predict_dataloader(self) -> DataLoader:
        return self.test_dataloader()

    def _loader(self, split: int, shuffle: bool = False) -> DataLoader:
        generator = torch.Generator().manual_seed(3 * self.seed + split)
        with torch.device("cpu"):
            before, after = torch.randn(2, self.trials, len(self.direction), generator=generator)
            labels = torch.arange(self.trials) % 2
        inputs = self.amplitude * labels[:, None] * self.direction + self.input_noise * before
        trials = TensorDataset(inputs, self.readout_noise * after, labels)
        return CPULoader(trials, batch_size=self.batch_size, shuffle=shuffle, generator=generator)


class Detector(TaskModule):
    """A fixed linear network and a linear readout at its peak. Logs ``val_auc`` and ``test_auc``.

    ``network`` is a stable matrix, used as it is, or one of ``baselines.METHODS``. A method is
    applied, with ``options``, to ``substrate``: by default the paper's, with 80 units.
    ``readout`` is ``"optimal"``, the peak's output direction, or ``"learned"`` by ``Trainer.fit``.
    """

    _DEFINING = ("network", "dynamics")

    transfer: Tensor
    input_direction: Tensor
    response_scale: Tensor

    def __init__(
        self,
        network: Any = "dagger",
        *,
        substrate: Any = None,
        dynamics: str = "continuous",
        readout: str = "optimal",
        learning_rate: float = 0.01,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        if readout not in ("optimal", "learned"):
            raise ValueError(f"readout must be 'optimal' or 'learned', got {readout!r}")
        matrix = _network_matrix(network, substrate, dynamics, seed, options)
        peak = peak_gain(matrix, dynamics=dynamics)
        dtype = torch.get_default_dtype()
        if peak.gain > math.sqrt(torch.finfo(dtype).max):
            raise ValueError(
                f"a gain of {peak.gain:.3g} is too large for {dtype}; lower beta, or call "
                "torch.set_default_dtype(torch.float64) first"
            )
        self.save_hyperparameters("dynamics", "readout", "learning_rate", logger=False)
        self._make_hparams_plain()
        # The finished matrix is what a checkpoint keeps, so loading never reruns a method.
        self.hparams["network"] = torch.from_numpy(matrix)
        self.gain = peak.gain
        discrete = get_dynamics(dynamics).discrete
        transfer = propagator(system_matrix(matrix, dynamics), peak.time, discrete)
        self.register_buffer("transfer", torch.tensor(transfer, dtype=dtype))
        self.register_buffer("input_direction", torch.tensor(peak.input, dtype=dtype))
        self.register_buffer("response_scale", torch.ones(()))
        learned = readout == "learned"
        weight = np.zeros(len(matrix)) if learned else peak.output
        self.weight = nn.Parameter(torch.tensor(weight, dtype=dtype), requires_grad=learned)
        self.bias = nn.Parameter(torch.zeros(()), requires_grad=learned)
        self._scores, self._labels = torchmetrics.CatMetric(), torchmetrics.CatMetric()

    def forward(self, inputs: Tensor, noise: Tensor) -> Tensor:
        """The detection statistic of each trial."""
        return self._response(inputs, noise) / self.response_scale @ self.weight + self.bias

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if not self.weight.requires_grad:
            raise ValueError("the optimal readout has nothing to learn; pass readout='learned'")
        return torch.optim.Adam(self.parameters(), lr=self.hparams["learning_rate"])

    def training_step(self, batch: list[Tensor], batch_index: int) -> Tensor:
        inputs, noise, labels = batch
        # Only the first step looks, since looking waits for the device.
        if self.global_step == 0 and not self.weight.any():
            # Gains span many decades; responses of unit size let one learning rate serve all.
            self.response_scale.fill_(self._response(inputs, noise).std().item() or 1.0)
        scores = self(inputs, noise)
        loss = nn.functional.binary_cross_entropy_with_logits(scores, labels.to(scores.dtype))
        self._log_train_loss(loss, len(labels))
        return loss

    def validation_step(self, batch: list[Tensor], batch_index: int) -> None:
        inputs, noise, labels = batch
        self._scores.update(self(inputs, noise))
        self._labels.update(labels)

    def test_step(self, batch: list[Tensor], batch_index: int) -> None:
        if not self.weight.any():
            raise ValueError("the readout is untrained; call Trainer.fit, or use readout='optimal'")
        self.validation_step(batch, batch_index)

    def predict_step(self, batch: list[Tensor], batch_index: int = 0) -> Tensor:
        """The detection statistic of each trial, with or without labels."""
        return self(*batch[:2])

    def on_validation_epoch_end(self) -> None:
        self._log_auc("val_auc")

    def on_test_epoch_end(self) -> None:
        self._log_auc("test_auc")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["detector_version"] = _CHECKPOINT_VERSION

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("detector_version", 0) > _CHECKPOINT_VERSION:
            raise ValueError("this checkpoint is from a later release; upgrade torch-dagger")
        super().on_load_checkpoint(checkpoint)

    def _response(self, inputs: Tensor, noise: Tensor) -> Tensor:
        if inputs.shape[-1] != len(self.transfer):
            raise ValueError(
                f"the trials have {inputs.shape[-1]} units and the network {len(self.transfer)}; "
                "make them with DetectionTrials(detector.input_direction)"
            )
        return inputs @ self.transfer.T + noise

    def _log_auc(self, name: str) -> None:
        # torchmetrics would pass raw scores through a sigmoid, which makes large ones tie.
        ranks = self._scores.compute().unique(return_inverse=True)[1]
        labels = self._labels.compute().long()
        auc = torchmetrics.functional.auroc(ranks / len(ranks), labels, task="binary")
        self.log(name, auc, prog_bar=True, sync_dist=True)
        self._scores.reset()
        self._labels.reset()


def _network_matrix(
    network: Any, substrate: Any, dynamics: str, seed: int, options: dict[str, Any]
) -> np.ndarray:
    if not isinstance(network, str):
        if substrate is not None or options:
            raise TypeError(
                f"a matrix is used as it is, so {next(iter(options), 'substrate')} has no effect; "
                "to change it first, use Detector('dagger', substrate=matrix, ...)"
            )
        return to_dense(network)
    if substrate is None:
        substrate = random_substrate(80, seed=seed)
        if dynamics != "continuous":
            np.fill_diagonal(substrate, 0)
    return construct(network, substrate, dynamics=dynamics, seed=seed, **options)
