"""The place in a module where one recurrent weight is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from .._matrix.dynamics import DYNAMICS
from .._rate.euler import warn_if_step_is_unstable
from .._rate.rate_rnn import RateRNN

# The parameters from which the hooks of spectral_norm, weight_norm and weight dropout compute one.
_SOURCES = ("_orig", "_v", "_raw")
_NOTHING = nn.Module()


class Slot:
    """A weight, plain or pruned, found by its dotted name.

    ``stored`` is the tensor that an optimiser trains, at the dotted name ``key``. It is None if
    the weight is gone, or is computed in any other way than by pruning.
    """

    def __init__(self, model: nn.Module, path: str, transposed: bool = False) -> None:
        *parents, self.name = path.split(".")
        self.path, self.transposed, self.owner = path, transposed, model
        for parent in parents:
            self.owner = getattr(self.owner, parent, _NOTHING)
        parameters, buffers = self.owner._parameters, self.owner._buffers
        self.registered = self.name in parameters or self.name in buffers
        self.pruning = None if self.registered else buffers.get(f"{self.name}_mask")
        suffix = "" if self.pruning is None else "_orig"
        self.key, name = path + suffix, self.name + suffix
        self.stored: Any = parameters.get(name, buffers.get(name))
        # DataParallel and forward-mode differentiation put a plain attribute in its place.
        if self.stored is None and not any(name + source in parameters for source in _SOURCES):
            self.stored = vars(self.owner).get(name)

    @property
    def dynamics(self) -> str:
        own = getattr(self.owner, "dynamics", None)
        # A user's module may use that name for something else.
        return own if isinstance(own, str) and own in DYNAMICS else "discrete"

    @property
    def is_local(self) -> bool:
        """False if a write would not last: under FSDP, or while a CUDA graph is recorded."""
        sharded = "_is_fsdp_managed_module" in vars(self.owner)
        return not sharded and not (
            self.stored.is_cuda and torch.cuda.is_current_stream_capturing()
        )

    def pruned(self, values: Tensor) -> Tensor:
        """What the module computes with, if ``values`` are stored."""
        return values if self.pruning is None else values * self.pruning

    def oriented(self, matrix: Any) -> Any:
        """Turn a weight, mask or signs from the stored layout to rows that receive, or back."""
        if not self.transposed or matrix is None:
            return matrix
        if isinstance(matrix, Tensor):
            return matrix.transpose(0, -1)
        return (matrix if sparse.issparse(matrix) else np.asarray(matrix)).T

    def read(self) -> Tensor:
        return self.oriented(self.pruned(self.stored))

    def write(self, values: Tensor) -> None:
        values = self.oriented(values)
        with torch.no_grad():
            if self.pruning is not None:
                values = torch.where(self.pruning != 0, values / self.pruning, self.stored)
            self.stored.copy_(values)
        if self.pruning is not None:
            # Pruning would refresh its copy only at the next forward pass.
            setattr(self.owner, self.name, self.pruned(self.stored))

    def check_step(self, values: Tensor) -> None:
        """Warn if a ``RateRNN``'s step would be unstable with ``values``."""
        if isinstance(self.owner, RateRNN) and self.name == "weight_hh":
            warn_if_step_is_unstable(values, dt=self.owner.dt, tau=self.owner.tau)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Say which weight a ValueError is about."""
        try:
            yield
        except ValueError as error:
            error.args = (f"{self.path}{'.T' if self.transposed else ''}: {error}",)
            raise
