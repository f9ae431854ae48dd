"""DAGGER on every recurrent weight of a model."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import nn

from .._algorithm.pipeline import DEFAULT_BETA
from ._discovery import nothing_found, recurrent_weights
from ._fillable import RECOMPUTED, has_values
from ._gate_blocks import reweighted
from ._masks import conformed
from ._stored_weight import StoredWeight

_Module = TypeVar("_Module", bound=nn.Module)


def dagger_module_(
    module: _Module,
    beta: float | None = DEFAULT_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    transposed: bool = False,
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
    keeps its pruning mask, and a held one its pattern.
    ``dynamics`` defaults to ``"discrete"``, or to the submodule's own ``dynamics`` attribute, as on
    :class:`torch_dagger.RateRNN`. ``transposed=True`` is for modules that compute ``h @ W``.

    Example:
        >>> model = torch_dagger.init.dagger_module_(torch.nn.GRU(16, 128, num_layers=2), beta=2)
    """
    options = dict(locals())
    del options["module"], options["dynamics"], options["transposed"]
    if not isinstance(module, nn.Module):
        raise TypeError(f"expected a module, got a {type(module).__name__}; use dagger_ on tensors")
    weights = recurrent_weights(module, transposed)
    if not weights:
        raise nothing_found(
            module,
            "Call dagger_ on module.get_parameter({name!r}), or on its .T if the module computes "
            "h @ W",
        )
    results: dict[int, torch.Tensor] = {}
    for stored in weights:
        with stored.naming():
            if stored.tensor is None:
                raise ValueError(RECOMPUTED)
            # A weight shared between modules is tilted once.
            if has_values(stored.tensor) and id(stored.tensor) not in results:
                result = _reweighted(stored, dynamics=dynamics or stored.dynamics, **options)
                stored.check_step(result)
                results[id(stored.tensor)] = stored.oriented(result)
    for stored in weights:
        if id(stored.tensor) in results:
            stored.write(stored.oriented(results[id(stored.tensor)]))
    return module


def _reweighted(stored: StoredWeight, *, mask: Any, signs: Any, **options: Any) -> torch.Tensor:
    weight, pattern = stored.tensor.detach(), stored.pattern
    weight = conformed(weight, *(part.to(weight) for part in pattern)) if pattern else weight
    given = {"mask": stored.oriented(mask), "signs": stored.oriented(signs)}
    result = reweighted(stored.oriented(stored.pruned(weight)), **given, **options)
    if pattern and pattern.excess(stored.oriented(result)).any():
        raise ValueError(
            "these signs contradict those that are held; call unconstrain_ first, or for a "
            "DaggerRNN wrap its export() with the new signs"
        )
    return result
