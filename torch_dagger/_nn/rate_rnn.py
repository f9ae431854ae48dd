"""A leaky rate network with the call signature of ``nn.RNN``."""

import math
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from .._matrix.convert import to_edges
from .._matrix.edges import Edges
from .euler import warn_if_step_is_unstable

_ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {
    "tanh": nn.Tanh,
    "relu": nn.ReLU,
    "softplus": nn.Softplus,
    "sigmoid": nn.Sigmoid,
    "linear": nn.Identity,
}
# The random weights' eigenvalues fill a disc of about this radius, well inside the boundary at 1.
_RADIUS = 0.5


class RateRNN(nn.Module):
    """The rate model τ dh/dt = −h + f(W h + U x + b), integrated by Euler's method:

        h ← (1 − dt/τ) h + (dt/τ) f(W h + U x + b).

    W is ``weight_hh``, U is ``weight_ih`` and b is ``bias``. It is called like a one-layer
    ``nn.RNN``, which it equals at dt = τ. By itself it trains every entry of W; wrap it in
    ``DaggerRNN`` to hold the pattern.

    >>> rnn = RateRNN(3, 100, density=0.2, tau=20.0, dt=1.0)
    >>> rates, last = rnn(torch.randn(50, 8, 3))

    Args:
        input_size: Number of input channels.
        hidden_size: Number of units.
        density: Probability of each edge. No unit connects to itself.
        tau: Time constant.
        dt: Step size, in the unit of ``tau``. One that makes a stable W unstable gives a warning.
        activation: "tanh", "relu", "softplus", "sigmoid", "linear" or a callable.
        batch_first: Whether input and output are (batch, time, ·) instead of (time, batch, ·).
    """

    dynamics = "leaky"

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        *,
        density: float = 1.0,
        tau: float = 1.0,
        dt: float = 0.1,
        activation: str | Callable[[Tensor], Tensor] = "tanh",
        batch_first: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
        _matrix: Edges | None = None,
    ) -> None:
        super().__init__()
        _check_positive(Integral, input_size=input_size, hidden_size=hidden_size)
        _check_positive(Real, density=density, tau=tau, dt=dt)
        if density > 1:
            raise ValueError(f"density is a probability and must be at most 1, got {density}")
        self.input_size, self.hidden_size = int(input_size), int(hidden_size)
        self.tau, self.dt = float(tau), float(dt)
        self.activation = _get_activation(activation)
        self.batch_first = batch_first
        self._density, self._matrix = float(density), _matrix

        def parameter(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.empty(shape, device=device, dtype=dtype))

        self.weight_ih = parameter(hidden_size, input_size)
        self.weight_hh = parameter(hidden_size, hidden_size)
        self.bias = parameter(hidden_size)
        self.reset_parameters()

    @classmethod
    def from_matrix(cls, matrix: Any, input_size: int, **options: Any) -> "RateRNN":
        """Build a network whose W is a copy of ``matrix``, with ``matrix[i, j]`` from j to i.

        ``matrix`` is an array, a SciPy sparse matrix or a tensor, without the leak, which the
        model adds. ``options`` are the constructor's, except ``density``.
        """
        if "density" in options:
            raise TypeError("from_matrix takes no density: the matrix has its own")
        edges = to_edges(matrix)
        if np.all(edges.diagonal == -1):
            warnings.warn(
                "the matrix has −1 all along its diagonal, which looks like a leak, and RateRNN "
                "adds its own; for the system dx/dt = A x, pass A + I",
                stacklevel=2,
            )
        return cls(input_size, edges.n, _matrix=edges, **options)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw the weights again. A network built from a matrix gets that matrix back."""
        weight = self.weight_hh
        if weight.is_meta:
            return
        if self._matrix is None:
            weight.normal_(std=_RADIUS / math.sqrt(self.hidden_size * self._density))
            absent = torch.rand(weight.shape, device=weight.device) >= self._density
            weight.masked_fill_(absent, 0).fill_diagonal_(0)
        else:
            weight.copy_(_to_tensor(self._matrix, weight.dtype))
        bound = 1 / math.sqrt(self.input_size)
        self.weight_ih.uniform_(-bound, bound)
        self.bias.zero_()
        # With this many edges a unit the circular law holds, so any step up to tau is stable and
        # a large network is spared its eigenvalues.
        in_disc = self._matrix is None and self.hidden_size * self._density >= 30
        if not in_disc or self.dt > self.tau:
            warn_if_step_is_unstable(weight, dt=self.dt, tau=self.tau)

    def forward(self, input: Tensor | PackedSequence, hx: Tensor | None = None) -> Any:
        """Return the rates at every step and the last rates, in the shapes of ``nn.RNN``."""
        if isinstance(input, PackedSequence):
            return self._forward_packed(input, hx)
        if input.dim() not in (2, 3):
            raise ValueError(f"input must have 2 or 3 dimensions, got shape {tuple(input.shape)}")
        time_axis = 1 if self.batch_first and input.dim() == 3 else 0
        if input.shape[time_axis] == 0:
            raise ValueError("input must have at least one time step")
        drive = self._drive(input.movedim(time_axis, 0))
        state = self._initial_state(hx, tuple(drive.shape[1:]))
        states = []
        for step_drive in drive.unbind():
            state = self._step(state, step_drive)
            states.append(state)
        return torch.stack(states, time_axis), state.unsqueeze(0)

    def _forward_packed(
        self, input: PackedSequence, hx: Tensor | None
    ) -> tuple[PackedSequence, Tensor]:
        sizes = input.batch_sizes.tolist()
        state = self._initial_state(hx, (sizes[0], self.hidden_size))
        if input.sorted_indices is not None:
            state = state[input.sorted_indices]
        states, finished = [], []
        for size, step_drive in zip(sizes, self._drive(input.data).split(sizes), strict=True):
            if size < len(state):
                finished.append(state[size:])
                state = state[:size]
            state = self._step(state, step_drive)
            states.append(state)
        last = torch.cat([state, *reversed(finished)])
        if input.unsorted_indices is not None:
            last = last[input.unsorted_indices]
        return input._replace(data=torch.cat(states)), last.unsqueeze(0)

    def _drive(self, input: Tensor) -> Tensor:
        if input.shape[-1] != self.input_size:
            raise ValueError(f"input must have {self.input_size} channels, got {input.shape[-1]}")
        return nn.functional.linear(input, self.weight_ih, self.bias)

    def _initial_state(self, hx: Tensor | None, shape: tuple[int, ...]) -> Tensor:
        if hx is None:
            return self.weight_hh.new_zeros(shape)
        if hx.shape != (1, *shape):
            raise ValueError(f"hx must have shape {(1, *shape)}, got {tuple(hx.shape)}")
        return hx[0]

    def _step(self, state: Tensor, drive: Tensor) -> Tensor:
        target = self.activation(nn.functional.linear(state, self.weight_hh) + drive)
        # Under autocast the state keeps its own precision, or small steps would round to nothing.
        return torch.lerp(state, target.to(state.dtype), self.dt / self.tau)

    def __getstate__(self) -> dict[str, Any]:
        # A plain record, so that a pickle names nothing private.
        plain = self._matrix and SimpleNamespace(**vars(self._matrix))
        return super().__getstate__() | {"_matrix": plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = state["_matrix"]
        super().__setstate__(state | {"_matrix": plain and Edges(**vars(plain))})

    def extra_repr(self) -> str:
        text = f"{self.input_size}, {self.hidden_size}, tau={self.tau:g}, dt={self.dt:g}"
        return text + (", batch_first=True" if self.batch_first else "")


def _check_positive(kind: type, **values: Any) -> None:
    noun = "integer" if kind is Integral else "number"
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, kind):
            raise TypeError(f"{name} must be a positive {noun}, got {value!r}")
        if not 0 < value < math.inf:  # type: ignore[operator]
            raise ValueError(f"{name} must be a positive {noun}, got {value!r}")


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


def _to_tensor(matrix: Edges, dtype: torch.dtype) -> Tensor:
    exact = torch.from_numpy(matrix.to_dense())
    rounded = exact.to(dtype)
    if not rounded.isfinite().all() or rounded.count_nonzero() != exact.count_nonzero():
        raise ValueError(
            f"the matrix has weights too large or too small for {dtype}; "
            "rescale it, or pass dtype=torch.float64"
        )
    return rounded
