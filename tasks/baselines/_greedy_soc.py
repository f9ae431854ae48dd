"""The DAGGER paper's adaptation of SOC: a greedy search on the fixed pattern."""

import numpy as np

from torch_dagger._support import positive, whole_number

from ._substrate import Substrate


def greedy_soc(
    substrate: Substrate, *, steps: int = 300, candidates: int = 5, step_size: float = 0.01
) -> np.ndarray:
    """Lower the spectral abscissa at a fixed Frobenius norm, then rescale up to the margin.

    Each step draws ``candidates`` Gaussian perturbations of the magnitudes, with a deviation of
    ``step_size`` times their root mean square, and moves to the best one if it is an improvement.
    """
    whole_number("steps", steps)
    whole_number("candidates", candidates)
    positive("step_size", step_size)
    rng = np.random.default_rng(substrate.seed)
    deviation = step_size * substrate.typical_magnitude
    best, lowest = substrate.magnitudes, substrate.bound(substrate.start)
    for _ in range(steps):
        for trial in best + deviation * rng.standard_normal((candidates, best.size)):
            magnitudes = substrate.projected(trial)
            bound = substrate.bound(substrate.with_magnitudes(magnitudes))
            if bound < lowest:
                best, lowest = magnitudes, bound
    return substrate.rescaled(substrate.with_magnitudes(best))
