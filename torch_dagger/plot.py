"""Pictures of a matrix. Each function draws on the matplotlib axes it is given and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._algorithm.order import checked_order
from ._matrix.convert import to_edges
from ._matrix.dense import to_dense
from ._matrix.dynamics import get_dynamics
from ._spectral.memory import memory as measure_memory
from ._spectral.pseudospectrum import pseudospectrum as smallest_singular_values
from ._spectral.transient import transient_curve
from ._support import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._algorithm.pipeline import Result

__all__ = ["memory", "pseudospectrum", "reweighting", "transient", "weights"]


def weights(matrix: Any, *, order: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """A heat map of the edges, with the units in ``order``. Forward edges are below the diagonal.

    The diagonal is left out. Colours follow a signed logarithm, so that weak edges still show.
    """
    dense = to_dense(matrix)
    np.fill_diagonal(dense, 0)
    if order is not None:
        units = checked_order(order, len(dense))
        dense = dense[np.ix_(units, units)]
    weak, median, top = np.quantile(np.abs(dense[dense != 0]) if dense.any() else 1, [0.2, 0.5, 1])
    norm = require("matplotlib.colors", "tasks").AsinhNorm(weak, -top, top)
    ax = _axes(ax)
    image = ax.imshow(dense, cmap="RdBu_r", norm=norm)
    ticks = [-top, -median, 0, median, top]
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in ticks])
    bar.minorticks_off()
    ax.set(xlabel="sender", ylabel="receiver")
    return ax


def reweighting(
    matrix: Any, result: Result, *, axes: Sequence[Axes] | None = None
) -> tuple[Axes, ...]:
    """The paper's Figure 1: ``matrix``, the same in the order found, and ``result.matrix``."""
    checked_order(result.order, to_edges(matrix).n)
    axes = _row_of_axes(axes, 3)
    weights(matrix, ax=axes[0]).set_title("substrate")
    weights(matrix, order=result.order, ax=axes[1]).set_title("reordered")
    weights(result.matrix, order=result.order, ax=axes[2]).set_title("reweighted")
    return axes


def transient(
    matrix: Any,
    times: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The gain against time, on a log scale. ``style`` goes to ``Axes.plot``."""
    curve = transient_curve(matrix, times, dynamics=dynamics)
    ax = _axes(ax)
    ax.plot(*curve, **style)
    ax.set(xlabel="step" if get_dynamics(dynamics).discrete else "time", ylabel="gain")
    ax.set_yscale("log")
    return ax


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
    axes = _row_of_axes(axes, 2)
    curves = {"memory capacity": found.capacity, "Fisher memory": found.fisher}
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        ax.plot(found.delays, curve, **style)
        ax.set(xlabel="delay in steps", ylabel=name)
    return axes


def pseudospectrum(
    matrix: Any,
    real: ArrayLike | None = None,
    imag: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    levels: Sequence[float] = (0.01, 0.03, 0.1, 0.3, 1, 3),
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Contours of σ_min(zI − A), with the eigenvalues as dots and the edge of stability dashed."""
    system = get_dynamics(dynamics)
    colors = require("matplotlib.colors", "tasks")
    eigenvalues = np.linalg.eigvals(to_dense(matrix))
    centre = 0.0 if system.discrete else float(eigenvalues.real.mean())
    reach = 2 * max(np.abs(eigenvalues - centre).max(), abs(system.boundary - centre)) or 1.0
    span = reach * np.arange(-40, 41) / 40
    x = centre + span if real is None else np.asarray(real, dtype=float)
    y = span if imag is None else np.asarray(imag, dtype=float)
    values = np.maximum(smallest_singular_values(matrix, x, y), min(levels) / 10)

    ax = _axes(ax)
    norm = colors.BoundaryNorm(levels, 256, extend="both")
    filled = ax.contourf(x, y, values, levels=levels, norm=norm, cmap="viridis", extend="both")
    if colorbar:
        bar = ax.inset_axes((1.03, 0, 0.04, 1))
        ax.figure.colorbar(filled, cax=bar, format="%g", label=r"$\sigma_{\min}(zI - A)$")
    ax.plot(eigenvalues.real, eigenvalues.imag, ".", color="white", markersize=3)
    if system.discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        ax.plot(circle.real, circle.imag, "--", color="white", linewidth=1)
    else:
        ax.axvline(system.boundary, linestyle="--", color="white", linewidth=1)
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal")
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return ax


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _row_of_axes(axes: Sequence[Axes] | None, count: int) -> tuple[Axes, ...]:
    if axes is None:
        axes = _pyplot().subplots(1, count, figsize=(4 * count, 3.6), layout="constrained")[1]
    if len(axes) != count:
        raise ValueError(f"axes must hold {count} axes, got {len(axes)}; use subplots(1, {count})")
    return tuple(axes)


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "tasks")
