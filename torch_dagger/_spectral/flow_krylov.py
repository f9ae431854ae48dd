"""A fast, rough flow in continuous time: one float32 Krylov basis serves for many times."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm, norm

from .arnoldi import NotConverged, arnoldi
from .flow import SAMPLES, Flow, Stretch, Unsuited

_BASIS_SIZE = 48
_TOLERANCE = 1e-3  # of a bound that is some ten times the real error
_MAX_GROWTH = 300.0  # beyond this the network would amplify the errors too
_MAX_STIFFNESS = 1e4  # and beyond this float32 loses the slow rates beside the fast ones
_MAX_BASES = 40


class KrylovFlow(Flow):
    """The basis grows until it covers the next stretch of time, which is twice the last."""

    def _stretches(self, state: np.ndarray, end: float) -> Iterator[Stretch]:
        time, span, ceiling = 0.0, 1 / abs(self.shift or 1.0), _MAX_GROWTH * norm(state)
        span = span if end == math.inf else end
        for _ in range(_MAX_BASES):
            size, elapsed = norm(state), 0.0
            for basis, hessenberg, rest in self._bases(state / size):
                system = hessenberg + self.shift * np.eye(len(basis))
                while True:
                    span = min(span, end - time)
                    path, error = _follow(system, rest, elapsed, span)
                    if error <= _TOLERANCE:
                        norms = size * np.linalg.norm(path, axis=0)
                        if norms.max() > ceiling or time * np.abs(system).max() > _MAX_STIFFNESS:
                            raise Unsuited
                        state = size * (path[:, -1].astype(basis.dtype) @ basis).astype(float)
                        yield Stretch(time + span * SAMPLES, norms, state)
                        time, elapsed = time + span, elapsed + span
                        span = max(span, elapsed)
                    elif len(basis) == _BASIS_SIZE and not elapsed and span > 1e-9:
                        span /= 2
                    else:
                        break
        raise Unsuited

    def _bases(self, start: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        try:
            for found in arnoldi(self.matrix.__matmul__, start.astype(np.float32), _BASIS_SIZE):
                if len(found[0]) % 2 == 0 or not found[2]:
                    yield found
        except NotConverged:
            raise Unsuited from None


def _follow(system: np.ndarray, rest: float, start: float, span: float) -> tuple[np.ndarray, float]:
    """The coordinates over a stretch, and what leaks from the basis meanwhile, relative to them."""
    step = expm(system * (span / SAMPLES.size))
    path = step @ (expm(system * start) if start else np.eye(len(system)))[:, :1]
    while path.shape[1] < SAMPLES.size:
        path, step = np.hstack([path, step @ path]), step @ step
    leak = np.abs(path[-1]) / (np.linalg.norm(path, axis=0) + 1e-300)
    return path, float(rest * span * leak.mean())
