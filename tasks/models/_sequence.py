"""A ``SequenceLearner`` that is built from settings, and so can be rebuilt from its checkpoint."""

from collections.abc import Callable
from typing import Any, Literal

from torch import Tensor, nn
from torch.optim import Optimizer

from torch_dagger._support import non_negative, whole_number

from .._module import RESTORING
from ..data._objectives import METRICS, Objective
from ._learner import OPTIMIZER_KEY, SequenceLearner
from ._network import DEFAULT_INPUT_SCALE, Cell, Init, Recipe, build_network
from ._nnrnn import NonNormalRNN
from ._optimizer import OPTIMIZERS, learning_rate_groups, set_learning_rates, trapezoid
from ._patterns import as_tensor, dale_pattern, signed_pattern
from ._recurrence import Activation

_LEARNING_RATES = ("learning_rate", "recurrent_rate", "rotation_rate", "schedule", "length")


class SequenceModel(SequenceLearner):
    """A ready-made ``SequenceLearner``: one recurrent layer and a linear readout.

    Args:
        input_size: The task's ``input_size``.
        output_size: The task's ``output_size``.
        objective: The task's ``objective``.
        hidden_size: Number of units.
        cell: A plain "rnn", a leaky "rate" network, "nnrnn", an RNN held "orthogonal", or torch's
            "lstm" or "gru".
        init: The initial recurrent matrix. An nnRNN starts from its Schur form.
        init_options: For the ring and the DAGGER inits, their keyword arguments, such as beta.
            Most inits take radius, the spectral radius to scale to, and a chain takes its forward
            and back weights.
        length: For the ring or the chrono init, the number of steps over which a signal has to
            last. A ring's whole cell is then set by ``dagger_module_`` and trained by
            ``parameter_groups``, which take the place of input_scale and recurrent_rate.
        example: With init="dagger", a batch of inputs such as ``task.example()``, from which
            ``dagger_module_`` sets up the whole cell. It is not kept.
        activation: The nonlinearity. A gated cell ignores it.
        align_input: Set the input weights with ``align_input_``. Otherwise they are Gaussian,
            or for a chain they feed its first units.
        input_scale: The length of each input's weights or, if aligned, of its peak response.
            A gated cell, or one with an example, keeps its input weights, times input_scale / 0.9.
        density: If given, train under a random Dale's-law pattern with this share of edges.
        pattern: Or train under the signs and zeros of this matrix, such as a connectome. If it
            has no negative entries, its inhibitory units are drawn at random.
        excitatory: The share of excitatory units, where they are drawn.
        dt: A rate network's step, in time constants.
        optimizer: Adam or RMSprop.
        learning_rate: The optimiser's learning rate.
        recurrent_rate: The learning rate of the recurrent weights and of their bias, as a multiple
            of learning_rate. Long delays need 0.01 or less.
        rotation_rate: The learning rate of the orthogonal factor in "nnrnn" and "orthogonal", as a
            multiple of the recurrent weights'.
        schedule: "trapezoid" warms up for the first tenth of the run and falls to zero over the
            second half.
        modulus_penalty: nnRNN's δ, which draws the moduli of its eigenvalues to 1.
        triangle_decay: nnRNN's weight decay on the triangular part of its Schur form.
    """

    _DEFINING = ("objective", "cell", "activation", "dt")
    _has_new_learning_rates = False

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
        example: Any = None,
        activation: Activation = "modrelu",
        align_input: bool = False,
        input_scale: float = DEFAULT_INPUT_SCALE,
        density: float | None = None,
        pattern: Any = None,
        excitatory: float = 0.8,
        dt: float = 0.5,
        optimizer: Literal["adam", "rmsprop"] = "adam",
        learning_rate: float = 1e-3,
        recurrent_rate: float = 1.0,
        rotation_rate: float = 0.1,
        schedule: Literal["constant", "trapezoid"] = "constant",
        modulus_penalty: float = 1e-4,
        triangle_decay: float = 1e-6,
    ) -> None:
        whole_number("input_size", input_size)
        whole_number("output_size", output_size)
        whole_number("hidden_size", hidden_size)
        non_negative("input_scale", input_scale)
        non_negative("learning_rate", learning_rate)
        non_negative("recurrent_rate", recurrent_rate)
        non_negative("rotation_rate", rotation_rate)
        non_negative("modulus_penalty", modulus_penalty)
        non_negative("triangle_decay", triangle_decay)
        for name, value, choices in (
            ("objective", objective, tuple(METRICS)),
            ("optimizer", optimizer, tuple(OPTIMIZERS)),
            ("schedule", schedule, ("constant", "trapezoid")),
        ):
            if value not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {value!r}")
        if pattern is not None and density is not None:
            raise ValueError("give only one of pattern and density")
        # Drawn first, so that models with one seed share their pattern and their readout.
        signed = None if density is None else dale_pattern(hidden_size, density, excitatory)
        if pattern is not None:
            pattern = as_tensor(pattern)
            signed = signed_pattern(pattern, hidden_size, excitatory)
        readout = nn.Linear(hidden_size, output_size)
        recipe = Recipe(
            input_size=input_size,
            hidden_size=hidden_size,
            cell=cell,
            init=init,
            options=dict(init_options or {}),
            activation=activation,
            align_input=align_input,
            input_scale=input_scale,
            pattern=signed,
            dt=dt,
            length=length,
            example=example,
        )
        network = build_network(recipe, initialize=not RESTORING.get())
        super().__init__(network, readout, objective, batch_first=True)
        self.save_hyperparameters(ignore="example")
        self._make_hparams_plain()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get("hyper_parameters", {})
        if stored.get("optimizer") in OPTIMIZERS:  # Earlier releases name it nowhere else.
            checkpoint.setdefault(OPTIMIZER_KEY, OPTIMIZERS[stored["optimizer"]].__name__)
        super().on_load_checkpoint(checkpoint)
        if not (self._is_resuming() and checkpoint.get("optimizer_states")):
            return
        changed = [
            key for key in _LEARNING_RATES if key in stored and stored[key] != self.hparams[key]
        ]
        groups = checkpoint["optimizer_states"][0]["param_groups"]
        if changed and len(groups) != len(learning_rate_groups(self, self.hparams)):
            raise ValueError(
                f"the new {' and '.join(changed)} would regroup the parameters, so the stored "
                "optimiser cannot resume; keep it, or start a new fit from load_from_checkpoint"
            )
        self._has_new_learning_rates = bool(changed)

    def on_train_start(self) -> None:
        if self._has_new_learning_rates:  # Lightning has just restored the old ones.
            self._has_new_learning_rates = False
            rates = [group["lr"] for group in learning_rate_groups(self, self.hparams)]
            schedule: Any = self.lr_schedulers()
            set_learning_rates(self.trainer.optimizers[0], schedule, rates, self.global_step)

    def _make_optimizer(self) -> Optimizer:
        name, rate = self.hparams["optimizer"], self.hparams["learning_rate"]
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        is_plain = self._trainer is None or self.trainer.precision == "32-true"
        fused = {"fused": True} if name == "adam" and is_plain and self.device.type == "cpu" else {}
        return OPTIMIZERS[name](learning_rate_groups(self, self.hparams), lr=rate, **fused)

    def _make_scheduler(self, optimizer: Optimizer, count_steps: Callable[[], float]) -> Any:
        if self.hparams["schedule"] == "constant":
            return None
        if not 0 < (steps := float(count_steps())) < float("inf"):
            raise ValueError("schedule='trapezoid' needs the trainer's max_steps or max_epochs")
        return trapezoid(optimizer, steps)

    def _penalised(self, loss: Tensor) -> Tensor:
        if not isinstance(self.network, NonNormalRNN) or "modulus_penalty" not in self.hparams:
            return super()._penalised(loss)
        weights = self.hparams["modulus_penalty"], self.hparams["triangle_decay"]
        return loss + self.network.penalty(*weights)
