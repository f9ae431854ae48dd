"""Which parameters of a module the wrapper holds, and what it was told about each."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from .._matrix.dynamics import DYNAMICS, get_dynamics
from .constraints import check_weight
from .discovery import recurrent_weight_names


@dataclass(frozen=True, eq=False)
class Held:
    """One recurrent weight. ``mask`` and ``signs`` are the user's, kept to initialise again."""

    name: str
    places: tuple[str, ...]  # every attribute that holds it: several if it is tied
    dynamics: str
    mask: Any
    signs: Any


def find_held(
    module: nn.Module,
    weights: str | Iterable[str] | None,
    *,
    mask: Any,
    signs: Any,
    dynamics: str | None,
) -> list[Held]:
    """Check the recurrent weights of ``module``, which ``weights`` names unless it is None."""
    if weights is None:
        names = recurrent_weight_names(module)
    else:
        names = [weights] if isinstance(weights, str) else list(weights)
    if not names:
        raise ValueError(
            f"found no recurrent weight in {type(module).__name__}; name them with weights=[...]"
        )
    first_names: dict[int, str] = {}
    for name in names:
        first_names.setdefault(id(_get_weight(module, name)), name)
    names = list(first_names.values())
    masks, all_signs = _per_weight("mask", mask, names), _per_weight("signs", signs, names)
    return [
        Held(name, _places(module, name), _dynamics(module, name, dynamics), one_mask, one_signs)
        for name, one_mask, one_signs in zip(names, masks, all_signs, strict=True)
    ]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which weight a ValueError is about."""
    try:
        yield
    except ValueError as error:
        error.args = (f"{name}: {error}",)
        raise


def _get_weight(module: nn.Module, name: str) -> Tensor:
    parameters = dict(module.named_parameters(remove_duplicate=False))
    if not isinstance(name, str):
        raise TypeError(f"weights must hold the names of parameters, got a {type(name).__name__}")
    if name not in parameters:
        raise ValueError(
            f"{type(module).__name__} has no parameter {name!r}; it has {', '.join(parameters)}. "
            "If that weight is pruned or parametrised, remove that first"
        )
    weight = parameters[name]
    if isinstance(weight, nn.UninitializedParameter):
        raise ValueError(f"{name} is lazy and has no shape yet; call the module once first")
    if weight.numel() == 0:
        raise ValueError(f"{name} is empty; the module needs at least one unit")
    with naming(name):
        check_weight(weight)
    if getattr(_owner(module, name), "proj_size", 0) and "weight_hh" in name:
        raise ValueError(f"{name} does not map the units to themselves; use proj_size=0")
    return weight


def _owner(module: nn.Module, name: str) -> nn.Module:
    return module.get_submodule(name.rpartition(".")[0])


def _places(module: nn.Module, name: str) -> tuple[str, ...]:
    weight = module.get_parameter(name)
    # A submodule used twice is listed once: swapping its weight twice would not be undone.
    return tuple(
        place
        for prefix, owner in module.named_modules()
        for place, parameter in owner.named_parameters(
            prefix, recurse=False, remove_duplicate=False
        )
        if parameter is weight
    )


def _dynamics(module: nn.Module, name: str, given: str | None) -> str:
    if given is None:
        own = getattr(_owner(module, name), "dynamics", None)
        # A user's module may use that name for something else.
        given = own if isinstance(own, str) and own in DYNAMICS else "discrete"
    return get_dynamics(given).name


def _per_weight(argument: str, value: Any, names: list[str]) -> list[Any]:
    # SciPy's DOK matrix is a mapping too.
    if not isinstance(value, Mapping) or hasattr(value, "shape"):
        return [_private_copy(value)] * len(names)
    if unknown := [key for key in value if key not in names]:
        raise ValueError(f"{argument} names {unknown}, but the recurrent weights are {names}")
    return [_private_copy(value.get(name)) for name in names]


def _private_copy(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return copy.deepcopy(value)
    return value.detach().to("meta" if value.is_meta else "cpu", copy=True)
