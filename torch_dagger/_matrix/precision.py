"""What a number type does to the weights stored in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# How far from the margin the rescale aims to land, and how far it may at most.
_TOLERANCES = {
    "float64": (1e-9, 1e-6),
    "float32": (1e-6, 1e-4),
    "float16": (1e-4, 1e-3),
    "bfloat16": (5e-4, 5e-3),
}


class PrecisionError(ValueError):
    """The number type cannot hold a result that keeps the promise."""


@dataclass(frozen=True)
class Precision:
    name: str
    round: Callable[[np.ndarray], np.ndarray]  # float64 to this type and back

    def __post_init__(self) -> None:
        if self.name not in _TOLERANCES:
            raise TypeError(
                f"{self.name} is not supported; convert to one of {', '.join(_TOLERANCES)}"
            )

    def tolerances(self, margin: float) -> tuple[float, float]:
        aim, limit = _TOLERANCES[self.name]
        return min(aim, margin / 20), min(limit, margin / 2)

    def round_down(self, values: np.ndarray) -> np.ndarray:
        """As ``round``, but no magnitude grows."""
        stored, cut = self.round(values), 2.0**-25
        grown = np.flatnonzero(abs(stored) > abs(values))
        while grown.size:
            stored[grown] = self.round(values[grown] * (1 - cut))
            grown, cut = grown[abs(stored[grown]) > abs(values[grown])], 2 * cut
        return stored

    def store(self, weights: np.ndarray) -> np.ndarray:
        """The values really stored for ``weights``, all of which must survive."""
        with np.errstate(over="ignore"):
            stored = self.round(weights)
        way_out = "lower beta" + ("" if self.name == "float64" else " or use a wider type")
        if not np.isfinite(stored).all():
            raise PrecisionError(f"the largest weights overflow {self.name}; {way_out}")
        lost = stored.size - np.count_nonzero(stored)
        if lost:
            raise PrecisionError(
                f"{lost} of {stored.size} edges would be lost to underflow in {self.name}; "
                f"{way_out}, or set the smallest weights to zero first"
            )
        return stored


def numpy_precision(dtype: np.dtype) -> Precision:
    def rounded(values: np.ndarray) -> np.ndarray:
        # A ufunc casts there and back in small buffers, where astype would make a whole copy.
        return np.positive(values, dtype=dtype.type, out=np.empty(values.shape))

    return Precision(dtype.name, rounded if dtype.itemsize < 8 else lambda values: values)


FLOAT64 = numpy_precision(np.dtype(float))
