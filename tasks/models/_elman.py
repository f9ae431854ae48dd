"""One-layer Elman networks with activations that ``nn.RNN`` lacks."""

import torch
from torch import Tensor, nn

from ._recurrence import ACTIVATIONS, Activation, recur


class ElmanBase(nn.Module):
    """h ← φ(U x + W h), batch first. A subclass supplies W as ``weight_hh``."""

    batch_first = True
    weight_hh: Tensor

    def __init__(self, input_size: int, hidden_size: int, activation: Activation) -> None:
        super().__init__()
        if activation not in ACTIVATIONS:
            raise ValueError(f"activation must be one of {list(ACTIVATIONS)}, got {activation!r}")
        if min(input_size, hidden_size) < 1:
            raise ValueError(f"sizes must be positive, got {input_size} and {hidden_size}")
        self.input_size, self.hidden_size, self.activation = input_size, hidden_size, activation
        self.weight_ih = nn.Parameter(torch.empty(hidden_size, input_size))
        self.bias = nn.Parameter(torch.empty(hidden_size))
        self._reset_input()

    def _reset_input(self) -> None:
        self._torch_default_(self.weight_ih)
        if self.activation == "modrelu":
            nn.init.uniform_(self.bias, -0.01, 0.01)
        else:
            nn.init.zeros_(self.bias)

    def _torch_default_(self, weight: Tensor) -> Tensor:
        bound = self.hidden_size**-0.5
        return nn.init.uniform_(weight, -bound, bound)

    def forward(self, inputs: Tensor, hx: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return every state (batch, time, units) and the last (1, batch, units)."""
        if not torch.jit.is_tracing() and (
            inputs.ndim != 3 or inputs.shape[1] == 0 or inputs.shape[2] != self.input_size
        ):
            raise ValueError(
                f"inputs must be shaped (batch, time > 0, {self.input_size}), "
                f"got {tuple(inputs.shape)}"
            )
        drive = nn.functional.linear(inputs.transpose(0, 1).contiguous(), self.weight_ih)
        start = drive.new_zeros(drive.shape[1:]) if hx is None else hx[0]
        states = recur(drive, start, self.weight_hh, self.bias, self.activation)
        return states.transpose(0, 1), states[-1:]


class ElmanRNN(ElmanBase):
    """A one-layer, batch-first ``nn.RNN`` with tanh, ReLU, ELU or modReLU.

    The weights are drawn as torch draws them. The one bias starts at zero, or for modReLU in
    U(−0.01, 0.01).
    """

    def __init__(
        self, input_size: int, hidden_size: int, *, activation: Activation = "modrelu"
    ) -> None:
        super().__init__(input_size, hidden_size, activation)
        self.weight_hh = nn.Parameter(self._torch_default_(torch.empty(hidden_size, hidden_size)))

    def reset_parameters(self) -> None:
        """Draw the weights again."""
        self._reset_input()
        self._torch_default_(self.weight_hh)
