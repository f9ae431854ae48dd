"""Find a model's recurrent weights."""

import re
from typing import Any

from torch import nn

from .._rate import SparseRateRNN
from ._stored_weight import HOLD, StoredWeight

_RECURRENT_NAME = re.compile(r"weight_hh(_l\d+(_reverse)?)?")


def recurrent_weight_names(module: nn.Module) -> list[str]:
    """The dotted name of every ``weight_hh``, in each layer and direction."""
    names = []
    for prefix, owner in module.named_modules():
        # Pruning leaves a plain attribute in the parameter's place, and parametrising a property.
        parametrised: Any = owner._modules.get("parametrizations", ())
        candidates = [*owner._parameters, *owner._buffers, *vars(owner), *parametrised]
        found = filter(_RECURRENT_NAME.fullmatch, dict.fromkeys(candidates))
        names += [f"{prefix}.{name}" if prefix else name for name in found]
    return names


def recurrent_weights(module: nn.Module, transposed: bool = False) -> list[StoredWeight]:
    """Every ``weight_hh``, and whatever else a ``DaggerRNN`` was told is recurrent."""
    wrapped = [stored.path for stored in held_weights(module) if stored.held.dynamics]
    names = dict.fromkeys([*wrapped, *recurrent_weight_names(module)])
    weights = [StoredWeight(module, name) for name in names]
    for stored in weights:
        refuse_projection(stored)
        stored.transposed = stored.held.transposed if stored.held else transposed
    return weights


def refuse_projection(stored: StoredWeight) -> None:
    if getattr(stored.owner, "proj_size", 0) and "weight_hh" in stored.name:
        raise ValueError(
            "an LSTM with proj_size has no square recurrent blocks; drop proj_size, or apply "
            "DAGGER to the model's other recurrent modules one by one. constrain_ can hold it"
        )


def held_weights(module: nn.Module) -> list[StoredWeight]:
    return [
        StoredWeight(module, f"{path}.{name}".lstrip("."))
        for path, part in module.named_modules()
        for name in getattr(vars(part).get(HOLD), "weights", ())
    ]


def square_parameters(module: nn.Module) -> list[str]:
    """The names of the parameters that could be recurrent weights, whatever they are called.

    Stacks of square blocks count only if nothing is square, as many an input weight is one too.
    """
    shapes = {
        name: sorted(parameter.shape)
        for name, parameter in module.named_parameters()
        if not nn.parameter.is_lazy(parameter) and parameter.ndim == 2 and min(parameter.shape) > 1
    }
    square = [name for name, (short, long) in shapes.items() if short == long]
    return square or [name for name, (short, long) in shapes.items() if long % short == 0]


def nothing_found(module: nn.Module, way_out: str) -> ValueError:
    """The error for a module with no ``weight_hh``. ``way_out`` has a place for a name."""
    found = f"found no weight named weight_hh in {type(module).__name__}"
    if any(isinstance(part, SparseRateRNN) for part in module.modules()):
        return ValueError(
            f"{found}. A SparseRateRNN holds its signs and zeros by itself; reweight its matrix "
            "first: SparseRateRNN(dagger(matrix, dynamics='leaky').matrix, input_size)"
        )
    if not (names := square_parameters(module)):
        return ValueError(
            f"{found}, and no parameter that is square or a stack of square blocks. If one matrix "
            "takes the input and the state together, dagger_ can fill its slice weight[:, -units:]"
        )
    return ValueError(
        f"{found}; the recurrent one may be among {', '.join(map(repr, names))}. "
        + way_out.format(name=names[0] if len(names) == 1 else "NAME")
    )
