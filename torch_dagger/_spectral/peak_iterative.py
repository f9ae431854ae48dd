"""The peak gain of a large system, from products with vectors alone.

Random inputs show over which times anything grows. From times spread over that range the search
then alternates between the best input for a time and the best time for an input. The gain found
is one that its input really reaches, so it can only err on the low side.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from .._matrix.edges import Edges
from .propagate import Flow

_PROBES, _PROBE_SAFETY = 4, 5
_Candidate = tuple[float, float, np.ndarray]  # gain, time, input


def iterative_peak(system: Edges, discrete: bool) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The gain, its time, and the input and output directions."""
    shift = 0.0 if discrete else float(system.diagonal.mean())
    flow = Flow(replace(system, diagonal=system.diagonal - shift).to_operator(), discrete, shift)
    search = _Search(flow, system.n)
    candidates = search.survey()
    highest = max(gain for gain, _, _ in candidates)
    best: _Candidate = (1.0, 0.0, candidates[0][2])
    polished: list[float] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate[0]):
        known = any(abs(candidate[1] - time) <= 0.15 * time for time in polished)
        if candidate[0] >= 0.7 * highest and not known:
            found = search.polish(candidate, best[0])
            polished += [candidate[1], found[1]]
            best = max(best, found, key=lambda candidate: candidate[0])
    _, time, source = search.look_around(best)
    response = flow.advance(source, time)
    gain = float(norm(response))
    return gain, time, source, response / gain


class _Search:
    def __init__(self, flow: Flow, n: int) -> None:
        self.forward, self.backward, self.n = flow, flow.transposed(), n
        self.rng = np.random.default_rng(0)

    def survey(self) -> list[_Candidate]:
        """A rough best input at each of the times h, 2h, 4h, … at which the peak could lie."""
        probes = [self._probe() for _ in range(_PROBES)]

        def ceiling(start: float) -> float:
            # The probes estimate the Frobenius norm, which is above the 2-norm.
            later = [sizes[times >= start].max(initial=0) for times, sizes in probes]
            return _PROBE_SAFETY * float(norm(later)) / math.sqrt(_PROBES)

        time = float(probes[0][0][0])
        candidates = [self._try(np.zeros(self.n), time, steps=3)]
        while ceiling(1.3 * time) > max(1.0, *(gain for gain, _, _ in candidates)):
            time *= 2
            candidates.append(self._try(candidates[-1][2], time, steps=3))
        return candidates

    def look_around(self, best: _Candidate) -> _Candidate:
        """Try nearby times, whose best input may be one that alternation never reaches."""
        tried = {best[1]}
        while True:
            gain, time, source = best
            if self.forward.discrete:
                nearby = [time + change for change in (-2, -1, 1, 2, round(time / 4))]
            else:
                nearby = [0.75 * time, 1.3 * time]
            found = [self._try(source, t, steps=5) for t in sorted(set(nearby) - tried) if t > 0]
            tried.update(nearby)
            rival = max(found, key=lambda candidate: candidate[0], default=best)
            if rival[0] <= gain * (1 + 2e-4):
                return best
            best = self.polish(rival, gain)

    def polish(self, candidate: _Candidate, rival: float) -> _Candidate:
        for remaining in range(100, 0, -1):
            gain, time, source = candidate
            candidate = self._best_time(self._best_input(source, time, steps=6), 1.5 * time)
            rise = candidate[0] - gain
            if rise <= 2e-5 * gain or candidate[0] + min(remaining, 10) * rise < rival:
                break
        return candidate

    def _try(self, source: np.ndarray, time: float, steps: int) -> _Candidate:
        noise = self.rng.standard_normal(self.n)
        source = self._best_input(source + 0.7 * noise / norm(noise), time, steps)
        return self._best_time(source, 1.5 * time)

    def _probe(self) -> tuple[np.ndarray, np.ndarray]:
        """The response to white noise, until it has died away."""
        times, sizes, highest = [], [], 0.0
        for moments, norms, _ in self.forward.trajectory(
            self.rng.standard_normal(self.n), math.inf
        ):
            times.append(moments)
            sizes.append(norms)
            highest = max(highest, norms.max())
            # No direction's gain is below the mean over all directions, highest / √n.
            if norms[-1] <= max(0.1, 0.1 * highest / math.sqrt(self.n)):
                break
        return np.concatenate(times), np.concatenate(sizes)

    def _best_time(self, source: np.ndarray, end: float) -> _Candidate:
        gain, time = 0.0, 0.0
        for moments, norms, _ in self.forward.trajectory(source, end):
            if norms.max() > gain:
                gain, time = float(norms.max()), float(moments[norms.argmax()])
        return gain, time, source

    def _best_input(self, source: np.ndarray, time: float, steps: int) -> np.ndarray:
        """The most amplified input within a small Krylov space of EᵀE about ``source``."""
        inputs, responses = [source / norm(source)], []
        while True:
            responses.append(self.forward.advance(inputs[-1], time))
            size = norm(responses[-1])
            if len(inputs) == steps or size == 0:
                break
            direction = self.backward.advance(responses[-1] / size, time)
            direction = direction / norm(direction)
            for known in inputs * 2:
                direction -= (known @ direction) * known
            if norm(direction) < 1e-3:
                break
            inputs.append(direction / norm(direction))
        stacked = np.array(responses)
        stacked /= np.abs(stacked).max() or 1.0
        return np.linalg.eigh(stacked @ stacked.T)[1][:, -1] @ np.array(inputs)
