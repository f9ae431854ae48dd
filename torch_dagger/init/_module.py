"""DAGGER on every recurrent weight of a model."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import nn

from .._algorithm.pipeline import DEFAULT_BETA
from .._matrix.dynamics import DYNAMICS
from .._nn.discovery import recurrent_weight_names
from .._nn.euler import warn_if_step_is_unstable
from .._nn.gate_blocks import reweighted
from .._nn.rate_rnn import RateRNN
from ._fillable import RECOMPUTED, has_values

_Module = TypeVar("_Module", bound=nn.Module)


def dagger_module_(
    module: _Module,
    beta: float | None = DEFAULT_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    dynamics: str | None = None,
    margin: float = 0.03,
    budget: float | None = None,
    gain: float | None = None,
    ordering: str | Callable[..., Any] = "eades",
    score: str | Callable[..., Any] = "forwardness",
    cycle_penalty: float = 0.1,
    tilt: str | Callable[..., Any] = "exponential",
    refine: str | None = None,
    steps: int | None = None,
    generator: torch.Generator | int | None = None,
    progress: Callable[[str], object] | None = None,
) -> _Module:
    """Apply :func:`dagger_` to every recurrent weight in ``module``, or, if one fails, to none.

    The recurrent weights are those named ``weight_hh``, in every layer and direction. A pruned one
    keeps its pruning mask. ``dynamics`` defaults to ``"discrete"``, or to the submodule's own
    ``dynamics`` attribute, as on :class:`torch_dagger.RateRNN`.

    Example:
        >>> model = torch_dagger.init.dagger_module_(torch.nn.GRU(16, 128, num_layers=2), beta=2)
    """
    options = dict(locals())
    del options["module"], options["dynamics"]
    if not isinstance(module, nn.Module):
        raise TypeError(f"expected a module, got a {type(module).__name__}; use dagger_ on tensors")
    weights = [_Weight(module, name) for name in recurrent_weight_names(module)]
    if not weights:
        raise ValueError(
            f"{type(module).__name__} has no weight named weight_hh; "
            "call dagger_ on its recurrent weight instead"
        )
    results: dict[int, torch.Tensor] = {}
    for weight in weights:
        # A weight shared between modules is tilted once.
        if has_values(weight.stored) and id(weight.stored) not in results:
            try:
                results[id(weight.stored)] = reweighted(
                    weight.read(), dynamics=dynamics or weight.dynamics, **options
                )
            except ValueError as error:
                raise type(error)(f"{weight.path}: {error}") from None
            if isinstance(owner := weight.owner, RateRNN):
                warn_if_step_is_unstable(results[id(weight.stored)], dt=owner.dt, tau=owner.tau)
    for weight in weights:
        if id(weight.stored) in results:
            weight.write(results[id(weight.stored)])
    return module


class _Weight:
    """One recurrent weight of a model, plain or pruned."""

    def __init__(self, model: nn.Module, path: str) -> None:
        prefix, _, self.name = path.rpartition(".")
        self.path, self.owner = path, model.get_submodule(prefix)
        own = getattr(self.owner, "dynamics", None)
        self.dynamics = own if isinstance(own, str) and own in DYNAMICS else "discrete"
        held = {**self.owner._parameters, **self.owner._buffers}
        self.pruning = None if self.name in held else held.get(f"{self.name}_mask")
        stored = held.get(self.name if self.pruning is None else f"{self.name}_orig")
        if stored is None:
            raise ValueError(f"{path}: {RECOMPUTED}")
        self.stored = stored

    def read(self) -> torch.Tensor:
        return self.stored if self.pruning is None else self.stored * self.pruning

    def write(self, values: torch.Tensor) -> None:
        if self.pruning is not None:
            values = torch.where(self.pruning != 0, values / self.pruning, self.stored)
        with torch.no_grad():
            self.stored.copy_(values)
        if self.pruning is not None:
            # Pruning would refresh its copy only at the next forward pass.
            setattr(self.owner, self.name, self.read())
