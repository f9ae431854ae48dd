"""An arc diagram of the edges that carry the gain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._algorithm.order import find_order, positions
from .._matrix.convert import to_edges
from .._matrix.edges import Edges
from .._matrix.labels import checked_labels, name_of
from .._matrix.pathway import checked_units
from .._spectral.shares import gain_shares as measure_shares
from .._support import whole_number
from ._axes import PLAIN_TEXT, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RAISES, _LOWERS = "tab:red", "tab:blue"
_WIDEST = 4.0  # points
_MOST, _FEWEST_EDGES, _MOST_EDGES, _MOST_UNITS = 0.5, 20, 100, 90  # what is drawn by default
_NEGLIGIBLE = 1e-6  # of the largest share


def gain_shares(
    matrix: Any,
    *,
    dynamics: str = "continuous",
    inputs: Any = None,
    outputs: Any = None,
    labels: Any = None,
    edges: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The edges that carry most of the peak gain, as arcs between units that stand in a row.

    Arcs above the row run from left to right, and those below it run back. An arc's width is its
    share, as in ``diagnostics.gain_shares``, and a dot's area is its unit's. Red raises the gain
    and blue holds it down. A negative weight is dashed, and self-loops are left out. A name is bold
    if its unit has over half of the largest unit's share.

    Args:
        matrix, dynamics, inputs, outputs: as in ``diagnostics.gain_shares``.
        labels: a name for each unit.
        edges: how many to draw. By default, enough to hold half of all the shares by size, and at
            least 20, but no more than 100, nor than join 90 units.
    """
    weights = to_edges(matrix)
    labels = checked_labels(labels, weights.n)
    count = None if edges is None else whole_number("edges", edges)
    found = measure_shares(weights.to_sparse(), dynamics=dynamics, inputs=inputs, outputs=outputs)
    shares = to_edges(found.edges)
    if not shares.weights.size:
        raise ValueError(
            "no edge carries any gain, as the response is largest at time 0; give other inputs and "
            "outputs, or make the network amplify with dagger"
        )
    chosen = _largest(shares, count)
    receivers, senders, drawn = (
        x[chosen] for x in (shares.receivers, shares.senders, shares.weights)
    )
    stage = np.zeros(weights.n)
    stage[checked_units("inputs", inputs, weights.n)] -= 1
    stage[checked_units("outputs", outputs, weights.n)] += 1
    row = _row(Edges(weights.n, receivers, senders, drawn, np.zeros(weights.n)), stage)
    place = np.zeros(weights.n)
    place[row] = np.arange(row.size)

    ax = one_axes(ax, (max(6.4, row.size / 8), 5))
    _draw_arcs(ax, place[senders], place[receivers], drawn, weights.adjacency()[receivers, senders])
    _draw_units(ax, [name_of(unit, labels) for unit in row], found.units[row])
    _draw_key(ax)
    ax.set(yticks=[], ylabel="backward below, forward above", axisbelow=True, frame_on=False)
    ax.set_title(
        f"{drawn.size:,} of {weights.weights.size:,} edges, with "
        f"{np.abs(drawn).sum() / shares.magnitudes.sum():.0%} of the shares; "
        f"the widest has {drawn[np.abs(drawn).argmax()]:.2g}"
    )
    return ax


def _largest(shares: Edges, count: int | None) -> np.ndarray:
    """The places of the edges to draw, in the list's own order."""
    ranked = np.argsort(-shares.magnitudes, kind="stable")
    sizes = shares.magnitudes[ranked]
    if count is None:
        enough = max(1 + int(np.searchsorted(sizes.cumsum(), _MOST * sizes.sum())), _FEWEST_EDGES)
        enough = min(enough, _MOST_EDGES)
        ends = np.column_stack([shares.senders, shares.receivers])[ranked[:enough]]
        # For each unit, the rank of the first edge that brings it in.
        arrivals = np.sort(np.unique(ends, return_index=True)[1]) // 2
        count = int(arrivals[_MOST_UNITS]) if arrivals.size > _MOST_UNITS else enough
    return np.sort(ranked[sizes > _NEGLIGIBLE * sizes[0]][:count])


def _row(drawn: Edges, stage: np.ndarray) -> np.ndarray:
    """The units that have an edge: inputs first, outputs last, and otherwise senders first."""
    units = np.union1d(drawn.receivers, drawn.senders)
    rank = positions(find_order(drawn.among(units)))
    return units[np.lexsort([rank, stage[units]])]


def _draw_units(ax: Axes, names: list[str], shares: np.ndarray) -> None:
    places, sizes = np.arange(len(names)), np.abs(shares)
    areas, colors = 4 + 120 * sizes / (sizes.max() or 1), np.where(shares < 0, _LOWERS, _RAISES)
    ax.scatter(places, 0 * places, areas, colors.tolist(), edgecolors="0.2", zorder=3)
    size = "small" if len(names) <= 40 else "x-small"
    ax.set_xticks(places, names, rotation=90, size=size, **PLAIN_TEXT)
    for name, is_large in zip(ax.get_xticklabels(), sizes > sizes.max() / 2, strict=True):
        name.set_fontweight("bold" if is_large else "normal")
    ax.grid(axis="x", color="0.93")


def _draw_key(ax: Axes) -> None:
    from matplotlib.lines import Line2D

    handles = [
        Line2D([], [], color=_RAISES, label="raises the gain"),
        Line2D([], [], color=_LOWERS, label="holds it down"),
        Line2D([], [], color="0.4", linestyle="--", label="negative weight"),
        Line2D(
            [], [], color="0.4", linestyle="", marker="o", label="unit's share (largest in bold)"
        ),
    ]
    ax.legend(handles=handles, loc="upper right", fontsize="x-small")


def _draw_arcs(
    ax: Axes, starts: np.ndarray, ends: np.ndarray, shares: np.ndarray, weights: np.ndarray
) -> None:
    angles = np.linspace(0, np.pi, 41)
    widest = np.abs(shares).max()
    for edge in np.argsort(np.abs(shares)):
        radius, strength = (ends[edge] - starts[edge]) / 2, abs(shares[edge]) / widest
        ax.plot(
            starts[edge] + radius * (1 - np.cos(angles)),
            radius * np.sin(angles),
            color=_RAISES if shares[edge] > 0 else _LOWERS,
            linestyle="-" if weights[edge] > 0 else "--",
            linewidth=_WIDEST * strength,
            alpha=0.3 + 0.5 * strength,
        )
