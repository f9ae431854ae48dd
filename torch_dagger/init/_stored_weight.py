"""The place in a module where one weight is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from .._matrix.dynamics import DYNAMICS
from .._rate import RateRNN
from .._rate.euler import warn_if_step_is_unstable

HOLD = "_dagger_hold"  # the attribute under which a module has what holds its patterns
_NOTHING = nn.Module()


class StoredWeight:
    """A weight, plain or pruned, found by its dotted name.

    ``tensor`` is what an optimiser trains, which its ``owner`` calls ``key``. It is None if the
    weight is gone, or is computed in any other way than by pruning.
    """

    def __init__(self, model: nn.Module, path: str, transposed: bool = False) -> None:
        *parents, self.name = path.split(".")
        self.lineage = [model]  # the modules from the model down to the owner
        for parent in parents:
            self.lineage.append(getattr(self.lineage[-1], parent, _NOTHING))
        self.path, self.transposed, self.owner = path, transposed, self.lineage[-1]
        parameters, buffers = self.owner._parameters, self.owner._buffers
        self.pruning = None if self.name in parameters else buffers.get(f"{self.name}_mask")
        self.key = self.name if self.pruning is None else f"{self.name}_orig"
        self.tensor: Any = parameters.get(self.key, buffers.get(self.key))

    @property
    def dynamics(self) -> str:
        own = (self.held and self.held.dynamics) or getattr(self.owner, "dynamics", None)
        # A user's module may use that name for something else.
        return own if isinstance(own, str) and own in DYNAMICS else "discrete"

    @property
    def hold(self) -> Any:
        return vars(self.owner).get(HOLD)

    @property
    def held(self) -> Any:
        """The settings under which this weight's pattern is held, if it is."""
        return self.hold and self.hold.weights.get(self.name)

    @property
    def pattern(self) -> Any:
        return self.held and self.hold.pattern(self.owner, self.name)

    def pruned(self, values: Tensor) -> Tensor:
        """What the module computes with, if ``values`` are stored."""
        return values if self.pruning is None else values * self.pruning

    def oriented(self, matrix: Any) -> Any:
        """Turn a weight, mask or signs from the stored layout to rows that receive, or back."""
        if not self.transposed or matrix is None:
            return matrix
        if not isinstance(matrix, Tensor):
            matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
        return matrix.swapaxes(0, 1) if matrix.ndim > 1 else matrix

    def read(self) -> Tensor:
        return self.oriented(self.pruned(self.tensor))

    def write(self, values: Tensor) -> None:
        values = self.oriented(values)
        with torch.no_grad():
            if self.pruning is not None:
                values = torch.where(self.pruning != 0, values / self.pruning, self.tensor)
            self.tensor.copy_(values)
        if self.pruning is not None:
            # Pruning would refresh its copy only at the next forward pass.
            setattr(self.owner, self.name, self.pruned(self.tensor))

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
