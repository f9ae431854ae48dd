"""What is known of the cell around one recurrent weight."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .._rate import RateRNN
from ._stored_weight import StoredWeight

# In torch's order of blocks: 1 for a gate that has to be open, and −1 for one that has to be shut,
# for the cell to be h ← tanh(U x + W h) in the block marked 0.
_GATES = {(nn.LSTM, nn.LSTMCell): (1, -1, 0, 1), (nn.GRU, nn.GRUCell): (1, -1, 0)}
_UNBOUNDED = ("relu", "elu", "modrelu", "identity")
_FEWEST_STEPS = 16  # Below this, the rates are already those of an ordinary network.

Values = list[tuple[StoredWeight, Tensor]]  # what to write where


class Signal(NamedTuple):
    """All that is kept of an example: what one cell receives."""

    size: float  # the root mean square of the Euclidean norm of the input at one step
    length: int  # the steps over which the signal has to last
    whitening: Tensor | None = None  # takes the correlation out of the channels, and keeps the size


@dataclass(frozen=True)
class Cell:
    recurrent: StoredWeight
    input: StoredWeight | None
    biases: list[StoredWeight]
    gates: tuple[int, ...] | None  # None if there are several blocks, of unknown roles
    activation: str
    step_fraction: float  # of the state that one step replaces: dt / τ in a rate network
    signal: Signal | None

    @classmethod
    def around(cls, recurrent: StoredWeight, signal: Signal | None = None) -> "Cell":
        owner, name = recurrent.owner, recurrent.name
        rows, n = recurrent.read().shape
        gates = next((roles for kinds, roles in _GATES.items() if isinstance(owner, kinds)), None)
        activation = "tanh" if gates else _activation_of(owner)
        gates = gates or ((0,) if rows == n else None)

        def beside(*names: str) -> list[StoredWeight]:
            found = (StoredWeight(owner, key, recurrent.transposed) for key in names if key != name)
            return [each for each in found if gates and each.tensor is not None]

        inputs = beside(name.replace("weight_hh", "weight_ih"))
        biases = beside(*(name.replace("weight_hh", f"bias_{x}h") for x in "ih"), "bias")
        if isinstance(owner, RateRNN):
            fraction = min(1.0, float(torch.as_tensor(owner.dt / owner.tau).detach().max()))
        else:  # Gates without biases stay half open.
            fraction = 0.5 if gates and any(gates) and not biases else 1.0
        feed = inputs[0] if inputs else None
        return cls(recurrent, feed, biases, gates, activation, fraction, signal)

    @property
    def is_gated(self) -> bool:
        return self.gates is not None and any(self.gates)

    @property
    def is_unbounded(self) -> bool:
        """Whether a state of any size passes undistorted. A tanh passes only small ones."""
        return self.activation in _UNBOUNDED

    @property
    def reads_a_layer(self) -> bool:
        """Whether the input is the state of another layer."""
        return isinstance(self.recurrent.owner, nn.RNNBase) and "_l0" not in self.recurrent.name

    def steps(self, length: int) -> float:
        """How often the state is replaced while a signal lasts."""
        return max(_FEWEST_STEPS, self.step_fraction * length)

    def bias_values(self, total: Tensor) -> Values:
        """Biases that add up to ``total``. Torch's cells have two, and the first takes it all."""
        return [
            (bias, total if place == 0 and self.is_gated else torch.zeros_like(bias.tensor))
            for place, bias in enumerate(self.biases)
        ]

    def unknown(self) -> str:
        """What could not be recognised, in words."""
        if not self.gates:
            return "its gates, input weights and biases"
        parts = [] if self.input else ["its input weights"]
        if self.activation not in ("tanh", *_UNBOUNDED):
            parts.append("its activation, which is taken for a tanh")
        return " and ".join(parts)


def _activation_of(owner: nn.Module) -> str:
    given = getattr(owner, "nonlinearity", getattr(owner, "activation", ""))
    name = given if isinstance(given, str) else getattr(given, "__name__", type(given).__name__)
    return name.lower()
