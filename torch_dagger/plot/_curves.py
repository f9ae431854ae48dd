"""Gain and memory against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._matrix.dynamics import get_dynamics
from .._matrix.labels import checked_labels, names_of_strongest
from .._spectral.memory import memory as measure_memory
from .._spectral.transient import Transfers, curve_of
from ._axes import PLAIN_TEXT, one_axes, row_of_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def transient(
    matrix: Any,
    times: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    inputs: Any = None,
    outputs: Any = None,
    labels: Any = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The gain against time, on a log scale. ``style`` goes to ``Axes.plot``.

    ``inputs`` and ``outputs`` give the gain of a pathway. With ``labels``, a name for each unit,
    the top of the curve names the units at which the best input enters and those at which it peaks.
    """
    transfers = Transfers(matrix, dynamics, inputs, outputs)
    labels = checked_labels(labels, transfers.edges.n)
    curve = curve_of(transfers, times)
    ax = one_axes(ax)
    [line] = ax.plot(*curve, **style)
    ax.set(xlabel=f"time ({_time_unit(dynamics, transfers.edges.diagonal)})", ylabel="gain")
    ax.set_yscale("log")
    if labels and np.isfinite(curve.gains).all() and curve.gains.any():
        top = curve.times[curve.gains.argmax()], curve.gains.max()
        if top[0] > 0:
            text, look = _route(transfers, top[0], labels), {"size": "small", **PLAIN_TEXT}
            ax.annotate(text, top, (0, 4), "data", "offset points", color=line.get_color(), **look)
            ax.margins(y=0.15)
    return ax


def _time_unit(dynamics: str, diagonal: np.ndarray) -> str:
    system = get_dynamics(dynamics)
    if system.discrete:
        return "steps"
    return "time constants" if system.leak or (diagonal == -1).all() else "1 / unit of the weights"


def _route(transfers: Transfers, time: float, labels: Sequence[str]) -> str:
    sinks, _, sources = np.linalg.svd(next(transfers.at([time])), full_matrices=False)
    enters = names_of_strongest(sources[0], [labels[unit] for unit in transfers.inputs], 3)
    peaks = names_of_strongest(sinks[:, 0], [labels[unit] for unit in transfers.outputs], 3)
    return f"from {enters}\nto {peaks}"


def memory(
    matrix: Any,
    input: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    steps: int | None = None,
    noise: float = 0.0,
    dt: float = 1.0,
    axes: Sequence[Axes] | None = None,
    **style: Any,
) -> tuple[Axes, ...]:
    """The two curves of ``diagnostics.memory``, side by side. ``style`` goes to ``Axes.plot``."""
    found = measure_memory(matrix, input, dynamics=dynamics, steps=steps, noise=noise, dt=dt)
    axes = row_of_axes(axes, 2)
    curves = {"memory capacity": found.capacity, "Fisher memory": found.fisher}
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        ax.plot(found.delays, curve, **style)
        ax.set(xlabel="delay in steps", ylabel=name)
    return axes
