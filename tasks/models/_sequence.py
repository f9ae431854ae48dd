"""The Lightning module: a recurrent network, a linear readout and how to train them."""

from typing import Any, Literal

from torch import Tensor, nn

from .._module import RESTORING, TaskModule
from ..data import _objectives
from ..data._base import Batch, check_at_least
from ..data._objectives import METRICS, Objective
from ._inits import Init
from ._network import Cell, build_network
from ._nnrnn import NonNormalRNN
from ._optimizer import make_optimizer, trapezoid
from ._patterns import as_tensor, dale_pattern, signed_pattern
from ._recurrence import Activation

FORMAT_KEY, FORMAT_VERSION = "torch_dagger_tasks_version", 1


class SequenceModel(TaskModule):
    """A one-layer recurrent network with a linear readout, for any ``SequenceTask``.

    Args:
        input_size: The task's ``input_size``.
        output_size: The task's ``output_size``.
        objective: The task's ``objective``.
        hidden_size: Number of units.
        cell: A plain "rnn", a leaky "rate" network, "nnrnn", an RNN held "orthogonal", or torch's
            "lstm" or "gru".
        init: The initial recurrent matrix. An nnRNN starts from its Schur form.
        init_options: For the ring and the DAGGER inits, their keyword arguments, such as beta.
            Otherwise radius, or a chain's forward and back weights.
        length: With the ring, the number of steps over which a signal has to last. The whole cell
            is then started by ``dagger_module_`` and trained by ``parameter_groups``, which take
            the place of input_scale and recurrent_rate.
        activation: The nonlinearity. A gated cell ignores it.
        align_input: Set the input weights with ``align_input_``. Otherwise they are Gaussian,
            or for a chain they feed its first units.
        input_scale: The length of each input's weights or, if aligned, of its peak response.
        density: If given, train under a random Dale's-law pattern with this share of edges.
        pattern: Or train under the signs and zeros of this matrix, such as a connectome. If it
            has no negative entries, its inhibitory units are drawn at random.
        excitatory: The share of excitatory units, where they are drawn.
        dt: A rate network's step, in time constants.
        optimizer: Adam or RMSprop.
        learning_rate: The optimiser's rate.
        recurrent_rate: The rate of the recurrent weights and of their bias, as a multiple of
            learning_rate. Long delays need 0.01 or less.
        rotation_rate: The rate of the orthogonal factor in "nnrnn" and "orthogonal", as a
            multiple of the recurrent weights' rate.
        schedule: "trapezoid" warms up for the first tenth of the run and falls to zero over the
            second half.
    """

    _DEFINING = ("objective", "cell", "activation", "dt")

    def __init__(
        self,
        input_size: int,
        output_size: int,
        objective: Objective,
        *,
        hidden_size: int = 64,
        cell: Cell = "rnn",
        init: Init = "default",
        init_options: dict[str, Any] | None = None,
        length: int | None = None,
        activation: Activation = "modrelu",
        align_input: bool = False,
        input_scale: float = 0.9,
        density: float | None = None,
        pattern: Any = None,
        excitatory: float = 0.8,
        dt: float = 0.5,
        optimizer: Literal["adam", "rmsprop"] = "adam",
        learning_rate: float = 1e-3,
        recurrent_rate: float = 1.0,
        rotation_rate: float = 0.1,
        schedule: Literal["constant", "trapezoid"] = "constant",
    ) -> None:
        super().__init__()
        pattern = None if pattern is None else as_tensor(pattern)
        self.save_hyperparameters()
        self._make_hparams_plain()
        check_at_least(1, input_size=input_size, output_size=output_size, hidden_size=hidden_size)
        check_at_least(0, input_scale=input_scale, learning_rate=learning_rate)
        check_at_least(0, recurrent_rate=recurrent_rate, rotation_rate=rotation_rate)
        for name, value, choices in (
            ("objective", objective, tuple(METRICS)),
            ("optimizer", optimizer, ("adam", "rmsprop")),
            ("schedule", schedule, ("constant", "trapezoid")),
        ):
            if value not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {value!r}")
        self.objective = objective
        # Drawn first, so that models with one seed share their pattern and their readout.
        if pattern is not None and density is not None:
            raise ValueError("give only one of pattern and density")
        if pattern is not None:
            pattern = signed_pattern(pattern, hidden_size, excitatory)
        elif density is not None:
            pattern = dale_pattern(hidden_size, density, excitatory)
        self.readout = nn.Linear(hidden_size, output_size)
        self.network = build_network(
            input_size,
            hidden_size,
            pattern=pattern,
            initialize=not RESTORING.get(),
            cell=cell,
            init=init,
            init_options=init_options or {},
            activation=activation,
            align_input=align_input,
            input_scale=input_scale,
            dt=dt,
            length=length,
        )

    def forward(self, inputs: Tensor) -> Tensor:
        states = self.network(inputs)[0]
        if not _objectives.reads_every_step(self.objective):
            return self.readout(states[:, -1])
        # The states lie time first in memory, and reading them so saves a copy.
        return self.readout(states.transpose(0, 1)).transpose(0, 1)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        inputs, targets = batch
        loss = _objectives.loss(self.objective, self(inputs), targets)
        self._log_train_loss(loss, len(inputs))
        return self._penalised(loss)

    def _penalised(self, loss: Tensor) -> Tensor:
        return loss + self.network.penalty() if isinstance(self.network, NonNormalRNN) else loss

    def validation_step(self, batch: Batch, index: int) -> None:
        self._evaluate("val", *batch)

    def test_step(self, batch: Batch, index: int) -> None:
        self._evaluate("test", *batch)

    def predict_step(self, batch: Batch | Tensor, index: int = 0) -> Tensor:
        """The outputs for a batch of inputs, with or without targets."""
        return self(batch if isinstance(batch, Tensor) else batch[0])

    def _evaluate(self, split: str, inputs: Tensor, targets: Tensor) -> None:
        outputs = self(inputs)
        loss = _objectives.loss(self.objective, outputs, targets)
        metric = _objectives.metric(self.objective, outputs, targets)
        figures = {f"{split}_loss": loss, f"{split}_{METRICS[self.objective]}": metric}
        self.log_dict(figures, prog_bar=True, batch_size=len(inputs), sync_dist=True)

    def configure_optimizers(self) -> Any:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.device.type == "cpu" and self.trainer.precision == "32-true"
        optimizer = make_optimizer(self, self.hparams, fused=fused)
        if self.hparams["schedule"] == "constant":
            return optimizer
        steps = float(self.trainer.estimated_stepping_batches)
        if not 0 < steps < float("inf"):
            raise ValueError("schedule='trapezoid' needs the trainer's max_steps or max_epochs")
        return [optimizer], [{"scheduler": trapezoid(optimizer, steps), "interval": "step"}]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[FORMAT_KEY] = FORMAT_VERSION

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get(FORMAT_KEY, FORMAT_VERSION) > FORMAT_VERSION:
            raise ValueError(
                f"the checkpoint has format version {checkpoint[FORMAT_KEY]}, and this release "
                f"reads up to {FORMAT_VERSION}; upgrade torch-dagger"
            )
        super().on_load_checkpoint(checkpoint)
