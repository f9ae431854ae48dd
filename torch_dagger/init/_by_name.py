"""The inits that a module can be given by name."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

from torch import Tensor

from .._algorithm.pipeline import dagger
from .._algorithm.ring import RING_BETA, RING_MARGIN
from ._cell import Cell, check_length
from ._gate_blocks import reweighted
from ._path import PATH_BETA, delay_line
from ._ring import ring_weight
from ._stored_weight import StoredWeight
from ._whole_cell import Values, warn_if_ring_is_undone, whole_cell

InitName = Literal["dagger", "ring", "path"]
DEFAULT_MARGIN = 0.03


class Init(NamedTuple):
    """A function that gives a weight's values, with its own defaults and further options."""

    values: Callable[..., Tensor]
    beta: float | None
    margin: float
    options: Collection[str] = ()


INITS = {
    "dagger": Init(reweighted, None, DEFAULT_MARGIN, inspect.signature(dagger).parameters),
    "ring": Init(ring_weight, RING_BETA, RING_MARGIN, ["cover"]),
    "path": Init(delay_line, PATH_BETA, DEFAULT_MARGIN),
}


def check_init(init: str, length: int | None, options: Collection[str]) -> None:
    if not isinstance(init, str) or init not in INITS:
        raise ValueError(f"init must be one of {', '.join(map(repr, INITS))}; got {init!r}")
    if unknown := set(options) - set(INITS[init].options):
        raise TypeError(
            f"unexpected keyword argument {min(unknown)!r}, which init={init!r} does not take"
        )
    if length is not None and check_length(length) and init != "ring":
        raise ValueError("length starts a module around a ring; pass init='ring', or drop length")


def initial_values(
    stored: StoredWeight,
    weight: Tensor,
    init: str,
    beta: float | None,
    length: int | None,
    *,
    margin: float,
    **options: Any,
) -> Values:
    """What to write where, if ``weight`` is the draw. The recurrent weight comes first."""
    beta, margin = given(beta, INITS[init].beta), given(margin, INITS[init].margin)
    if length is not None:
        values = whole_cell(Cell.around(stored), weight, beta, length, margin=margin, **options)
    else:
        values = [(stored, INITS[init].values(weight, beta, margin=margin, **options))]
        if init == "ring":
            warn_if_ring_is_undone(Cell.around(stored))
    stored.check_step(values[0][1])
    return values


def given(value: Any, default: Any) -> Any:
    """``value``, unless the caller left it out."""
    return default if value is None else value
