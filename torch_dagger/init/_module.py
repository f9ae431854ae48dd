"""An init on every recurrent weight of a model."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import nn

from .._algorithm.cover import Cover
from ._by_name import InitName, check_init, initial_values
from ._discovery import nothing_found, recurrent_weights
from ._fillable import RECOMPUTED, check_weight, has_values
from ._masks import conformed
from ._stored_weight import StoredWeight
from ._whole_cell import Values

_OF_EVERY_INIT = ("init", "length", "mask", "signs", "balance", "transposed", "dynamics", "margin")
_Module = TypeVar("_Module", bound=nn.Module)


def dagger_module_(
    module: _Module,
    beta: float | None = None,
    *,
    init: InitName = "dagger",
    length: int | None = None,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    transposed: bool = False,
    dynamics: str | None = None,
    margin: float | None = None,
    budget: float | None = None,
    gain: float | None = None,
    frequencies: tuple[float, float] | None = None,
    ordering: str | Callable[..., Any] = "eades",
    score: str | Callable[..., Any] = "forwardness",
    cycle_penalty: float = 0.1,
    tilt: str | Callable[..., Any] = "exponential",
    refine: str | None = None,
    steps: int | None = None,
    generator: torch.Generator | int | None = None,
    progress: Callable[[str], object] | None = None,
    cover: Cover | None = None,
) -> _Module:
    """Initialise every recurrent weight in ``module``, or, if one fails, none.

    The recurrent weights are those named ``weight_hh``, in every layer and direction. A pruned one
    keeps its pruning mask, and a held one its pattern. For the rest, see :func:`dagger_`.

    Args:
        init: "dagger", "ring" or "path": what :func:`dagger_`, :func:`dagger_ring_` or
            :func:`dagger_path_` would store, each with its own default ``beta`` and ``margin``.
        length: With the ring, the number of steps over which a signal has to last. The whole cell
            then starts as a plain ring: its diagonal is zero, its gates are pinned, its other
            biases are zero, and its input weights are scaled for inputs of length about 1. Train
            it with :func:`torch_dagger.parameter_groups`. Not in the paper.
        transposed: True for modules that compute ``h @ W``.
        dynamics: By default a submodule's own ``dynamics`` attribute, or else "discrete".
        cover: As in :func:`dagger_ring_`. With ``length``, a leaky cell's default is "pairs".

    Example:
        >>> gru = torch_dagger.init.dagger_module_(nn.GRU(16, 128, num_layers=2), beta=2)
        >>> lstm = torch_dagger.init.dagger_module_(nn.LSTM(16, 128), init="ring", length=220)
    """
    arguments, defaults = dict(locals()), dagger_module_.__kwdefaults__ or {}
    options = {key: arguments[key] for key in defaults if key not in _OF_EVERY_INIT}
    options = {key: value for key, value in options.items() if value is not defaults[key]}
    check_init(init, length, options)
    options |= {"mask": mask, "signs": signs, "balance": balance, "margin": margin}
    if not isinstance(module, nn.Module):
        raise TypeError(f"expected a module, got a {type(module).__name__}; use dagger_ on tensors")
    weights = recurrent_weights(module, transposed)
    if not weights:
        raise nothing_found(
            module,
            "Call dagger_ on module.get_parameter({name!r}), or on its .T if the module computes "
            "h @ W",
        )
    results: dict[int, Values] = {}
    for stored in weights:
        with stored.naming():
            if stored.tensor is None:
                raise ValueError(RECOMPUTED)
            # A weight shared between modules is tilted once.
            if has_values(stored.tensor) and id(stored.tensor) not in results:
                own = options | {"dynamics": dynamics or stored.dynamics}
                results[id(stored.tensor)] = _inside_pattern(stored, init, beta, length, **own)
    for values in results.values():
        for stored, value in values:
            stored.write(value)
    return module


def _inside_pattern(
    stored: StoredWeight, *init: Any, mask: Any, signs: Any, **options: Any
) -> Values:
    weight, pattern = stored.tensor.detach(), stored.pattern
    weight = conformed(weight, *(part.to(weight) for part in pattern)) if pattern else weight
    check_weight(weight := stored.oriented(stored.pruned(weight)))
    options |= {"mask": stored.oriented(mask), "signs": stored.oriented(signs)}
    values = initial_values(stored, weight, *init, **options)
    if pattern and pattern.excess(stored.oriented(values[0][1])).any():
        raise ValueError(
            "these signs contradict those that are held; call unconstrain_ first, or for a "
            "DaggerRNN wrap its export() with the new signs"
        )
    return values
