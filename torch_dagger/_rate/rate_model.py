"""The leaky rate model, whichever way its weights are stored."""

import math
from collections.abc import Callable
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from .._matrix.convert import to_edges
from .._matrix.edges import Edges
from .._support import non_negative, warn_caller

_ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {
    "tanh": nn.Tanh,
    "relu": nn.ReLU,
    "softplus": nn.Softplus,
    "sigmoid": nn.Sigmoid,
    "linear": nn.Identity,
}


class RateModel(nn.Module):
    """The time loop and the shapes of ``nn.RNN``. A subclass holds the weights."""

    dynamics = "leaky"
    weight_ih: nn.Parameter
    bias: nn.Parameter
    tau: float | Tensor
    # The first release's pickles have neither.
    noise: float = 0.0
    _given_taus: list[float] | None = None

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        tau: Any,
        dt: float,
        noise: float,
        activation: str | Callable[[Tensor], Tensor],
        batch_first: bool,
        device: torch.device | str | None,
        dtype: torch.dtype | None,
    ) -> None:
        super().__init__()
        check_positive(Integral, input_size=input_size, hidden_size=hidden_size)
        check_positive(Real, dt=dt)
        self.input_size, self.hidden_size = int(input_size), int(hidden_size)
        self.dt, self.noise = float(dt), non_negative("noise", noise)
        if np.ndim(tau):
            self._given_taus = _one_tau_each(tau, self.hidden_size)
            self.register_buffer("tau", torch.empty(hidden_size, device=device, dtype=dtype))
        else:
            check_positive(Real, tau=tau)
            self.tau = float(tau)
        self.activation = _get_activation(activation)
        self.batch_first = batch_first

    @torch.no_grad()
    def reset_parameters(self) -> None:
        bound = 1 / math.sqrt(self.input_size)
        self.weight_ih.uniform_(-bound, bound)
        self.bias.zero_()
        if isinstance(self.tau, Tensor) and self._given_taus:
            self.tau.copy_(self.tau.new_tensor(self._given_taus))

    def forward(self, input: Tensor | PackedSequence, hx: Tensor | None = None) -> Any:
        """Return the rates at every step and the last state, in the shapes of ``nn.RNN``."""
        if isinstance(input, PackedSequence):
            return self._forward_packed(input, hx)
        if input.dim() not in (2, 3):
            raise ValueError(f"input must have 2 or 3 dimensions, got shape {tuple(input.shape)}")
        time_axis = 1 if self.batch_first and input.dim() == 3 else 0
        if input.shape[time_axis] == 0:
            raise ValueError("input must have at least one time step")
        drive = self._drive(input.movedim(time_axis, 0))
        rates, last = self._run(self._initial_state(hx, *drive.shape[1:-1]), drive)
        return rates.movedim(0, time_axis).contiguous(), last.unsqueeze(0)

    def _forward_packed(
        self, input: PackedSequence, hx: Tensor | None
    ) -> tuple[PackedSequence, Tensor]:
        sizes = input.batch_sizes.tolist()
        state = self._initial_state(hx, sizes[0])
        if input.sorted_indices is not None:
            state = state[input.sorted_indices]
        stretches = [(len(list(steps)), size) for size, steps in groupby(sizes)]
        drives = self._drive(input.data).split([steps * size for steps, size in stretches])
        rates, finished = [], []
        for (steps, size), drive in zip(stretches, drives, strict=True):
            finished.append(state[size:])
            more, state = self._run(state[:size], drive.unflatten(0, (steps, size)))
            rates.append(more.flatten(0, 1))
        last = torch.cat([state, *reversed(finished)])
        if input.unsorted_indices is not None:
            last = last[input.unsorted_indices]
        return input._replace(data=torch.cat(rates)), last.unsqueeze(0)

    def _initial_state(self, hx: Tensor | None, *batch: int) -> Tensor:
        shape = (*batch, self.hidden_size)
        if hx is None:
            return self.weight_ih.new_zeros(shape)
        if hx.shape != (1, *shape):
            raise ValueError(f"hx must have shape {(1, *shape)}, got {tuple(hx.shape)}")
        return hx[0]

    def _drive(self, input: Tensor) -> Tensor:
        """The input, with whatever is best done to all its steps at once."""
        if input.shape[-1] != self.input_size:
            raise ValueError(f"input must have {self.input_size} channels, got {input.shape[-1]}")
        return input

    def _run(self, state: Tensor, drives: Tensor) -> tuple[Tensor, Tensor]:
        """The rates to return for each step, and the last state."""
        raise NotImplementedError

    def _integrate(
        self,
        state: Tensor,
        drives: Tensor,
        currents: Callable[[Tensor, Tensor], Tensor],
        read: Callable[[Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """``_run`` by autograd, given W h + U x + b and what to return of a state."""
        share, rates = self.dt / self.tau, []
        if isinstance(share, Tensor):
            share = share.to(state.dtype)
        for drive in drives.unbind():
            current = currents(state, drive)
            if self.noise:
                # Units first, as the sparse model's state lies in memory.
                draws = torch.randn(state.shape[::-1], dtype=state.dtype, device=state.device)
                current = current + self.noise * (2 / share) ** 0.5 * draws.t()
            # Under autocast the state keeps its own precision, or small steps would be lost.
            state = torch.lerp(state, self.activation(current).to(state.dtype), share)
            rates.append(read(state))
        return torch.stack(rates), state

    def extra_repr(self) -> str:
        tau = "per unit" if isinstance(self.tau, Tensor) else f"{self.tau:g}"
        text = f"{self.input_size}, {self.hidden_size}, tau={tau}, dt={self.dt:g}"
        text += f", noise={self.noise:g}" if self.noise else ""
        return text + (", batch_first=True" if self.batch_first else "")


def synapses_of(matrix: Any) -> Edges:
    edges = to_edges(matrix)
    if np.all(edges.diagonal == -1):
        warn_caller(
            "the matrix has −1 all along its diagonal, which looks like a leak, and the rate model "
            "adds its own; for the system dx/dt = A x, pass A + I"
        )
    return edges


def stored_as(weights: np.ndarray, dtype: torch.dtype) -> Tensor:
    exact = torch.from_numpy(weights)
    rounded = exact.to(dtype)
    if not rounded.isfinite().all() or rounded.count_nonzero() != exact.count_nonzero():
        raise ValueError(
            f"the matrix has weights too large or too small for {dtype}; "
            "rescale it, or pass dtype=torch.float64"
        )
    return rounded


def check_positive(kind: type, **values: Any) -> None:
    noun = "integer" if kind is Integral else "number"
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, kind):
            raise TypeError(f"{name} must be a positive {noun}, got {value!r}")
        if not 0 < value < math.inf:  # type: ignore[operator]
            raise ValueError(f"{name} must be a positive {noun}, got {value!r}")


def _one_tau_each(tau: Any, units: int) -> list[float]:
    if isinstance(tau, Tensor) and tau.requires_grad:
        raise ValueError(
            "tau is copied, so no gradient would reach this one; pass tau.detach(), and to train "
            "the time constants set rnn.tau = torch.nn.Parameter(rnn.tau) afterwards"
        )
    taus = np.array(tau.tolist() if isinstance(tau, Tensor) else tau)
    if taus.shape != (units,):
        raise ValueError(
            f"tau must be one number, or one for each of the {units} units; got shape {taus.shape}"
        )
    if taus.dtype.kind not in "fiu" or not (np.isfinite(taus) & (taus > 0)).all():
        raise ValueError("every unit's tau must be a positive number")
    return taus.tolist()


def _get_activation(activation: str | Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    if isinstance(activation, type):
        raise TypeError(f"activation must be an instance: pass {activation.__name__}()")
    if callable(activation):
        return activation
    if activation not in _ACTIVATIONS:
        raise ValueError(
            f"activation must be a callable or one of {', '.join(_ACTIVATIONS)}, got {activation!r}"
        )
    return _ACTIVATIONS[activation]()
