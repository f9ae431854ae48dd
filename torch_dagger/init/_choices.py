"""The inits that a whole module can be given, by name."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, NamedTuple

from torch import Tensor

from .._algorithm.pipeline import DEFAULT_BETA, _Default, dagger
from .._algorithm.ring import RING_BETA, RING_MARGIN
from ._gate_blocks import reweighted
from ._path import PATH_BETA, delay_line
from ._ring import ring_weight

InitName = Literal["dagger", "ring", "path"]
DEFAULT_MARGIN: float = _Default(0.03)


class Init(NamedTuple):
    """A function that gives a weight's values, with its own defaults and further options."""

    values: Callable[..., Tensor]
    beta: float
    margin: float
    options: Collection[str] = ()


INITS = {
    "dagger": Init(reweighted, DEFAULT_BETA, DEFAULT_MARGIN, inspect.signature(dagger).parameters),
    "ring": Init(ring_weight, RING_BETA, RING_MARGIN, ["cover"]),
    "path": Init(delay_line, PATH_BETA, DEFAULT_MARGIN),
}


def check_init(init: str, options: Mapping[str, Any]) -> None:
    if not isinstance(init, str) or init not in INITS:
        raise ValueError(f"init must be one of {', '.join(map(repr, INITS))}; got {init!r}")
    if unknown := options.keys() - INITS[init].options:
        raise TypeError(
            f"unexpected keyword argument {min(unknown)!r}, which init={init!r} does not take"
        )


def given(value: Any, default: Any) -> Any:
    """``value``, unless the caller left it out."""
    return default if value is None or isinstance(value, _Default) else value
