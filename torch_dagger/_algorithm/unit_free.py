"""Magnitudes that are the same numbers whatever unit the weights came in.

The orderings compare sums, which tie often where magnitudes repeat. Rounding would break those
ties one way for synapse counts and another way for the same counts times 0.275.
"""

import numpy as np

from .._matrix.edges import Edges

_SAMPLE = 4096  # if so many magnitudes hardly repeat, their sums do not tie
_ROUNDING = 3e-7  # a few of float32's
_LARGEST_LEAST_COUNT = 1000
_KEPT_BITS = 14


def unit_free(edges: Edges) -> np.ndarray:
    """A multiple of the magnitudes that lies below 1, so that their sums stay in range."""
    magnitudes = edges.magnitudes
    if not magnitudes.size:
        return magnitudes
    sample = magnitudes[:_SAMPLE]
    distinct = np.unique(sample).size
    if distinct < 0.99 * _SAMPLE and (counts := _as_counts(magnitudes)) is not None:
        magnitudes = counts
    elif distinct < 0.9 * sample.size:  # such as the logs or shares of counts
        fractions, exponents = np.frexp(magnitudes / magnitudes.max())
        magnitudes = np.ldexp(np.rint(fractions * 2**_KEPT_BITS), exponents)
    # A power of two, by which a product is exact. It must itself be finite.
    magnitudes *= 2.0 ** min(-int(np.frexp(magnitudes.max())[1]), 1023)
    return magnitudes


def _as_counts(magnitudes: np.ndarray) -> np.ndarray | None:
    """The least whole numbers in proportion to ``magnitudes``, if there are any."""
    least, doubtful = magnitudes.min(), magnitudes[:16]
    candidates = np.arange(1.0, _LARGEST_LEAST_COUNT + 1)  # for the count of the least
    with np.errstate(over="ignore", invalid="ignore"):
        while doubtful.size:
            candidates = candidates[_whole(np.outer(doubtful / least, candidates)).all(axis=0)]
            if not candidates.size:
                return None
            counts = magnitudes / least * candidates[0]
            doubtful = magnitudes[~_whole(counts)][:16]
    return np.rint(counts)


def _whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= _ROUNDING * values
