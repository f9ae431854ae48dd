"""Which parameters of a module the wrapper holds, and what it was told about each."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from .._matrix.dynamics import get_dynamics
from .constraints import check_weight
from .discovery import nothing_found, recurrent_weight_names
from .slot import Slot


@dataclass(frozen=True, eq=False)
class Held:
    """One recurrent weight. ``mask`` and ``signs`` are the user's, kept to initialise again."""

    name: str
    places: tuple[str, ...]  # every attribute that holds it: several if it is tied
    dynamics: str
    mask: Any
    signs: Any
    transposed: bool = False


def find_held(
    module: nn.Module,
    weights: str | Iterable[str] | None,
    *,
    mask: Any,
    signs: Any,
    transposed: Any,
    dynamics: str | None,
) -> list[Held]:
    """Check the recurrent weights of ``module``, which ``weights`` names unless it is None."""
    if weights is None:
        names = recurrent_weight_names(module)
    else:
        names = [weights] if isinstance(weights, str) else list(weights)
    if not names:
        raise nothing_found(
            module, "Pass weights=[{name!r}], and transposed=True if the module computes h @ W"
        )
    first_names: dict[int, str] = {}
    for name in names:
        first_names.setdefault(id(_get_weight(module, name)), name)
    names = list(first_names.values())
    masks, all_signs = _per_weight("mask", mask, names), _per_weight("signs", signs, names)
    turned = _per_weight("transposed", transposed, names)
    held = []
    for name in names:
        slot = Slot(module, name, bool(turned[name]))
        with slot.naming():
            check_weight(slot.read())
        if getattr(slot.owner, "proj_size", 0) and "weight_hh" in name:
            raise ValueError(f"{name} does not map the units to themselves; use proj_size=0")
        system = get_dynamics(slot.dynamics if dynamics is None else dynamics).name
        places = _places(module, slot.stored)
        held.append(Held(name, places, system, masks[name], all_signs[name], slot.transposed))
    return held


def _get_weight(module: nn.Module, name: str) -> Tensor:
    parameters = dict(module.named_parameters(remove_duplicate=False))
    if not isinstance(name, str):
        raise TypeError(f"weights must hold the names of parameters, got a {type(name).__name__}")
    if name not in parameters:
        raise ValueError(
            f"{type(module).__name__} has no parameter {name!r}; it has {', '.join(parameters)}. "
            "If that weight is pruned or parametrised, remove that first (prune.remove, "
            "parametrize.remove_parametrizations); if it is a buffer, make it an nn.Parameter"
        )
    weight = parameters[name]
    if isinstance(weight, nn.UninitializedParameter):
        raise ValueError(f"{name} is lazy and has no shape yet; call the module once first")
    if weight.numel() == 0:
        raise ValueError(f"{name} is empty; the module needs at least one unit")
    return weight


def _places(module: nn.Module, weight: Tensor) -> tuple[str, ...]:
    # A submodule used twice is listed once: swapping its weight twice would not be undone.
    return tuple(
        place
        for prefix, owner in module.named_modules()
        for place, parameter in owner.named_parameters(
            prefix, recurse=False, remove_duplicate=False
        )
        if parameter is weight
    )


def _per_weight(argument: str, value: Any, names: list[str]) -> dict[str, Any]:
    # SciPy's DOK matrix is a mapping too.
    if not isinstance(value, Mapping) or hasattr(value, "shape"):
        return dict.fromkeys(names, _private_copy(value))
    if unknown := [key for key in value if key not in names]:
        raise ValueError(f"{argument} names {unknown}, but the recurrent weights are {names}")
    return {name: _private_copy(value.get(name)) for name in names}


def _private_copy(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return copy.deepcopy(value)
    return value.detach().to("meta" if value.is_meta else "cpu", copy=True)
