"""Contours of the pseudospectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._matrix.dense import to_dense
from .._matrix.dynamics import get_dynamics
from .._spectral.pseudospectrum import pseudospectrum as smallest_singular_values
from .._support import require
from ._axes import one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    ax = one_axes(ax)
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
