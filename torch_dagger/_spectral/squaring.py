"""The rightmost eigenvalue of a block that oscillates, from its dense exponential.

Such a spectrum is tall and thin, and the eigenvalues along its right edge draw apart only over
thousands of radians. Each squaring of the exponential doubles the time that one product spans.
"""

import math

import numpy as np

from .._matrix.edges import Edges
from .._matrix.threads import threads_for
from .arnoldi import NotConverged, estimate_radius, leading_pair
from .mode import Mode

_MAX_UNITS = 4096
_SQUARINGS = 5  # from 2 radians of the fastest mode to 64


def squaring_pays(block: Edges) -> bool:
    """Whether a dozen dense products take less time than some ten thousand sparse ones."""
    return block.n <= _MAX_UNITS and block.n**3 < 80_000 * (block.weights.size + 15_000)


def rightmost_by_squaring(block: Edges, rng: np.random.Generator, tolerance: float) -> complex:
    with threads_for(block.n), np.errstate(over="ignore", invalid="ignore"):
        matrix = block.to_dense(np.float32)
        if not (radius := estimate_radius(matrix, rng)):
            raise NotConverged
        flow = exponential(matrix / radius)
        for _ in range(_SQUARINGS):
            flow /= abs(flow).max()
            flow = flow @ flow
        start = rng.standard_normal(block.n, np.float32)
        vector = leading_pair(flow.__matmul__, start, max(tolerance, 1e-5), 200)[1]
        guess = complex(np.vdot(vector, block.to_sparse() @ vector))
        return guess if tolerance >= 1e-3 else Mode(block, guess, rng).eigenvalue()


def exponential(matrix: np.ndarray) -> np.ndarray:
    """exp(2·matrix) for a radius near 1. Only eigenvalues need be exact, so six Taylor terms do."""
    step = matrix / 4
    square = step @ step
    cube = square @ step
    result = cube / math.factorial(6)
    for order in (3, 0):
        result += step / math.factorial(order + 1) + square / math.factorial(order + 2)
        result.flat[:: len(matrix) + 1] += 1 / math.factorial(order)
        result = result @ cube if order else np.linalg.matrix_power(result, 8)
    return result
