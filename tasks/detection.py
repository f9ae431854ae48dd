"""The paper's signal-detection task: was a faint pulse given along the best input direction?

With P the network's map from the start of a trial to the time at which it is read, G the gain of
that map and u the input that reaches it, a trial is

    input = label · a · u + σ_in · ξ,    response = P · input + σ_out · η,

where ξ and η are standard normal. A linear readout of the response tells signal from null.
Noise inside the network, a shared time, pathways and the three rivals are our additions.
"""

import math
import operator
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torch_dagger._matrix import to_dense
from torch_dagger._support import non_negative, require

from ._detect.channel import READOUT_NOISE, Channel, Noise, auc_of
from ._detect.networks import build, paper_substrate
from ._lightning import pl, warn_if_imported_too_late
from ._module import TaskModule
from .data._loader import CPULoader

torchmetrics = require("torchmetrics", "tasks")

__all__ = ["DetectionTrials", "Detector", "expected_auc"]

_CHECKPOINT_VERSION = 1


def expected_auc(
    gain: float,
    amplitude: float,
    *,
    input_noise: float = 0.0,
    readout_noise: float = READOUT_NOISE,
) -> float:
    """Φ(aG / √(2(σ_in²G² + σ_out²))), the ROC AUC of the optimal readout.

    With input noise alone G cancels: the network amplifies that noise along with the signal.
    Inner noise depends on more than the gain; for that use ``Detector.expected_auc``.
    """
    signal = non_negative("gain", gain) * non_negative("amplitude", amplitude)
    noise = math.hypot(
        non_negative("input_noise", input_noise) * gain,
        non_negative("readout_noise", readout_noise),
    )
    if noise == 0:
        return 1.0 if signal else 0.5
    return auc_of(signal / noise)


class DetectionTrials(pl.LightningDataModule):
    """Signal and null trials in turn, as batches of ``(input, readout noise, label)``.

    ``direction`` is normally ``Detector.input_direction``. The training, validation and test
    sets each hold ``trials`` trials, drawn independently from ``seed``.

    Each noise is a standard deviation in every unit. ``inner_noise`` is added inside the network
    after each step, or in continuous time as white noise of that size per √time. With it a batch
    has two more parts: the draws for that noise, and the three deviations.
    """

    inner_noise = 0.0  # Older pickles lack it.

    def __init__(
        self,
        direction: Any,
        amplitude: float = 0.01,
        *,
        input_noise: float = 0.0,
        inner_noise: float = 0.0,
        readout_noise: float = READOUT_NOISE,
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
        self.inner_noise = non_negative("inner_noise", inner_noise)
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
            labels, inner = torch.arange(self.trials) % 2, []
            if self.inner_noise:
                draws = self.inner_noise * torch.randn(after.shape, generator=generator)
                inner = [draws, torch.tensor(self._noise()).expand(self.trials, -1)]
        inputs = self.amplitude * labels[:, None] * self.direction + self.input_noise * before
        trials = TensorDataset(inputs, self.readout_noise * after, labels, *inner)
        return CPULoader(trials, batch_size=self.batch_size, shuffle=shuffle, generator=generator)

    def _noise(self) -> Noise:
        return Noise(self.input_noise, self.inner_noise, self.readout_noise)


class Detector(TaskModule):
    """A fixed linear network and a linear readout of it. Logs ``val_auc`` and ``test_auc``.

    Its ``gain``, the ``time`` at which it is read and its Frobenius ``norm`` say what an AUC costs.

    Args:
        network: A matrix, used as it is, or a name. One of ``baselines.METHODS`` is applied to
            ``substrate``. The rivals ``"orthogonal"``, ``"chain"`` and ``"nnrnn"`` take only its
            size, and need ``dynamics="discrete"`` and a ``time``.
        substrate: By default the paper's, with 80 units.
        time: When the network is read. By default at its own peak, which needs a stable one.
        inputs, outputs: The indices of the units that are pulsed, and of those that are read.
        readout: ``"optimal"`` for the noise of the trials, or ``"learned"`` by ``Trainer.fit``.
        options: For the method or the rival, such as ``beta=3`` for ``"dagger"``.
    """

    _DEFINING = ("network", "dynamics", "time", "inputs", "outputs")

    transfer: Tensor
    input_direction: Tensor
    response_scale: Tensor

    def __init__(
        self,
        network: Any = "dagger",
        *,
        substrate: Any = None,
        dynamics: str = "continuous",
        time: float | None = None,
        inputs: Any = None,
        outputs: Any = None,
        readout: str = "optimal",
        learning_rate: float = 0.01,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        if readout not in ("optimal", "learned"):
            raise ValueError(f"readout must be 'optimal' or 'learned', got {readout!r}")
        if isinstance(network, str):
            substrate = paper_substrate(dynamics, seed) if substrate is None else substrate
            options |= {"time": time, "inputs": inputs, "outputs": outputs}
            matrix = build(network, substrate, dynamics=dynamics, seed=seed, **options)
        elif substrate is not None or options:
            raise TypeError(
                f"a matrix is used as it is, so {next(iter(options), 'substrate')} has no effect; "
                "to change it first, use Detector('dagger', substrate=matrix, ...)"
            )
        else:
            matrix = to_dense(network)
        channel = self._channel = Channel(matrix, dynamics, time, inputs, outputs)
        dtype = torch.get_default_dtype()
        if channel.gain > math.sqrt(torch.finfo(dtype).max):
            raise ValueError(
                f"a gain of {channel.gain:.3g} is too large for {dtype}; lower beta, or call "
                "torch.set_default_dtype(torch.float64) first"
            )
        self.save_hyperparameters("dynamics", "readout", "learning_rate", logger=False)
        self._make_hparams_plain()
        self.hparams.update(
            # The finished matrix is what a checkpoint keeps, so loading never reruns a method.
            network=torch.from_numpy(matrix),
            time=None if time is None else channel.time,
            inputs=None if inputs is None else channel.inputs.tolist(),
            outputs=None if outputs is None else channel.outputs.tolist(),
        )
        self.gain = channel.gain
        self.register_buffer("transfer", torch.tensor(channel.transfer, dtype=dtype))
        self.register_buffer("input_direction", torch.tensor(channel.source, dtype=dtype))
        is_read = torch.tensor(np.isin(np.arange(len(matrix)), channel.outputs))
        self.register_buffer("_is_read", is_read, persistent=False)
        self.register_buffer("response_scale", torch.ones(()))
        learned = readout == "learned"
        weight = np.zeros(len(matrix)) if learned else channel.sink
        self.weight = nn.Parameter(torch.tensor(weight, dtype=dtype), requires_grad=learned)
        self.bias = nn.Parameter(torch.zeros(()), requires_grad=learned)
        self._scores, self._labels = torchmetrics.CatMetric(), torchmetrics.CatMetric()

    @property
    def time(self) -> float:
        return self._channel.time

    @property
    def norm(self) -> float:
        return float(self.hparams["network"].norm())

    def expected_auc(self, trials: DetectionTrials) -> float:
        """The ROC AUC of the optimal readout on ``trials``, in closed form, under any noise."""
        self._check_size(trials.direction)
        pulse = trials.amplitude * trials.direction.double().numpy()
        return auc_of(self._channel.d_prime(pulse, trials._noise()))

    def forward(
        self,
        inputs: Tensor,
        noise: Tensor,
        inner: Tensor | None = None,
        deviations: Tensor | None = None,
    ) -> Tensor:
        """The detection statistic of each trial, from all of a batch but its labels."""
        weight: Tensor = self.weight
        if deviations is not None and self.hparams["readout"] == "optimal":
            weight = weight.new_tensor(self._channel.readout(Noise(*deviations[0].tolist())))
        return self._response(inputs, noise, inner) / self.response_scale @ weight + self.bias

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if not self.weight.requires_grad:
            raise ValueError("the optimal readout has nothing to learn; pass readout='learned'")
        return torch.optim.Adam(self.parameters(), lr=self.hparams["learning_rate"])

    def training_step(self, batch: list[Tensor], batch_index: int) -> Tensor:
        inputs, noise, labels, *inner = batch
        # Only the first step looks, since looking waits for the device.
        if self.global_step == 0 and not self.weight.any():
            # Gains span many decades; responses of unit size let one learning rate serve all.
            self.response_scale.fill_(self._response(inputs, noise, *inner[:1]).std().item() or 1.0)
        scores = self(inputs, noise, *inner)
        loss = nn.functional.binary_cross_entropy_with_logits(scores, labels.to(scores.dtype))
        self._log_train_loss(loss, len(labels))
        return loss

    def validation_step(self, batch: list[Tensor], batch_index: int) -> None:
        inputs, noise, labels, *inner = batch
        self._scores.update(self(inputs, noise, *inner))
        self._labels.update(labels)

    def test_step(self, batch: list[Tensor], batch_index: int) -> None:
        if not self.weight.any():
            raise ValueError("the readout is untrained; call Trainer.fit, or use readout='optimal'")
        self.validation_step(batch, batch_index)

    def predict_step(self, batch: list[Tensor], batch_index: int = 0) -> Tensor:
        """The detection statistic of each trial, with or without labels."""
        return self(*batch[:2], *batch[3:])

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

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_channel"}

    @cached_property
    def _channel(self) -> Channel:
        """Made again after unpickling, so that no pickle depends on a private class."""
        settings = map(self.hparams.get, ("time", "inputs", "outputs"))
        return Channel(to_dense(self.hparams["network"]), self.hparams["dynamics"], *settings)

    def _response(self, inputs: Tensor, noise: Tensor, inner: Tensor | None = None) -> Tensor:
        self._check_size(inputs)
        response = inputs @ self.transfer.T + noise * getattr(self, "_is_read", True)
        if inner is None:
            return response
        # The noise of all the steps adds up to one normal vector, so one draw stands for it.
        return response + inner @ inner.new_tensor(self._channel.inner_factor.T)

    def _check_size(self, inputs: Tensor) -> None:
        if inputs.shape[-1] != len(self.transfer):
            raise ValueError(
                f"the trials have {inputs.shape[-1]} units and the network {len(self.transfer)}; "
                "make them with DetectionTrials(detector.input_direction)"
            )

    def _log_auc(self, name: str) -> None:
        # torchmetrics would pass raw scores through a sigmoid, which makes large ones tie.
        ranks = self._scores.compute().unique(return_inverse=True)[1]
        labels = self._labels.compute().long()
        auc = torchmetrics.functional.auroc(ranks / len(ranks), labels, task="binary")
        self.log(name, auc, prog_bar=True, sync_dist=True)
        self._scores.reset()
        self._labels.reset()
