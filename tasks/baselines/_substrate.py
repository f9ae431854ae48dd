"""What every method starts from: a dense matrix, its dynamics and the margin to end at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torch_dagger._algorithm import rescale_only
from torch_dagger._matrix import get_dynamics

# Clipping at zero would delete edges, so magnitudes stop at this share of their typical size.
_FLOOR = 1e-6


@dataclass(frozen=True)
class Substrate:
    given: np.ndarray
    dynamics: str
    margin: float
    seed: int

    @property
    def discrete(self) -> bool:
        return get_dynamics(self.dynamics).discrete

    @cached_property
    def start(self) -> np.ndarray:
        """The given matrix at the margin, so that no baseline depends on its units."""
        return self.rescaled(self.given)

    @cached_property
    def edges(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.given - np.diag(np.diag(self.given)))

    @cached_property
    def signs(self) -> np.ndarray:
        return np.sign(self.given[self.edges])

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.abs(self.start[self.edges])

    @cached_property
    def typical_magnitude(self) -> float:
        return _root_mean_square(self.magnitudes)

    def with_magnitudes(self, magnitudes: np.ndarray) -> np.ndarray:
        """The matrix with the given pattern, signs and diagonal, and these magnitudes."""
        matrix = np.diag(np.diag(self.given))
        matrix[self.edges] = self.signs * magnitudes
        return matrix

    def clipped(self, magnitudes: np.ndarray) -> np.ndarray:
        return np.maximum(magnitudes, _FLOOR * self.typical_magnitude)

    def projected(self, magnitudes: np.ndarray) -> np.ndarray:
        """The magnitudes clipped, then brought back to the Frobenius norm of the start."""
        clipped = self.clipped(magnitudes)
        return clipped * (self.typical_magnitude / _root_mean_square(clipped))

    def bound(self, matrix: np.ndarray) -> float:
        """What the margin constrains: the spectral abscissa, or radius in discrete time."""
        eigenvalues = np.linalg.eigvals(matrix)
        return float((np.abs(eigenvalues) if self.discrete else eigenvalues.real).max())

    def rescaled(self, matrix: np.ndarray) -> np.ndarray:
        return rescale_only(matrix, dynamics=self.dynamics, margin=self.margin).matrix


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
