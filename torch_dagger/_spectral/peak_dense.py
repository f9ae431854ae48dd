"""The peak gain of a small system, by branch and bound over time.

Write E(t) for the propagator. Once ‖E(T)‖ ≤ 1 nothing after T can beat what came before, since
E(T + t) = E(T)E(t). Between two times h apart, ‖E‖ exceeds its larger end by at most h²/8 times
the largest ‖E″‖, which is estimated generously from the ends. Intervals that could hold a higher
peak are halved, so a late peak costs only a few more doublings and an oscillation is followed only
where it matters.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh, norm, schur

from .flow_stiff import first_step

_TOLERANCE = 3e-4
_MAX_SAMPLES = 1_000_000


@dataclass(frozen=True)
class _Sample:
    time: float
    propagator: np.ndarray
    size: float  # the 2-norm, or an upper bound on it where that is well below the peak
    slope: float  # ‖E′‖
    rate: float  # √(‖E″‖ / ‖E‖)

    def ceiling(self, span: float) -> float:
        """The most that the norm can reach within an interval of length ``span`` from here."""
        # The slope counts because, at a node of an oscillation, size and curvature both vanish.
        bend = math.cosh(min(self.rate * span / 2, 700)) - 1
        return self.size + (self.size + self.slope * span / 2) * bend


def dense_peak(matrix: np.ndarray, discrete: bool) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The gain, its time, and the input and output directions."""
    try:
        basis, search = np.eye(len(matrix)), _Search(matrix, discrete, wary=True)
        search.run()
    except _Cancellation:
        # Rounding cannot move the eigenvalues of a triangle. It is not the first choice, because
        # rotating mixes a tilted matrix's tiny entries with its huge ones.
        triangle, basis = schur(matrix)
        search = _Search(triangle, discrete, wary=False)
        search.run()
    outputs, gains, inputs = np.linalg.svd(search.best.propagator)
    return gains[0], search.best.time, basis @ inputs[0], basis @ outputs[:, 0]


class _Cancellation(Exception):
    """Squaring the propagator lost too many digits."""


class _Search:
    def __init__(self, matrix: np.ndarray, discrete: bool, wary: bool) -> None:
        self.matrix, self.discrete, self.wary = matrix, discrete, wary
        self.identity = np.eye(len(matrix))
        derivative = matrix - self.identity if discrete else matrix
        self.speed = float(np.abs(derivative).sum(axis=0).max()) or 1.0
        self.derivative = derivative / self.speed
        self.origin = self.best = _Sample(0.0, self.identity, 1.0, self.speed, self.speed)
        self.horizon = math.inf

    def run(self) -> None:
        doublings = self._doublings()
        ends = [self.origin, *doublings]
        # Each entry is an interval and the index of the doubling that spans half of it.
        stack = [(ends[k], ends[k + 1], k - 2) for k in range(len(doublings))]
        stack.sort(key=lambda entry: max(entry[0].size, entry[1].size))
        for _ in range(_MAX_SAMPLES):
            if not stack:
                return
            left, right, half = stack.pop()
            span = right.time - left.time
            ceiling = max(left.ceiling(span), right.ceiling(span))
            if (
                half < 0
                or left.time >= self.horizon
                or ceiling <= self.best.size * (1 + _TOLERANCE)
            ):
                continue
            middle = self._sample(
                left.time + span / 2, doublings[half].propagator @ left.propagator
            )
            halves = [(left, middle, half - 1), (middle, right, half - 1)]
            stack += halves if right.size > left.size else halves[::-1]
        raise RuntimeError(
            "the response oscillates for too long to find its peak; use a larger stability margin"
        )

    def _doublings(self) -> list[_Sample]:
        """Samples at h, 2h, 4h, … until the norm is down to 1."""
        time, change = first_step(self.matrix, self.discrete)
        samples = [self._sample(time, self.matrix if self.discrete else self.identity + change)]
        while self.horizon == math.inf:
            time *= 2
            if self.discrete:
                propagator = samples[-1].propagator @ samples[-1].propagator
            else:
                change = 2 * change + change @ change
                propagator = self.identity + change
            if self.wary and self.best.size < 1e12:
                before = np.abs(samples[-1].propagator)
                if before.sum(axis=0) @ before.sum(axis=1) > 1e4 * max(np.abs(propagator).sum(), 1):
                    raise _Cancellation
            samples.append(self._sample(time, propagator))
        return samples

    def _sample(self, time: float, propagator: np.ndarray) -> _Sample:
        frobenius = size = float(norm(propagator.ravel(), check_finite=False))
        if not math.isfinite(frobenius + time):
            raise OverflowError("the gain is too large to compute in float64; lower beta")
        slope = rate = 0.0
        if frobenius > 0:
            unit = propagator / frobenius
            if frobenius > self.best.size / 2:
                size *= math.sqrt(eigvalsh(unit.T @ unit, check_finite=False, driver="evd")[-1])
            velocity = self.derivative @ unit
            slope = self.speed * frobenius * float(norm(velocity.ravel(), check_finite=False))
            bend = norm((self.derivative @ velocity).ravel(), check_finite=False)
            rate = self.speed * math.sqrt(bend * frobenius / size)
        sample = _Sample(time, propagator, size, slope, rate)
        if size > self.best.size * (1 + 1e-12):
            self.best = sample
        if size <= 1:
            self.horizon = min(self.horizon, time)
        return sample
