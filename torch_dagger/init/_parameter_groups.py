"""Sort a model's parameters into the groups that train a ring. Not in the paper."""

from collections import Counter
from typing import Any

from torch import nn

from .._support import non_negative, warn_caller
from ._cell import Cell
from ._discovery import recurrent_weights
from ._options import check_length
from ._ring_rates import betas, learning_rates, roles
from ._ring_watch import signal_of

_LR = 1e-3


def parameter_groups(
    model: nn.Module,
    *,
    length: int,
    readout: nn.Module | list[nn.Module] | None = None,
    lr: float = _LR,
) -> list[dict[str, Any]]:
    """Adam's parameter groups for a model that was started with ``init="ring"`` and ``length``.

    Each parameter is in one group: "recurrent" (with the cell's biases), "input", "readout" or
    "other". Where cells differ, their further groups are numbered, as in "input 2". All but
    "other" bring their own ``betas``. It needs no warm-up and no clipping.

    >>> rnn = torch_dagger.DaggerRNN(nn.LSTM(10, 64), init="ring", length=220)
    >>> model = nn.ModuleList([rnn, nn.Linear(64, 9)])
    >>> optimizer = torch.optim.Adam(parameter_groups(model, length=220))

    Args:
        model: The whole model, with its readout.
        length: The number of steps over which a signal has to last.
        readout: The layer, or the layers, that turn the state into outputs. By default it is the
            next ``nn.Linear`` that is as wide as the state, or several side by side. Name it if
            another layer, such as attention, comes first.
        lr: The learning rate of "other". The rest are in proportion to it.
    """
    if not isinstance(model, nn.Module):
        raise TypeError(
            f"expected a module, got a {type(model).__name__}; pass the model itself, or "
            "nn.ModuleList([rnn, readout])"
        )
    length, lr = check_length(length), non_negative("lr", lr)
    weights = [each for each in recurrent_weights(model) if getattr(each.tensor, "ndim", 0) == 2]
    if not (cells := [Cell.around(each, signal_of(each)) for each in weights]):
        warn_caller(
            f"found no weight_hh in {type(model).__name__}, so all of it trains at lr={lr:g}; name "
            "its recurrent weight with DaggerRNN(module, weights=...)"
        )
        return [{"params": list(model.parameters()), "name": "other", "lr": lr}]
    if not cells[0].signal:
        _warn_of_long_embeddings(model)
    settings: dict[int, dict[str, Any]] = {}
    for layer in _readouts(model, cells[-1]) if readout is None else _named_layers(model, readout):
        of_readout = _group("readout", cells[-1], length)
        settings |= dict.fromkeys(map(id, layer.parameters()), of_readout)
    for cell in cells:
        for stored, role in roles(cell):
            settings[id(stored.tensor)] = _group(role, cell, length)
        if unknown := cell.unknown():
            warn_caller(
                f"beside {cell.recurrent.path} we cannot recognise {unknown}; parameters that "
                f"were not recognised train at lr={lr:g}"
            )
    groups: dict[tuple[str, float], dict[str, Any]] = {}
    for parameter in model.parameters():
        own = settings.get(id(parameter), {"name": "other", "lr": _LR})
        group: dict[str, Any] = own | {"params": [], "lr": own["lr"] * lr / _LR}
        groups.setdefault((own["name"], own["lr"]), group)["params"].append(parameter)
    seen: Counter[str] = Counter()
    for (name, _), group in groups.items():  # Lightning refuses to log two groups of one name.
        seen[name] += 1
        group["name"] = name if seen[name] == 1 else f"{name} {seen[name]}"
    return list(groups.values())


def _group(role: str, cell: Cell, length: int) -> dict[str, Any]:
    rate = learning_rates(cell, length)[role]
    return {"name": role, "lr": rate, "betas": betas(role, cell, length)}


def _named_layers(model: nn.Module, readout: Any) -> list[nn.Module]:
    layers = list(readout) if isinstance(readout, list | tuple) else [readout]
    if not all(any(layer is part for part in model.modules()) for layer in layers):
        raise ValueError(
            "readout must be a layer of the model, or a list of them; pass the layer itself, and "
            "the whole model"
        )
    return layers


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
        "own; pass the whole model, such as nn.ModuleList([rnn, readout]), or name it with readout="
    )
    return []


def _warn_of_long_embeddings(model: nn.Module) -> None:
    for name, layer in model.named_modules():
        if isinstance(layer, nn.Embedding) and layer.weight.norm(dim=1).mean() > 2:
            warn_caller(
                f"the rows of {name} are too long for a ring, which is started for inputs of "
                f"length about 1; use nn.init.normal_(weight, std={layer.embedding_dim**-0.5:.2g})"
            )
