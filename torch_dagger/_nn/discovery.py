"""Find a model's recurrent weights."""

import re

from torch import nn
from torch.nn.utils import parametrize

_RECURRENT_NAME = re.compile(r"weight_hh(_l\d+(_reverse)?)?")


def recurrent_weight_names(module: nn.Module) -> list[str]:
    """The dotted name of every ``weight_hh``, in each layer and direction."""
    names = []
    for prefix, owner in module.named_modules():
        if isinstance(owner, nn.LSTM) and owner.proj_size:
            raise ValueError(
                "an LSTM with proj_size has no square recurrent blocks; drop proj_size, or apply "
                "DAGGER to the model's other recurrent modules one by one"
            )
        # Pruning leaves a plain attribute in the parameter's place, and parametrising a property.
        candidates = [*owner._parameters, *owner._buffers, *vars(owner)]
        if parametrize.is_parametrized(owner):
            candidates += list(owner.parametrizations)  # type: ignore[arg-type]
        found = filter(_RECURRENT_NAME.fullmatch, dict.fromkeys(candidates))
        names += [f"{prefix}.{name}" if prefix else name for name in found]
    return names
