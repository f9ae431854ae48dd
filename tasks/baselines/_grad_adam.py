"""GRAD-Adam: gradient ascent on the initial rate of growth."""

import numpy as np
import scipy.linalg
import torch

from torch_dagger._support import positive, whole_number
from torch_dagger.diagnostics import peak_gain

from ._substrate import Substrate


def grad_adam(
    substrate: Substrate, *, steps: int = 1000, restarts: int = 5, learning_rate: float = 1e-5
) -> np.ndarray:
    """Maximise the numerical abscissa with Adam, keeping the signs and the Frobenius norm.

    The objective is ω(A) = λ_max((A + Aᵀ)/2), or ‖W‖₂ in discrete time. ``learning_rate`` is
    relative to the root mean square magnitude. The first start is the substrate, the others
    shuffle its magnitudes, and the one with the highest peak gain after the rescale is returned.
    """
    whole_number("steps", steps)
    whole_number("restarts", restarts)
    positive("learning_rate", learning_rate)
    rng = np.random.default_rng(substrate.seed)
    starts = [substrate.magnitudes]
    starts += [rng.permutation(substrate.magnitudes) for _ in range(restarts - 1)]
    results = [_ascend(substrate, start, steps, learning_rate) for start in starts]
    if restarts == 1:
        return results[0]
    return max(results, key=lambda matrix: peak_gain(matrix, dynamics=substrate.dynamics).gain)


def _ascend(substrate: Substrate, start: np.ndarray, steps: int, rate: float) -> np.ndarray:
    magnitudes = start.copy()
    parameter = torch.from_numpy(magnitudes)  # shares its memory
    optimizer = torch.optim.Adam([parameter], lr=rate * substrate.typical_magnitude, maximize=True)
    for _ in range(steps):
        parameter.grad = torch.from_numpy(growth_gradient(substrate, magnitudes))
        optimizer.step()
        magnitudes[:] = substrate.projected(magnitudes)
    return substrate.rescaled(substrate.with_magnitudes(magnitudes))


def growth_gradient(substrate: Substrate, magnitudes: np.ndarray) -> np.ndarray:
    """The derivative of the objective by each edge's magnitude."""
    matrix = substrate.with_magnitudes(magnitudes)
    if substrate.discrete:
        right = _leading_eigenvector(matrix.T @ matrix)
        left = matrix @ right / np.linalg.norm(matrix @ right)
    else:
        left = right = _leading_eigenvector(matrix + matrix.T)
    receivers, senders = substrate.edges
    return substrate.signs * left[receivers] * right[senders]


def _leading_eigenvector(symmetric: np.ndarray) -> np.ndarray:
    last = len(symmetric) - 1
    return scipy.linalg.eigh(symmetric, subset_by_index=(last, last))[1][:, 0]
