"""Adam's rates for a network that remembers. Not in the paper.

Adam moves every entry by about its rate, and what acts at each of T steps moves the state T times
as far. So the rates inside a cell fall with T, and the readout's is high, as the state is small.
The constants are from the same pilots as the start's.
"""

import math
from typing import Any

from torch import nn

from .._support import non_negative, warn_caller
from ._cell import Cell, check_length
from ._discovery import recurrent_weights

_LR = 1e-3
# Adam's own would carry a step on for ten more, long enough to push a ReLU ring below zero, and let
# the first large gradients slow the rest of the run.
_MOMENTUM, _SMOOTH_MOMENTUM, _BETA_2 = 0.75, 0.9, 0.95


def parameter_groups(model: nn.Module, *, length: int, lr: float = _LR) -> list[dict[str, Any]]:
    """Adam's parameter groups for a model that was started with ``init="ring"`` and ``length``.

    Each parameter is in one group: "recurrent" (with the cell's biases), "input", "readout" or
    "other". The readout is the ``nn.Linear`` that is as wide as the state, or several side by
    side. All but "other" bring their own ``betas``. It needs no warm-up and no clipping.

    >>> rnn = torch_dagger.DaggerRNN(nn.LSTM(10, 64), init="ring", length=220)
    >>> model = nn.ModuleList([rnn, nn.Linear(64, 9)])
    >>> optimizer = torch.optim.Adam(parameter_groups(model, length=220))

    Args:
        model: The whole model, with its readout.
        length: The number of steps over which a signal has to last.
        lr: The rate of "other". The rest are in proportion to it.
    """
    if not isinstance(model, nn.Module):
        raise TypeError(
            f"expected a module, got a {type(model).__name__}; pass the model itself, or "
            "nn.ModuleList([rnn, readout])"
        )
    length, lr = check_length(length), non_negative("lr", lr)
    weights = [each for each in recurrent_weights(model) if getattr(each.tensor, "ndim", 0) == 2]
    if not (cells := [Cell.around(each) for each in weights]):
        warn_caller(
            f"found no weight_hh in {type(model).__name__}, so all of it trains at lr={lr:g}; name "
            "its recurrent weight with DaggerRNN(module, weights=...)"
        )
        return [{"params": list(model.parameters()), "name": "other", "lr": lr}]
    _warn_of_long_embeddings(model)
    roles: dict[int, dict[str, Any]] = {}
    for layer in _readouts(model, cells[-1]):
        roles |= dict.fromkeys(map(id, layer.parameters()), _group("readout", cells[-1], length))
    for cell in cells:
        for stored in (cell.recurrent, *cell.biases, *([cell.input] if cell.input else [])):
            role = "input" if stored is cell.input and not cell.reads_a_layer else "recurrent"
            roles[id(stored.tensor)] = _group(role, cell, length)
        if unknown := cell.unknown():
            warn_caller(
                f"beside {cell.recurrent.path} we cannot recognise {unknown}; parameters that "
                f"were not recognised train at lr={lr:g}"
            )
    groups: dict[tuple[str, float], dict[str, Any]] = {}
    for parameter in model.parameters():
        own = roles.get(id(parameter), {"name": "other", "lr": _LR})
        group: dict[str, Any] = own | {"params": [], "lr": own["lr"] * lr / _LR}
        groups.setdefault((own["name"], own["lr"]), group)["params"].append(parameter)
    return list(groups.values())


def _group(role: str, cell: Cell, length: int) -> dict[str, Any]:
    momentum = _SMOOTH_MOMENTUM if role == "readout" else _MOMENTUM  # A high rate needs averaging.
    if cell.is_unbounded:  # So does a long ring, which adds up the noise of each update.
        momentum = min(_SMOOTH_MOMENTUM, max(_MOMENTUM, 1 - 55 / cell.steps(length)))
    return {"name": role, "lr": _rates(cell, length)[role], "betas": (momentum, _BETA_2)}


def _rates(cell: Cell, length: int) -> dict[str, float]:
    steps = cell.steps(length)
    recurrent = 0.2 / steps**2
    if not cell.is_unbounded:
        readout = min(0.3, 0.02 * math.sqrt(steps))  # More is too noisy to classify with.
        return {"recurrent": recurrent, "input": 0.1 / steps**1.5, "readout": readout}
    rate = max(0.3 / steps, 0.02 / math.sqrt(steps))
    if cell.share == 1:
        # A rectifier's ring cannot come back from zero. Its weak edges and its biases push it
        # there together, and so do many inputs at once.
        recurrent /= 10
        rate /= max(1, cell.input.read().shape[1] / 10) if cell.input else 1
    return {"recurrent": recurrent, "input": rate, "readout": min(0.025, 0.375 / math.sqrt(steps))}


def _readouts(model: nn.Module, cell: Cell) -> list[nn.Module]:
    """The linear layers that read the state, of one direction or of both."""
    units, modules = cell.recurrent.read().shape[1], list(model.modules())
    place = modules.index(cell.recurrent.owner)
    for candidates in modules[place + 1 :], modules[:place]:
        found: list[nn.Module] = []
        for layer in candidates:
            if isinstance(layer, nn.Linear) and layer.in_features in (units, 2 * units):
                found.append(layer)
                if layer.out_features in (units, 2 * units):  # The next may read this one.
                    break
        if found:
            return found
    warn_caller(
        f"found no nn.Linear that reads the {units} units, and a readout needs a high rate of its "
        "own; pass the whole model, such as nn.ModuleList([rnn, readout])"
    )
    return []


def _warn_of_long_embeddings(model: nn.Module) -> None:
    for name, layer in model.named_modules():
        if isinstance(layer, nn.Embedding) and layer.weight.norm(dim=1).mean() > 2:
            warn_caller(
                f"the rows of {name} are too long for a ring, which is started for inputs of "
                f"length about 1; use nn.init.normal_(weight, std={layer.embedding_dim**-0.5:.2g})"
            )
