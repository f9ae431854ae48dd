"""DAGGER: stable, transiently amplifying weights that keep every sign, zero and the diagonal."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import _old_paths

if TYPE_CHECKING:
    from typing import Any

    from . import diagnostics, init, io, plot, substrates
    from ._algorithm import Result, dagger, dagger_ring
    from ._hold import DaggerRNN, constrain_, unconstrain_
    from ._rate import RateRNN, SparseRateRNN
    from .init import dagger_init_, parameter_groups

__version__ = "0.3.0"
__all__ = [
    "DaggerRNN",
    "RateRNN",
    "Result",
    "SparseRateRNN",
    "constrain_",
    "dagger",
    "dagger_init_",
    "dagger_ring",
    "diagnostics",
    "init",
    "io",
    "parameter_groups",
    "plot",
    "substrates",
    "unconstrain_",
]

# Names load on first use, so that the command line never waits for torch.
_HOMES = {
    "DaggerRNN": "._hold",
    "Hold": "._hold",  # for pickles alone
    "RateRNN": "._rate",
    "Result": "._algorithm",
    "SparseRateRNN": "._rate",
    "constrain_": "._hold",
    "dagger": "._algorithm",
    "dagger_init_": ".init",
    "dagger_ring": "._algorithm",
    "parameter_groups": ".init",
    "unconstrain_": "._hold",
}
_old_paths.register()


def __getattr__(name: str) -> "Any":
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
