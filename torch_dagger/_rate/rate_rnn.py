"""A leaky rate network with a dense W."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._matrix.edges import Edges
from .._support import positive
from .euler import warn_if_step_is_unstable
from .rate_model import RateModel
from .synapses import stored_as, synapses_of

# The random weights' eigenvalues fill a disc of about this radius, well inside the boundary at 1.
_RADIUS = 0.5


class RateRNN(RateModel):
    """The rate model τ dh/dt = −h + f(W h + U x + b), integrated by Euler's method:

        h ← (1 − dt/τ) h + (dt/τ) f(W h + U x + b + σ √(2τ/dt) ξ),   ξ standard normal.

    W is ``weight_hh``, U is ``weight_ih`` and b is ``bias``. It is called like a one-layer
    ``nn.RNN``, which it equals at dt = τ. It trains every entry of W unless it is constrained.

    >>> rnn = RateRNN(3, 100, density=0.2, tau=20.0, dt=1.0)
    >>> rates, last = rnn(torch.randn(50, 8, 3))

    Args:
        input_size: Number of input channels.
        hidden_size: Number of units.
        density: Probability of each edge. No unit connects to itself.
        tau: Time constant, or one for each unit.
        dt: Step size, in the unit of ``tau``. One that makes a stable W unstable gives a warning.
        noise: σ. At small steps, the standard deviation of an unconnected linear unit. It is part
            of the model, so ``eval()`` leaves it on; set the attribute ``noise`` to change it.
        activation: "tanh", "relu", "softplus", "sigmoid", "linear" or a callable.
        batch_first: Whether input and output are (batch, time, ·) instead of (time, batch, ·).
    """

    def __init__(
        self,
        input_size: int,
        hidden_size: int,
        *,
        density: float = 1.0,
        tau: float | Sequence[float] | np.ndarray | Tensor = 1.0,
        dt: float = 0.1,
        noise: float = 0.0,
        activation: str | Callable[[Tensor], Tensor] = "tanh",
        batch_first: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
        _matrix: Edges | None = None,
    ) -> None:
        super().__init__(
            input_size, hidden_size, tau, dt, noise, activation, batch_first, device, dtype
        )
        if positive("density", density) > 1:
            raise ValueError(f"density is a probability and must be at most 1, got {density}")
        # The edges as a plain record, so that a pickle names nothing private.
        self._density, self._matrix = float(density), _matrix and SimpleNamespace(**vars(_matrix))
        empty = partial(torch.empty, device=device, dtype=dtype)
        self.weight_ih = nn.Parameter(empty(self.hidden_size, self.input_size))
        self.weight_hh = nn.Parameter(empty(self.hidden_size, self.hidden_size))
        self.bias = nn.Parameter(empty(self.hidden_size))
        self.reset_parameters()

    @classmethod
    def from_matrix(
        cls, matrix: Any, input_size: int, *, normalize_rows: bool = False, **options: Any
    ) -> "RateRNN":
        """Build a network whose W is a copy of ``matrix``, with ``matrix[i, j]`` from j to i.

        ``matrix`` is an array, a SciPy sparse matrix or a tensor, without the leak, which the
        model adds. ``normalize_rows`` divides each row by the sum of its magnitudes. ``options``
        are the constructor's, except ``density``.
        """
        if "density" in options:
            raise TypeError("from_matrix takes no density: the matrix has its own")
        edges = synapses_of(matrix, normalize_rows)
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
            weight.copy_(stored_as(Edges(**vars(self._matrix)).to_dense(), weight.dtype))
        super().reset_parameters()
        # With this many edges a unit the circular law holds, so any step up to tau is stable and
        # a large network is spared its eigenvalues.
        in_disc = self._matrix is None and self.hidden_size * self._density >= 30
        if not in_disc or self.dt > np.min(self._given_taus or self.tau):
            warn_if_step_is_unstable(weight, dt=self.dt, tau=self.tau)

    def _drive(self, input: Tensor) -> Tensor:
        return nn.functional.linear(super()._drive(input), self.weight_ih, self.bias)

    def _run(self, drives: Tensor, state: Tensor, silent: Tensor | None) -> tuple[Tensor, Tensor]:
        weight = self.weight_hh

        def currents(state: Tensor, drive: Tensor) -> Tensor:
            return nn.functional.linear(state, weight) + drive

        return self._integrate(drives, state, silent, currents, read=lambda state: state)
