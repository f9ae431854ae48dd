"""The axes to draw on, with matplotlib imported only then."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._support import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A unit's name may hold $ or _, and is no formula.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def one_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    return _pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def row_of_axes(axes: Sequence[Axes] | None, count: int) -> tuple[Axes, ...]:
    if axes is None:
        axes = _pyplot().subplots(1, count, figsize=(4 * count, 3.6), layout="constrained")[1]
    if len(axes) != count:
        raise ValueError(f"axes must hold {count} axes, got {len(axes)}; use subplots(1, {count})")
    return tuple(axes)


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "tasks")
