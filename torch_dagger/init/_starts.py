"""Start the recurrent weights of a module: by the paper's init, as a ring, or from an example.

Each way has one file, and in it one function from a cell, its drawn recurrent weight and the
options to the values that are to be written.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import torch
from torch import Tensor

from .._rate import RateRNN
from .._rate.contraction_checks import check_activation, check_step_length
from . import _example, _paper, _path, _ring
from ._cell import Cell, Signal, Values
from ._gate_blocks import refuse_gates
from ._options import Options
from ._stored_weight import StoredWeight


class Start(Protocol):
    def __call__(self, cell: Cell, drawn: Tensor, options: Options) -> Values:
        """What to write where. The recurrent weight comes first."""


_BY_NAME: dict[str, Start] = {"dagger": _paper.start, "ring": _ring.start, "path": _path.start}


def check_combination(options: Options, has_example: bool) -> None:
    if has_example and options.init == "path":
        raise ValueError("init='path' sets the recurrent weight alone; drop it, or drop example")
    if options.length is not None and options.init != "ring" and not has_example:
        raise ValueError(
            "length needs a start that sets the whole cell; pass example=, a batch of inputs, or "
            "init='ring', or drop length"
        )


def check_can_contract(cell: Cell) -> None:
    """Refuse what is known to break the guarantee, however small the weights."""
    weight, owner = cell.recurrent.read(), cell.recurrent.owner
    refuse_gates(weight)
    if cell.activation == "modrelu":
        raise ValueError(
            "contracting=True needs an activation with a slope of at most 1, and modReLU jumps at "
            "zero; use another, or drop contracting"
        )
    if callable(activation := getattr(owner, "activation", None)):
        check_activation(activation, weight.detach()[:1])
    if isinstance(owner, RateRNN):
        check_step_length(owner.dt, owner.tau)


def initial_values(
    stored: StoredWeight, drawn: Tensor, options: Options, signal: Signal | None
) -> Values:
    """``signal`` is what an example showed of the cell's input, if there was one."""
    start = _example.start if signal and options.init == "dagger" else _BY_NAME[options.init]
    if signal:
        options = replace(options, length=signal.length)
    cell = Cell.around(stored, signal)
    if options.contracting:
        check_can_contract(cell)
    values = start(cell, drawn, options)
    stored.check_step(values[0][1])
    return values


@contextmanager
def all_or_nothing() -> Iterator[Callable[[Values], None]]:
    """Yield a function that writes values, and undo all that it wrote if the block fails.

    A layer has to be written before an example can show what the next one receives.
    """
    before: Values = []

    def write(values: Values) -> None:
        for stored, value in values:
            before.append((stored, stored.read().detach().clone()))
            stored.write(value)

    try:
        yield write
    except BaseException:
        with torch.no_grad():
            for stored, value in reversed(before):
                stored.write(value)
        raise
