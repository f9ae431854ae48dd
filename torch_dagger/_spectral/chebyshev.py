"""exp(t·A) times a vector, by a Chebyshev series along the imaginary axis.

It turns the rightmost eigenvalue into the largest. On a network that oscillates fast it needs about
half of the products that a Taylor series does.
"""

from functools import reduce
from typing import Any

import numpy as np
from scipy.special import jv

from .arnoldi import NotConverged, Product, estimate_radius

_RADIANS = 20  # the radius times the length of a lap
_COEFFICIENTS = (2 * jv(np.arange(100), _RADIANS)).tolist()


def exponential_of(matrix: Any, laps: int, rng: np.random.Generator) -> Product:
    """The series is cut where it converges on the first vector, so it stays one polynomial."""
    if not (radius := 1.05 * estimate_radius(matrix, rng)):
        raise NotConverged
    doubled, degree = matrix * (2 / radius), 0

    def lap(vector: np.ndarray) -> np.ndarray:
        nonlocal degree
        total, before, term = _COEFFICIENTS[0] / 2 * vector, vector, doubled @ vector / 2
        for order, coefficient in enumerate(_COEFFICIENTS[1:], 1):
            total += coefficient * term
            if not degree and order > _RADIANS:
                degree = order * bool(coefficient * abs(term).max() < 1e-6 * abs(total).max())
            if order == degree:
                return total
            before, term = term, doubled @ term + before
        raise NotConverged

    return lambda vector: reduce(lambda state, _: lap(state), range(laps), vector)
