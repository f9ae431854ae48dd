"""A flow whose steps double, for a system with both very fast and very slow modes."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import norm

from .flow import Flow, Stretch

MAX_STIFF_UNITS = 2500
_STEPS_PER_DOUBLING = 16


class StiffFlow(Flow):
    """Holds E(h) − I, E(2h) − I, E(4h) − I, … as dense matrices, each made when first needed."""

    def __init__(self, matrix: np.ndarray, discrete: bool) -> None:
        super().__init__(matrix, discrete)
        self._step, change = first_step(matrix, discrete)
        self._changes, self._transposed = [change], False

    def transposed(self) -> Flow:
        other = super().transposed()
        vars(other)["_transposed"] = not self._transposed
        return other

    def advance(self, state: np.ndarray, time: float) -> np.ndarray:
        steps = round(time / self._step)
        for level in range(steps.bit_length()):
            if steps >> level & 1:
                state = self._stepped(state, level)
        return state

    def _stretches(self, state: np.ndarray, end: float) -> Iterator[Stretch]:
        """To an end, in some dozens of equal steps; without one, in steps that keep doubling."""
        endless, steps = end == np.inf, 0
        level = 0 if endless else max(0, int(end / self._step / 48).bit_length() - 1)
        before, here = None, self._sample(state, 0)
        while True:
            steps += 2**level
            after = self._sample(self._stepped(here.state, level), steps)
            if before:
                crest = not endless and before.norms < here.norms > after.norms
                yield self._zoom(before, here, level) if crest else here
            before, here = here, after
            level += endless and steps >= 2 * _STEPS_PER_DOUBLING << level

    def _zoom(self, left: Stretch, top: Stretch, level: int) -> Stretch:
        """The crest within one step of ``top``, which is one step after ``left``."""
        for finer in reversed(range(max(0, level - 6), level)):
            early, late = (
                self._sample(self._stepped(s.state, finer), s.times[0] / self._step + 2**finer)
                for s in (left, top)
            )
            pairs = (left, early), (early, top), (top, late)
            left, top = max(pairs, key=lambda pair: pair[1].norms[0])
        return top

    def _sample(self, state: np.ndarray, steps: float) -> Stretch:
        size = norm(state[self.read], check_finite=False)
        return Stretch(np.array([steps * self._step]), np.array([size]), state)

    def _stepped(self, state: np.ndarray, level: int) -> np.ndarray:
        while len(self._changes) <= level:
            change = self._changes[-1]
            change[np.abs(change) < 1e-150] = 0  # subnormal products are slow
            self._changes.append(2 * change + change @ change)
        change = self._changes[level]
        return state + (state @ change if self._transposed else change @ state)


def first_step(matrix: np.ndarray, discrete: bool) -> tuple[float, np.ndarray]:
    """A time h too short to hide a peak, and E(h) − I, which keeps digits that E(h) would lose."""
    identity = np.eye(len(matrix))
    if discrete:
        return 1.0, matrix - identity
    # A Frobenius norm of 1/32 makes seven Taylor terms exact.
    time, change = 1 / (32 * float(norm(matrix.ravel()))), np.zeros_like(matrix)
    for term in range(7, 0, -1):
        change = (matrix * (time / term)) @ (identity + change)
    return time, change
