"""Which parameters of a module to hold, and what the user said of each."""

from collections.abc import Iterable, Mapping
from typing import Any

from torch import Tensor, nn

from .._matrix.torch_convert import refuse_distributed
from ..init._discovery import nothing_found, recurrent_weight_names
from ..init._stored_weight import StoredWeight


def select(
    module: nn.Module,
    weights: str | Iterable[str] | None,
    *,
    mask: Any,
    signs: Any,
    transposed: Any,
) -> list[tuple[StoredWeight, Any, Any]]:
    """Each weight named, or else each recurrent one, with its mask and signs."""
    if not isinstance(module, nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, got a {type(module).__name__}")
    if weights is None:
        weights = recurrent_weight_names(module)
    first_names: dict[int, str] = {}  # A tied weight counts once.
    for name in [weights] if isinstance(weights, str) else weights:
        first_names.setdefault(id(_get_weight(module, name)), name)
    if not (names := list(first_names.values())):
        raise nothing_found(
            module, "Pass weights=[{name!r}], and transposed=True if the module computes h @ W"
        )
    masks, all_signs = _per_weight("mask", mask, names), _per_weight("signs", signs, names)
    turned = _per_weight("transposed", transposed, names)
    return [
        (StoredWeight(module, name, bool(turned[name])), masks[name], all_signs[name])
        for name in names
    ]


def places(module: nn.Module, weight: Tensor) -> tuple[str, ...]:
    """Every attribute that holds ``weight``: several if it is tied."""
    return tuple(
        place
        for prefix, owner in module.named_modules()
        for place, parameter in owner.named_parameters(
            prefix, recurse=False, remove_duplicate=False
        )
        if parameter is weight
    )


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
    refuse_distributed(weight)
    return weight


def _per_weight(argument: str, value: Any, names: list[str]) -> dict[str, Any]:
    # SciPy's DOK matrix is a mapping too.
    if not isinstance(value, Mapping) or hasattr(value, "shape"):
        return dict.fromkeys(names, value)
    if unknown := [key for key in value if key not in names]:
        raise ValueError(f"{argument} names {unknown}, but the weights to hold are {names}")
    return {name: value.get(name) for name in names}
