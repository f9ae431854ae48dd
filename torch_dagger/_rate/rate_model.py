"""The leaky rate model, whichever way its weights are stored."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from .._matrix.pathway import checked_units
from .._support import non_negative, positive, warn_caller, whole_number
from .._support.eager import is_eager
from .._support.optimizer_steps import watch_steps
from .activations import get_activation
from .contraction_checks import check_activation, check_step_length

_OVERFLOWED = (
    "the firing rates hold Inf or NaN, so unless the input does too the network is unstable; for "
    "raw synapse counts use dagger(matrix, dynamics='leaky').matrix, or normalize_rows=True"
)
_LEAST_TAU = 1 + 1e-6  # in steps; above 1 even in float32


class RateModel(nn.Module):
    """The time loop and the shapes of ``nn.RNN``. A subclass holds the weights."""

    dynamics = "leaky"
    weight_ih: nn.Parameter
    bias: nn.Parameter
    tau: float | Tensor
    # Older pickles lack these.
    noise: float = 0.0
    _given_taus: list[float] | None = None
    _checked_for_overflow = False
    _contracts = False  # True for as long as the weights are kept contracting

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
        self.input_size = whole_number("input_size", input_size)
        self.hidden_size = whole_number("hidden_size", hidden_size)
        self.dt, self.noise = positive("dt", dt), non_negative("noise", noise)
        if np.ndim(tau):
            self._given_taus = _one_tau_each(tau, self.hidden_size)
            self.register_buffer("tau", torch.empty(self.hidden_size, device=device, dtype=dtype))
        else:
            self.tau = positive("tau", tau)
        self.activation = get_activation(activation)
        self.batch_first = batch_first

    @torch.no_grad()
    def reset_parameters(self) -> None:
        bound = 1 / math.sqrt(self.input_size)
        self.weight_ih.uniform_(-bound, bound)
        self.bias.zero_()
        if isinstance(self.tau, Tensor) and self._given_taus:
            self.tau.copy_(self.tau.new_tensor(self._given_taus))

    def forward(
        self, input: Tensor | PackedSequence, hx: Tensor | None = None, silence: Any = None
    ) -> Any:
        """Return the rates at every step and the last state, in the shapes of ``nn.RNN``.

        The units in ``silence`` have a rate of 0 throughout, as if deleted. Give indices, a boolean
        for each unit, or a row of booleans for each batch entry.
        """
        if isinstance(input, PackedSequence):
            return self._forward_packed(input, hx, silence)
        if not isinstance(input, Tensor):
            raise self._conversion_error("input", type(input).__name__)
        if input.dim() not in (2, 3):
            raise ValueError(f"input must have 2 or 3 dimensions, got shape {tuple(input.shape)}")
        time_axis = 1 if self.batch_first and input.dim() == 3 else 0
        if input.shape[time_axis] == 0:
            raise ValueError("input must have at least one time step")
        drive = self._drive(input.movedim(time_axis, 0))
        rates, last = self._run(drive, *self._start(hx, silence, *drive.shape[1:-1]))
        self._warn_of_overflow(last)
        return rates.movedim(0, time_axis).contiguous(), last.unsqueeze(0)

    def _forward_packed(
        self, input: PackedSequence, hx: Tensor | None, silence: Any
    ) -> tuple[PackedSequence, Tensor]:
        sizes = input.batch_sizes.tolist()
        state, silent = self._start(hx, silence, sizes[0])
        if (order := input.sorted_indices) is not None:
            state, silent = state[order], None if silent is None else silent[order]
        stretches = [(len(list(steps)), size) for size, steps in groupby(sizes)]
        drives = self._drive(input.data).split([steps * size for steps, size in stretches])
        rates, finished = [], []
        for (steps, size), drive in zip(stretches, drives, strict=True):
            finished.append(state[size:])
            silent = None if silent is None else silent[:size]
            more, state = self._run(drive.unflatten(0, (steps, size)), state[:size], silent)
            rates.append(more.flatten(0, 1))
        last = torch.cat([state, *reversed(finished)])
        if input.unsorted_indices is not None:
            last = last[input.unsorted_indices]
        self._warn_of_overflow(last)
        return input._replace(data=torch.cat(rates)), last.unsqueeze(0)

    def _start(self, hx: Tensor | None, silence: Any, *batch: int) -> tuple[Tensor, Tensor | None]:
        """The first state, and which of its entries are silenced."""
        shape = (*batch, self.hidden_size)
        if not (hx is None or isinstance(hx, Tensor)):
            raise self._conversion_error("hx", type(hx).__name__)
        if hx is not None and hx.shape != (1, *shape):
            raise ValueError(f"hx must have shape {(1, *shape)}, got {tuple(hx.shape)}")
        state = self.weight_ih.new_zeros(shape) if hx is None else hx[0]
        if silence is None:
            return state, None
        silent = _silenced(silence, state)
        return state.masked_fill(silent, 0), silent

    def _drive(self, input: Tensor) -> Tensor:
        """The input, with whatever is best done to all its steps at once."""
        if input.shape[-1] != self.input_size:
            raise ValueError(f"input must have {self.input_size} channels, got {input.shape[-1]}")
        # Autocast reconciles the narrower floats, but never float64 or integers.
        mixes_widths = (input.dtype == torch.float64) != (self.bias.dtype == torch.float64)
        if mixes_widths or not input.is_floating_point():
            raise self._conversion_error("input", str(input.dtype))
        return input

    def _conversion_error(self, name: str, got: str) -> TypeError:
        return TypeError(
            f"{name} must be a tensor of the network's number type, got {got}; "
            f"pass torch.as_tensor({name}, dtype={self.bias.dtype})"
        )

    def _run(self, drives: Tensor, state: Tensor, silent: Tensor | None) -> tuple[Tensor, Tensor]:
        """The rates to return for each step, and the last state."""
        raise NotImplementedError

    def _integrate(
        self,
        drives: Tensor,
        state: Tensor,
        silent: Tensor | None,
        currents: Callable[[Tensor, Tensor], Tensor],
        read: Callable[[Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """``_run`` by autograd, given W h + U x + b and what to return of a state."""
        dt_over_tau, rates = self._dt_over_tau(), []
        if isinstance(dt_over_tau, Tensor):
            dt_over_tau = dt_over_tau.to(state.dtype)
        for drive in drives.unbind():
            current = currents(state, drive)
            if self.noise:
                # Units first, as the sparse model's state lies in memory.
                draws = torch.randn(state.shape[::-1], dtype=state.dtype, device=state.device)
                current = current + self.noise * (2 / dt_over_tau) ** 0.5 * draws.t()
            # Under autocast the state keeps its own precision, or small steps would be lost.
            state = torch.lerp(state, self.activation(current).to(state.dtype), dt_over_tau)
            if silent is not None:
                state.masked_fill_(silent, 0)
            rates.append(read(state))
        return torch.stack(rates), state

    def _dt_over_tau(self) -> Any:
        """dt/τ. A trained τ stays above dt, so that no step overshoots."""
        if "tau" in self._parameters and isinstance(self.tau, Tensor):
            return self.dt / self._at_least(_LEAST_TAU * self.dt, self.tau)
        return self.dt / self.tau

    def _at_least(self, floor: float, value: Tensor) -> Tensor:
        """``value`` clamped, in place if it is stored. At the floor it keeps its gradient."""
        if type(value) is not nn.Parameter or not is_eager():
            return value.detach().clamp(min=floor) + (value - value.detach())
        watch_steps(self)
        with torch.inference_mode():
            value.data.clamp_(min=floor)
        return value

    def _after_step(self, optimizer: torch.optim.Optimizer, stepped: set[int]) -> None:
        for name, floor in ("tau", _LEAST_TAU * self.dt), ("strength", 0.0):
            if id(self._parameters.get(name)) in stepped:
                self._at_least(floor, getattr(self, name))

    def _warn_of_overflow(self, last: Tensor) -> None:
        if not is_eager(last) or type(self.activation) in (nn.Tanh, nn.Sigmoid):
            return
        # To look is to wait for the device, so there only the first call is checked.
        if (last.is_cpu or not self._checked_for_overflow) and not last.isfinite().all():
            warn_caller(_OVERFLOWED)
        self._checked_for_overflow = True

    def __setattr__(self, name: str, value: Any) -> None:
        """A contracting network refuses later what its constructor would have refused."""
        if self._contracts:
            if name == "activation":
                check_activation(value, self.bias.new_empty(self.hidden_size))
            elif name == "dt":
                self._check_step(value, self.tau)
            elif name == "tau":
                self._check_step(self.dt, value)
        super().__setattr__(name, value)

    def _check_step(self, dt: float, tau: Any) -> None:
        if not isinstance(tau, nn.Parameter):  # A trained τ is held above dt.
            check_step_length(dt, tau)

    def _check_loaded_step(self, state_dict: Any, prefix: str) -> None:
        if self._contracts and "tau" in self._buffers and prefix + "tau" in state_dict:
            self._check_step(self.dt, state_dict[prefix + "tau"])

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:  # type: ignore[override]
        self._check_loaded_step(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args)

    def extra_repr(self) -> str:
        tau = "per unit" if isinstance(self.tau, Tensor) else f"{self.tau:g}"
        text = f"{self.input_size}, {self.hidden_size}, tau={tau}, dt={self.dt:g}"
        text += f", noise={self.noise:g}" if self.noise else ""
        return text + (", batch_first=True" if self.batch_first else "")


def _silenced(units: Any, state: Tensor) -> Tensor:
    """``units`` as booleans, in the shape of ``state`` and on its device."""
    n = state.shape[-1]
    if not isinstance(units, Tensor):
        units = np.array(list(units) if isinstance(units, set) else units)
    if units.dtype in (torch.bool, bool):
        mask = units if isinstance(units, Tensor) else torch.from_numpy(units)
    elif units.dtype is torch.long and not units.is_cpu and units.numel() < n:
        # Too few to be a mask of 0 and 1, and to check them further would wait for the device.
        mask = units.new_zeros(n, dtype=torch.bool).index_fill_(0, units, True)
    else:
        chosen = checked_units("silence", units, n) if math.prod(units.shape) else np.empty(0)
        mask = torch.from_numpy(np.isin(np.arange(n), chosen))
    if mask.shape not in ((n,), state.shape):
        message = (
            f"silence as a mask must have shape {(n,)}, or {tuple(state.shape)} with a row for "
            f"each batch entry; got {tuple(mask.shape)}"
        )
        if mask.shape[1:] == (n,):
            message += (
                f". To try {len(mask)} lesions on one input, repeat it along the batch axis, as "
                f"input.expand(-1, {len(mask)}, -1) does for the shape (time, 1, channels)"
            )
        raise ValueError(message)
    # A copy that does not wait is unsafe towards the CPU, and from a temporary to MPS.
    return mask.to(state.device, non_blocking=not (state.is_cpu or state.is_mps)).expand_as(state)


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
