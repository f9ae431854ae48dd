"""The values that a wrapped weight starts from, at first and after a reset."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._algorithm.pipeline import DEFAULT_BETA, dagger
from .._algorithm.ring import RING_BETA, RING_MARGIN
from .constraints import constrain
from .gate_blocks import A_DRAW, delay_line, reweighted
from .pattern import Pattern
from .ring_blocks import ring_weight


class Init(NamedTuple):
    """A function that gives a weight's values, with its own defaults and further options."""

    values: Callable[..., Tensor]
    beta: float
    margin: float
    options: Collection[str] = ()


def _ring(weight: Tensor, beta: float, *, balance: bool, **options: Any) -> Tensor:
    """A ring sets every magnitude itself, and has no outlier to balance away."""
    return ring_weight(weight, beta, **options)


INITS = {
    "dagger": Init(reweighted, DEFAULT_BETA, 0.03, inspect.signature(dagger).parameters),
    "ring": Init(_ring, RING_BETA, RING_MARGIN, ["cover"]),
    "path": Init(delay_line, 5.5, 0.03),
}


def as_found(weight: Tensor, **constraints: Any) -> Tensor:
    """The module's own values, under the user's constraints."""
    if not weight.isfinite().all():
        raise ValueError("the weight holds NaN or Inf; draw or load the weights first")
    result = constrain(weight, **constraints)
    if not result.any():
        raise ValueError(
            "the weight is all zeros, and zeros stay zero, so it could never be trained; "
            f"check the mask, and draw the weights first, with {A_DRAW}"
        )
    return result


def redrawn(
    weight: Tensor, constraints: dict[str, Any], old: Pattern, *, keep: bool
) -> tuple[Tensor, dict[str, Any]]:
    """The draw and constraints after a reset: on the old pattern, if asked or if that has more."""
    if not _is_pattern(old):
        return weight, constraints
    if not keep and not _loses_structure(constrain(weight, **constraints), old):
        return weight, constraints
    signs = old.signs if old.signs.any() else constraints["signs"]
    return _without_zeros(weight), constraints | {"mask": old.mask, "signs": signs}


def _is_pattern(pattern: Pattern) -> bool:
    """False for the arbitrary memory that ``to_empty`` leaves."""
    mask, signs = pattern
    binary = (mask == 0) | (mask == 1)
    return bool(mask.any() and (binary & ((signs == 0) | (signs.abs() == mask))).all())


def _loses_structure(drawn: Tensor, old: Pattern) -> bool:
    """Whether a new draw lacks the old zeros or Dale's law.

    A module that draws its own sparse pattern gains about as many edges as it loses.
    """
    gained, lost = ((drawn != 0) & (old.mask == 0)).sum(), ((drawn == 0) & (old.mask != 0)).sum()
    return bool(gained > 2 * lost) or (_obeys_dale(old.signs) and not _obeys_dale(drawn))


def _without_zeros(drawn: Tensor) -> Tensor:
    """``drawn`` with a random one of its other values in place of each zero."""
    values = drawn[drawn != 0]
    if len(values) in (0, drawn.numel()):
        return drawn
    picks = torch.randint(len(values), drawn.shape, device=drawn.device)
    return torch.where(drawn == 0, values[picks], drawn)


def _obeys_dale(weight: Tensor) -> bool:
    return bool(weight.any()) and not ((weight > 0).any(0) & (weight < 0).any(0)).any()
