"""DAGGER in the manner of :mod:`torch.nn.init`."""

from typing import Any, TypeVar

import torch
from torch import nn

from ._dagger import DEFAULT_BETA
from ._dynamics import DYNAMICS
from ._euler import warn_if_step_is_unstable
from ._inputs import align_input_
from ._modules import recurrent_weight_names
from ._path import dagger_path_
from ._rate import RateRNN
from ._recomputed import RECOMPUTED, check_plain
from ._weights import check_weight, has_values, reweighted

__all__ = ["align_input_", "dagger_", "dagger_init_", "dagger_module_", "dagger_path_"]

_Module = TypeVar("_Module", bound=nn.Module)


def dagger_(
    tensor: torch.Tensor,
    beta: float | None = DEFAULT_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    margin: float = 0.03,
    generator: torch.Generator | None = None,
    **options: Any,
) -> torch.Tensor:
    """Rearrange the magnitudes in ``tensor``, in place, so that it is stable and amplifies inputs.

    Unlike the rest of ``torch.nn.init`` this reads its tensor: the signs, zeros and diagonal in it
    are kept. Each square gate block of a stacked LSTM or GRU weight is treated by itself. If the
    call fails, the tensor is unchanged.

    Args:
        tensor: a recurrent weight, of shape (n, n) or (gates · n, n).
        beta: how strongly to amplify; 0 keeps the magnitudes up to one factor.
        mask: the weight becomes zero where this is zero. It has one block's shape or the whole
            tensor's. If it has negative entries, it also prescribes the signs.
        signs: a matrix of signs, or one for each sending unit (Dale's law). 0 keeps a sign as is.
        dynamics: ``"discrete"`` for torch's RNNs, ``"leaky"`` for rate models, or ``"continuous"``.
        margin: under ``"discrete"``, the spectral radius becomes 1 − margin.
        generator: for the draws of a refinement; nothing else is random.
        options: those of :func:`torch_dagger.dagger`.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_(rnn.weight_hh, beta=2)
    """
    if has_values(tensor):
        check_weight(tensor)
        check_plain(tensor)
        options |= {"dynamics": dynamics, "margin": margin, "generator": generator}
        result = reweighted(tensor, beta, mask=mask, signs=signs, **options)
        with torch.no_grad():
            tensor.copy_(result)
    return tensor


def dagger_init_(
    weight: torch.Tensor, mask: Any = None, beta: float | None = DEFAULT_BETA, **options: Any
) -> torch.Tensor:
    """:func:`dagger_`, with the mask second."""
    return dagger_(weight, beta, mask=mask, **options)


def dagger_module_(
    module: _Module,
    beta: float | None = DEFAULT_BETA,
    *,
    dynamics: str | None = None,
    **options: Any,
) -> _Module:
    """Apply :func:`dagger_` to every recurrent weight in ``module``, or, if one fails, to none.

    The recurrent weights are those named ``weight_hh``, in every layer and direction. A pruned one
    keeps its pruning mask. ``dynamics`` defaults to ``"discrete"``, or to the submodule's own
    ``dynamics`` attribute, as on :class:`torch_dagger.RateRNN`.

    Example:
        >>> model = torch_dagger.init.dagger_module_(torch.nn.GRU(16, 128, num_layers=2), beta=2)
    """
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
                    weight.read(), beta, dynamics=dynamics or weight.dynamics, **options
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
