"""Keeps the first release's pickles opening: they name private files that have since moved."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# Private records open as plain ones, which their owner's __setstate__ reads.
_MOVED = {
    "_dagger.Result": "torch_dagger:Result",
    "_dagger._Default": "builtins:float",
    "_dagger.dagger": "torch_dagger:dagger",
    "_edges.Edges": "types:SimpleNamespace",
    "_held.Held": "types:SimpleNamespace",
    "_inputs.align_input_": "torch_dagger.init:align_input_",
    "_path.dagger_path_": "torch_dagger.init:dagger_path_",
    "_pattern.Pattern": "torch.nn:Module",
    "_wrapper.DaggerRNN": "torch_dagger:DaggerRNN",
    "diagnostics._peak.peak_gain": "torch_dagger.diagnostics:peak_gain",
    "diagnostics._pseudospectrum.pseudospectrum": "torch_dagger.diagnostics:pseudospectrum",
    "diagnostics._transient.Curve": "torch_dagger.diagnostics:Curve",
    "diagnostics._transient.transient_curve": "torch_dagger.diagnostics:transient_curve",
    "diagnostics._transient.transient_rank": "torch_dagger.diagnostics:transient_rank",
}


def register() -> None:
    """Stand in for each old file, without importing anything until a pickle asks."""
    for file in {path.rpartition(".")[0] for path in _MOVED}:
        stand_in = sys.modules[f"{__package__}.{file}"] = ModuleType(f"{__package__}.{file}")
        vars(stand_in)["__getattr__"] = partial(_find, file)


def _find(file: str, name: str) -> Any:
    if f"{file}.{name}" not in _MOVED:
        raise AttributeError(name)
    return resolve_name(_MOVED[f"{file}.{name}"])
