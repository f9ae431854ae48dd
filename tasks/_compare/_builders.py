"""Functions that build a row's learner for a task: from our settings, or from a user's class."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from torch import nn

from torch_dagger.io import read_network

from ..data import SequenceTask
from ..models import SequenceLearner, SequenceModel

DEFAULT_UNITS = 64


def from_settings(settings: dict[str, Any], task: SequenceTask, /, **tuned: Any) -> SequenceModel:
    """A ``SequenceModel``. The keys ``radius`` and ``beta`` are moved into ``init_options``."""
    options = settings | tuned
    inner = (settings.get("init_options") or {}) | (tuned.get("init_options") or {})
    inner |= {key: x for key in ("radius", "beta") if (x := options.pop(key, None)) is not None}
    options["init_options"] = inner or None
    if isinstance(options.get("pattern"), dict):
        options["pattern"] = read_network(**options["pattern"]).matrix
    if options.get("example") is True:
        options["example"] = task.example()
    if options.get("init") == "chrono" and "length" not in options:
        options["length"] = task.example().shape[1]
    return SequenceModel(task.input_size, task.output_size, task.objective, **options)  # type: ignore[arg-type]


def from_path(
    path: str, units: int, settings: dict[str, Any], task: SequenceTask, /, **tuned: Any
) -> SequenceLearner:
    """What ``path`` names: a learner's class, a network's class, or a function of the task."""
    make, options = imported(path), settings | tuned
    ancestors = getattr(make, "__mro__", ())
    if SequenceLearner in ancestors:
        return make(task.input_size, task.output_size, task.objective, **options)
    if nn.Module not in ancestors:
        return make(task, **options)
    units = options.pop("hidden_size", units)
    network = make(task.input_size, units, **options)
    width = units * (2 if getattr(network, "bidirectional", False) else 1)
    return SequenceLearner(network, nn.Linear(width, task.output_size), task.objective)


def imported(path: str) -> Callable[..., Any]:
    module, _, name = path.rpartition(".")
    found = getattr(import_module(module), name, None) if module else None
    if not callable(found):
        raise ValueError(f"{path!r} names no class or function; write it as module.Name")
    return found


# Not modReLU: it is odd, and so cannot give a signal and its negative the same class.
_UNGATED = {"activation": "tanh", "recurrent_rate": 0.1}
#: The rows that ``compare`` knows by name.
PRESETS: dict[str, Callable[..., SequenceLearner]] = {
    "dagger": partial(from_settings, {"init": "dagger", **_UNGATED}),
    "orthogonal": partial(from_settings, {"init": "orthogonal", **_UNGATED}),
    "nnrnn": partial(from_settings, {"cell": "nnrnn", **_UNGATED}),
    "example": partial(from_settings, {"cell": "lstm", "init": "dagger", "example": True}),
    "chrono": partial(from_settings, {"cell": "lstm", "init": "chrono"}),
    "stock": partial(from_path, "torch.nn.LSTM", DEFAULT_UNITS, {}),
}
