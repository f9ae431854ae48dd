"""DAGGER on every recurrent weight of a model."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import nn

from .._algorithm.pipeline import DEFAULT_BETA
from .._nn.dagger_rnn import DaggerRNN
from .._nn.discovery import nothing_found, recurrent_weight_names
from .._nn.gate_blocks import reweighted
from .._nn.pattern import off_pattern, reflect
from .._nn.slot import Slot
from ._fillable import RECOMPUTED, has_values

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
    keeps its pruning mask, and one in a :class:`torch_dagger.DaggerRNN` the pattern held there.
    ``dynamics`` defaults to ``"discrete"``, or to the submodule's own ``dynamics`` attribute, as on
    :class:`torch_dagger.RateRNN`. ``transposed=True`` is for modules that compute ``h @ W``.

    Example:
        >>> model = torch_dagger.init.dagger_module_(torch.nn.GRU(16, 128, num_layers=2), beta=2)
    """
    options = dict(locals())
    del options["module"], options["dynamics"], options["transposed"]
    if not isinstance(module, nn.Module):
        raise TypeError(f"expected a module, got a {type(module).__name__}; use dagger_ on tensors")
    held = _held_weights(module)
    free = [Slot(module, name, transposed) for name in recurrent_weight_names(module)]
    weights = [*held, *((slot, slot.dynamics, None) for slot in free)]
    if not weights:
        raise nothing_found(
            module,
            "Call dagger_ on module.get_parameter({name!r}), or on its .T if the module computes "
            "h @ W",
        )
    results: dict[int, torch.Tensor] = {}
    for slot, own_dynamics, pattern in weights:
        with slot.naming():
            if slot.stored is None or (not slot.registered and slot.pruning is None):
                raise ValueError(RECOMPUTED)
            # A weight shared between modules is tilted once.
            if has_values(slot.stored) and id(slot.stored) not in results:
                result = _reweighted(slot, pattern, dynamics=dynamics or own_dynamics, **options)
                slot.check_step(result)
                results[id(slot.stored)] = slot.oriented(result)
    for slot, _, _ in weights:
        if id(slot.stored) in results:
            slot.write(slot.oriented(results[id(slot.stored)]))
    return module


def _held_weights(model: nn.Module) -> list[tuple[Slot, str, Any]]:
    """Each weight that a ``DaggerRNN`` in ``model`` holds, with its dynamics and pattern."""
    found = []
    for path, part in model.named_modules():
        if isinstance(part, DaggerRNN):
            for held in part._held:
                slot = Slot(model, f"{path}.module.{held.name}".lstrip("."), held.transposed)
                found.append((slot, held.dynamics, part._pattern(held)))
    return found


def _reweighted(slot: Slot, pattern: Any, *, mask: Any, signs: Any, **options: Any) -> torch.Tensor:
    stored = slot.stored if pattern is None else reflect(slot.stored.detach(), pattern)
    given = {"mask": slot.oriented(mask), "signs": slot.oriented(signs)}
    result = reweighted(slot.oriented(slot.pruned(stored)), **given, **options)
    if pattern is not None and off_pattern(slot.oriented(result), pattern).any():
        raise ValueError(
            "these signs contradict those that its DaggerRNN holds; wrap the DaggerRNN's export() "
            "with the new signs instead"
        )
    return result
