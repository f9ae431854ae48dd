"""Reaching: can a linear readout draw muscle activity from a network that is let go?

As in Hennequin et al. (2014) and Stroud et al. (2018), the linear network starts in one of its most
amplified states and gets no input, and its excitatory units are read. The noise and the scores are
our own.
"""

import os
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from torch_dagger._matrix import to_dense
from torch_dagger._support import non_negative
from torch_dagger.diagnostics import evoked_energy

from ._lightning import pl, warn_if_imported_too_late
from ._module import TaskModule
from .baselines import construct

__all__ = ["Reacher", "ReachingTrials", "motor_substrate"]

_STROUDS_MARGIN = 0.85


def motor_substrate(
    n: int = 200, density: float = 0.1, *, excitatory: float = 0.5, seed: int | None = None
) -> np.ndarray:
    """The random network from which Stroud et al. start; its excitatory units come first."""
    if not (0 < density <= 1 and 0 < excitatory < 1):
        raise ValueError(
            f"density must be in (0, 1] and excitatory in (0, 1), got {density} and {excitatory}"
        )
    present = np.random.default_rng(seed).random((n, n)) < density
    np.fill_diagonal(present, False)
    return present * np.where(np.arange(n) < round(excitatory * n), 1.054, -3.162)


class Reacher(TaskModule):
    """A fixed linear network, and a readout that one epoch of ``Trainer.fit`` solves for.

    It logs ``test_r2``, over all outputs together, and ``test_median_r2``, of the median output;
    likewise for ``val``.

    Args:
        network: a stable matrix, used as it is, or one of ``baselines.METHODS``. A method is
            applied to ``substrate`` with ``options``, among which ``margin`` is 0.85 by default.
        targets: an array of shape (reaches, steps, outputs), or the path of the public
            ``EMG.mat``. By default there is one reach, of 20 smooth curves drawn from ``seed``.
        substrate: by default ``motor_substrate(seed=seed)``.
        dynamics: ``"leaky"`` or ``"continuous"``.
        units: the indices of those that are read; by default, all whose output sums to above 0.
        duration: of a reach, in time constants; by default 3.5, and 2.5 for the curves.
        readout_noise: its standard deviation; by default 0.05, and for the curves 3% of the
            activity's.
        seed: also turns the top states at random, to give each reach its own.
    """

    _DEFINING = ("network", "dynamics", "duration")

    transfer: Tensor
    states: Tensor
    targets: Tensor
    units: Tensor

    def __init__(
        self,
        network: Any = "dagger",
        *,
        targets: Any = None,
        substrate: Any = None,
        dynamics: str = "leaky",
        units: Any = None,
        duration: float | None = None,
        readout_noise: float | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        if dynamics not in ("leaky", "continuous"):
            raise ValueError("a reach runs in continuous time; pass dynamics='leaky'")
        rng, made_up = np.random.default_rng([seed, 1]), targets is None
        targets = _curves(rng) if made_up else _checked_targets(targets)
        matrix, signed = _network_matrix(network, substrate, dynamics, seed, options)
        (reaches, steps, outputs), n = targets.shape, len(matrix)
        excitatory = signed.sum(axis=0) > signed.diagonal()
        units = np.arange(n)[excitatory if units is None else torch.as_tensor(units).cpu().numpy()]
        if not units.size or reaches > n:
            raise ValueError(
                f"a unit must be read, and each reach needs a state; got {units.size} of {n} units "
                f"to read and {reaches} reaches. Pass units, or fewer reaches"
            )
        duration = (2.5 if made_up else 3.5) if duration is None else duration
        step = non_negative("duration", duration) / steps
        self.energies, top = evoked_energy(matrix, dynamics=dynamics)
        rotation = np.linalg.qr(rng.standard_normal((reaches, reaches)))[0]
        for name, values in {
            "transfer": scipy.linalg.expm((matrix - np.eye(n) * (dynamics == "leaky")) * step),
            "states": np.sqrt(n) * rotation @ top[:reaches],
            "targets": targets,
        }.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.get_default_dtype()))
        self.register_buffer("units", torch.tensor(units))
        if readout_noise is None:
            readout_noise = 0.03 * self.activity(self.states).std().item() if made_up else 0.05
        self.readout_noise = non_negative("readout_noise", readout_noise)
        self.weight = nn.Parameter(torch.zeros(units.size + 1, outputs))  # the last row is the bias

        # A checkpoint keeps what was made, so loading reruns no method and opens no file.
        self.save_hyperparameters("dynamics", "seed", logger=False)
        self._make_hparams_plain()
        arrays = {"network": matrix, "targets": targets, "units": units}
        self.hparams.update({name: torch.from_numpy(values) for name, values in arrays.items()})
        self.hparams.update(duration=float(duration), readout_noise=self.readout_noise)
        self._moments: Any = 0.0
        self._scored: list[tuple[Tensor, Tensor]] = []

    def activity(self, states: Tensor) -> Tensor:
        """Of the units that are read: (trials, units of the network) to (trials, steps, units)."""
        path = [states]
        for _ in range(self.targets.shape[1] - 1):
            path.append(path[-1] @ self.transfer.T)
        return torch.stack(path, dim=1)[..., self.units]

    def forward(self, states: Tensor, noise: Tensor | float = 0.0) -> Tensor:
        """The outputs after release from ``states``; ``self.states`` has one for each reach."""
        return self._features(states, noise) @ self.weight

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # It moves nothing. With it Lightning counts steps, as max_steps and checkpoints need.
        return torch.optim.SGD([self.weight], lr=0)

    def on_train_epoch_start(self) -> None:
        self._moments = 0.0

    def training_step(self, batch: list[Tensor], batch_index: int) -> Tensor:
        states, noise, targets = batch
        with torch.autocast(self.device.type, enabled=False):
            features = self._features(states, noise)
        rows = torch.cat([features, targets], dim=2).flatten(0, 1).cpu().double()
        size = len(self.weight)
        self._moments = self._moments + self._summed_over_processes(rows[:, :size].T @ rows)
        with torch.no_grad():  # The least-squares readout of the epoch so far.
            self.weight.copy_(self._moments[:, :size].pinverse() @ self._moments[:, size:])
        loss = nn.functional.mse_loss(features @ self.weight, targets)
        self._log_train_loss(loss, len(states))
        return loss

    def validation_step(self, batch: list[Tensor], batch_index: int) -> None:
        self._scored.append((self(*batch[:2]).flatten(0, 1), batch[2].flatten(0, 1)))

    def test_step(self, batch: list[Tensor], batch_index: int) -> None:
        if not self.weight.any():
            raise ValueError("the readout is not fitted; call Trainer(max_epochs=1).fit first")
        self.validation_step(batch, batch_index)

    def predict_step(self, batch: list[Tensor], batch_index: int = 0) -> Tensor:
        """The outputs of each trial, with or without its targets."""
        return self(*batch[:2])

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _summed_over_processes(self, moments: Tensor) -> Tensor:
        if self.trainer.world_size == 1:
            return moments
        return self.trainer.strategy.reduce(moments.to(self.device), reduce_op="sum").cpu()

    def _features(self, states: Tensor, noise: Tensor | float) -> Tensor:
        return nn.functional.pad(self.activity(states) + noise, (0, 1), value=1.0)

    def _log_scores(self, stage: str) -> None:
        produced, wanted = (torch.cat(parts) for parts in zip(*self._scored, strict=True))
        self._scored.clear()
        error, spread = (produced - wanted).square().mean(dim=0), wanted.var(dim=0, correction=0)
        median = (error / spread)[spread > 0].quantile(0.5)
        scores = {"r2": 1 - error.sum() / spread.sum(), "median_r2": 1 - median}
        self.log_dict({f"{stage}_{name}": x for name, x in scores.items()}, sync_dist=True)


class ReachingTrials(pl.LightningDataModule):
    """The reaches of ``reacher`` in turn, as batches of ``(state, readout noise, targets)``.

    Each unit's start has noise of ``state_noise``. There are ``trials`` for training, and
    ``test_trials`` each for validation and for the test, drawn independently from ``seed``.
    """

    def __init__(
        self,
        reacher: Reacher,
        *,
        state_noise: float = 0.03,
        trials: int = 80,
        test_trials: int = 32,
        batch_size: int = 80,
        seed: int = 0,
    ) -> None:
        super().__init__()
        warn_if_imported_too_late()
        self.states, self.targets = reacher.states.cpu(), reacher.targets.cpu()
        if min(trials, test_trials) < len(self.states):
            raise ValueError(f"trials and test_trials must cover the {len(self.states)} reaches")
        self.state_noise = non_negative("state_noise", state_noise)
        self.readout_noise, self.units_read = reacher.readout_noise, len(reacher.units)
        self.trials, self.test_trials = trials, test_trials
        self.batch_size, self.seed = batch_size, seed

    def train_dataloader(self) -> DataLoader:
        return self._loader(0, self.trials)

    def val_dataloader(self) -> DataLoader:
        return self._loader(1, self.test_trials)

    def test_dataloader(self) -> DataLoader:
        return self._loader(2, self.test_trials)

    def predict_dataloader(self) -> DataLoader:
        return self.test_dataloader()

    def _loader(self, split: int, count: int) -> DataLoader:
        rng = np.random.default_rng([self.seed, 2, split])
        reaches = (np.arange(count) % len(self.states)).tolist()
        states, targets = self.states[reaches], self.targets[reaches]
        before, after = (
            torch.from_numpy(rng.standard_normal(shape)).to(states.dtype)
            for shape in (states.shape, (*targets.shape[:2], self.units_read))
        )
        trials = states + self.state_noise * before, self.readout_noise * after, targets
        return DataLoader(TensorDataset(*trials), batch_size=self.batch_size)


def _curves(rng: np.random.Generator) -> np.ndarray:
    """Draws of a Gaussian process over 500 ms, which rise from 0 as a muscle's activity does."""
    times = np.linspace(0, 500, 100)[:, None]
    covariance = np.exp(-(((times - times.T) / 30) ** 2) / 2) + 1e-9 * np.eye(100)
    draws = np.linalg.cholesky(covariance) @ rng.standard_normal((100, 20))
    return (draws * times / 440 * np.exp(-times / 440))[None]


def _checked_targets(targets: Any) -> np.ndarray:
    if isinstance(targets, str | os.PathLike):
        recorded = scipy.io.loadmat(os.fspath(targets), variable_names=["all_EMG"]).get("all_EMG")
        if recorded is None:
            raise ValueError(f"{targets} has no variable all_EMG; pass the targets as an array")
        targets = recorded[:, 500::28].T
        targets = targets / np.ptp(targets, axis=(0, 1))
    array = np.array(targets.tolist() if isinstance(targets, Tensor) else targets, dtype=float)
    if array.ndim != 3 or not np.isfinite(array).all() or not array.std(axis=(0, 1)).any():
        raise ValueError(
            "targets must be finite, not constant, and of shape (reaches, steps, outputs); "
            f"got shape {array.shape}"
        )
    return array


def _network_matrix(
    network: Any, substrate: Any, dynamics: str, seed: int, options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The network, and the matrix whose signs say which of its units are excitatory."""
    if not isinstance(network, str):
        if substrate is not None or options:
            raise TypeError(
                f"a matrix is used as it is, so {next(iter(options), 'substrate')} has no effect; "
                "to change it first, use Reacher('dagger', substrate=matrix, ...)"
            )
        matrix = to_dense(network)
        return matrix, matrix
    if substrate is None:
        substrate = motor_substrate(seed=seed) - np.eye(200) * (dynamics == "continuous")
    options = {"margin": _STROUDS_MARGIN, **options}
    matrix = construct(network, substrate, dynamics=dynamics, seed=seed, **options)
    return matrix, to_dense(substrate)
