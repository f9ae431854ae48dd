"""Heat maps of the weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._algorithm.order import checked_order
from .._matrix.convert import to_edges
from .._matrix.dense import to_dense
from .._matrix.labels import checked_labels
from .._support import require
from ._axes import PLAIN_TEXT, one_axes, row_of_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._algorithm.pipeline import Result

_NAMED = 30  # on each axis


def weights(
    matrix: Any, *, order: ArrayLike | None = None, labels: Any = None, ax: Axes | None = None
) -> Axes:
    """A heat map of the edges, with the units in ``order``. Forward edges are below the diagonal.

    The diagonal is left out. Colours follow a signed logarithm, so that weak edges still show.
    With ``labels``, the axes name up to 30 units, those that send or receive the most weight first.
    """
    dense = to_dense(matrix)
    np.fill_diagonal(dense, 0)
    labels = checked_labels(labels, len(dense))
    units = np.arange(len(dense)) if order is None else checked_order(order, len(dense))
    dense = dense[np.ix_(units, units)]
    weak, median, top = np.quantile(np.abs(dense[dense != 0]) if dense.any() else 1, [0.2, 0.5, 1])
    norm = require("matplotlib.colors", "tasks").AsinhNorm(weak, -top, top)
    ax = one_axes(ax)
    image = ax.imshow(dense, cmap="RdBu_r", norm=norm)
    ticks = [-top, -median, 0, median, top]
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in ticks])
    bar.minorticks_off()
    ax.set(xlabel="sender", ylabel="receiver")
    if labels:
        names = [labels[unit] for unit in units]
        _name_units(ax.xaxis, names, np.abs(dense).sum(axis=0))
        _name_units(ax.yaxis, names, np.abs(dense).sum(axis=1))
    return ax


def reweighting(
    matrix: Any, result: Result, *, labels: Any = None, axes: Sequence[Axes] | None = None
) -> tuple[Axes, ...]:
    """The paper's Figure 1: ``matrix``, the same in the order found, and ``result.matrix``."""
    labels = checked_labels(labels, len(checked_order(result.order, to_edges(matrix).n)))
    axes = row_of_axes(axes, 3)
    weights(matrix, labels=labels, ax=axes[0]).set_title("substrate")
    weights(matrix, order=result.order, labels=labels, ax=axes[1]).set_title("reordered")
    weights(result.matrix, order=result.order, labels=labels, ax=axes[2]).set_title("reweighted")
    return axes


def _name_units(axis: Any, names: list[str], strengths: np.ndarray) -> None:
    """Name the strongest units, leaving out any whose name would cover a stronger one's."""
    places = list[int]()
    for place in np.argsort(-strengths, kind="stable").tolist():
        if all(abs(place - other) >= len(names) / _NAMED for other in places):
            places.append(place)
    places.sort()
    turn = 90 if axis.axis_name == "x" else 0
    axis.set_ticks(places, [names[p] for p in places], size="xx-small", rotation=turn, **PLAIN_TEXT)
