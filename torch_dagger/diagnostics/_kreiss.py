"""A lower bound on the peak gain, from the resolvent."""

from typing import Any

import numpy as np

from .._matrix.convert import to_edges
from .._matrix.dense import system_matrix
from .._matrix.dynamics import get_dynamics
from .._spectral.pseudospectrum import smallest_singular_values, triangular_form
from .._spectral.spectrum import stable_bound

_ZOOMS = 6


def kreiss_bound(matrix: Any, *, dynamics: str = "continuous") -> float:
    """The largest d(z) / σ_min(zI − A) found outside the region of stability.

    d is the distance to that region: Re z, or |z| − 1 in discrete time. Every z gives a lower
    bound on the peak gain, and the best z gives the Kreiss constant. The search is a coarse grid
    followed by finer ones around its best point.
    """
    system = get_dynamics(dynamics)
    dense = system_matrix(matrix, dynamics)
    bound = stable_bound(to_edges(matrix), system)
    triangle = triangular_form(dense)
    norm = float(np.linalg.norm(dense))
    # What the Schur form's rounding may have taken from σ_min; adding it keeps the bound a bound.
    rounding = len(dense) * np.finfo(float).eps * norm

    def best(log_distances: np.ndarray, places: np.ndarray) -> tuple[float, float, float]:
        logs, along = (grid.ravel() for grid in np.meshgrid(log_distances, places))
        distances = np.exp(logs)
        points = (1 + distances) * np.exp(1j * along) if system.discrete else distances + 1j * along
        ratios = distances / (smallest_singular_values(triangle, points) + rounding)
        return ratios.max(), logs[ratios.argmax()], along[ratios.argmax()]

    eigenvalues = np.diag(triangle)
    slowest = eigenvalues[np.argsort(abs(eigenvalues) if system.discrete else eigenvalues.real)]
    resonances = np.abs(np.angle(slowest) if system.discrete else slowest.imag)
    places, width = np.linspace(0, np.pi if system.discrete else resonances.max(), 8, retstep=True)
    gap = system.boundary - bound
    logs, depth = np.linspace(np.log(gap / 2), np.log(2 * max(norm, gap)), 12, retstep=True)
    ratio, log_distance, place = best(logs, np.unique([*places, *resonances[-8:]]))
    offsets = np.linspace(-1, 1, 5)
    for _ in range(_ZOOMS):
        ratio, log_distance, place = best(log_distance + depth * offsets, place + width * offsets)
        depth, width = depth / 2, width / 2
    return max(1.0, float(ratio))
