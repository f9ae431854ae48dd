"""The peak gain of a large system, or of a pathway, from the responses to single inputs.

Random inputs show over which times anything grows. From times spread over that range the search
then alternates between the best input for a time and the best time for an input. The gain found
is one that its input really reaches, so it can only err on the low side.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from .flow import Flow

_SAFETY = 10  # two probes fall this far short of the true norm once in a hundred times


class Candidate(NamedTuple):
    gain: float
    time: float
    source: np.ndarray


class _Probe(NamedTuple):
    times: np.ndarray
    norms: np.ndarray
    states: dict[float, np.ndarray]  # at times that about double

    def only_decays(self, time: float) -> bool:
        """Whether one fading mode is all that is left by ``time``, so that nothing new can peak."""
        earlier = [state for moment, state in self.states.items() if moment < time]
        if not earlier or time not in self.states:
            return False
        before, now = norm(earlier[-1]), norm(self.states[time])
        return bool(0 < now < before and abs(earlier[-1] / before @ self.states[time]) > 0.99 * now)


def search_peak(flow: Flow, inputs: np.ndarray | slice, outputs: np.ndarray | slice) -> Candidate:
    search = _Search(flow, inputs, outputs)
    candidates = search.survey()
    highest = max(candidate.gain for candidate in candidates)
    best, polished = search.at_once(), list[Candidate]()
    for candidate in sorted(candidates, key=lambda candidate: -candidate.gain):
        known = any(_same_hill(candidate, other) for other in polished)
        if candidate.gain >= 0.7 * highest > 0 and not known:
            found = search.polish(candidate, best.gain)
            polished += [candidate, found]
            best = max(best, found, key=lambda candidate: candidate.gain)
    return search.look_around(best)


def _same_hill(first: Candidate, second: Candidate) -> bool:
    alike = abs(first.source @ second.source) > 0.8
    return abs(first.time - second.time) <= (0.45 if alike else 0.15) * second.time


class _Search:
    def __init__(self, flow: Flow, inputs: np.ndarray | slice, outputs: np.ndarray | slice) -> None:
        self.forward, self.backward, self.n = flow, flow.transposed(), flow.matrix.shape[0]
        self.forward.read, self.backward.read = outputs, inputs
        self.whole = isinstance(inputs, slice) and isinstance(outputs, slice)
        self.entry, self.exit = np.zeros((2, self.n))
        self.entry[inputs] = self.exit[outputs] = 1
        self.rng = np.random.default_rng(0)

    def at_once(self) -> Candidate:
        """The gain at time 0, which is 1 if an input is also read."""
        source = np.zeros(self.n)
        source[(self.entry + self.entry * self.exit).argmax()] = 1
        return Candidate(float(source @ self.exit), 0.0, source)

    def survey(self) -> list[Candidate]:
        """A rough best input at each of the times h, 2h, 4h, … at which the peak could lie."""
        probes = self._probe(self.backward, self.exit), self._probe(self.forward, self.entry)

        def ceiling(start: float, end: float) -> float:
            # The probes estimate the Frobenius norm, which is above the 2-norm.
            later = [p.norms[(start <= p.times) & (p.times <= end)].max(initial=0) for p in probes]
            return _SAFETY * float(norm(later)) / math.sqrt(len(probes))

        candidates = [self.at_once()]
        crests = [time for probe in probes for time in _crests(probe.times, probe.norms)]
        for time in sorted({*probes[0].states, *crests}):
            best, last = max(candidate.gain for candidate in candidates), candidates[-1]
            if ceiling(time / 2, 2 * time) <= best or probes[0].only_decays(time):
                continue
            # The backward probe's state is half a step towards the best input already.
            start = self.entry * probes[0].states.get(time, 0)
            start = start / norm(start) if start.any() else self._shaken(0 * start, 1)
            if last.time:
                start += math.copysign(0.5, start @ last.source) * last.source
            candidates.append(self._improve(start, time, steps=3, rival=0.7 * best, enough=0.05))
        return candidates

    def look_around(self, best: Candidate) -> Candidate:
        """Try nearby times, whose best input may be one that alternation never reaches."""
        tried = {best.time}
        while True:
            gain, time, source = best
            if self.forward.discrete:
                nearby = [time + change for change in (-2, -1, 1, 2, round(time / 4))]
            else:
                nearby = [0.75 * time, 1.3 * time]
            # An oscillation has other crests, which another input may lift above this one.
            if stretches := list(self.forward.trajectory(source, 3 * time)):
                times, norms = (np.concatenate([s[part] for s in stretches]) for part in (0, 1))
                nearby += [t for t in _crests(times, norms) if abs(t - time) > 0.1 * time]
            found = [
                self._improve(self._shaken(source, 0.7), other, steps=5, rival=gain, enough=1e-3)
                for other in sorted(set(nearby) - tried)
                if other > 0
            ]
            tried.update(nearby)
            rival = max(found, key=lambda candidate: candidate.gain, default=best)
            if rival.gain <= gain * (1 + 2e-4):
                return best
            best = self.polish(rival, gain)

    def polish(self, candidate: Candidate, rival: float) -> Candidate:
        for remaining in range(100, 0, -1):
            before = candidate.gain
            candidate = self._improve(candidate.source, candidate.time, 6, rival=0, enough=2e-5)
            rise = candidate.gain - before
            if rise <= 1e-4 * before or candidate.gain + min(remaining, 10) * rise < rival:
                break
        return candidate

    def _shaken(self, source: np.ndarray, amount: float) -> np.ndarray:
        noise = self.entry * self.rng.standard_normal(self.n)
        return source + amount * noise / norm(noise)

    def _probe(self, flow: Flow, entry: np.ndarray) -> _Probe:
        """The response to white noise, until it has died away."""
        noise, states = entry * self.rng.standard_normal(self.n), dict[float, np.ndarray]()
        times, norms = [np.zeros(1)], [np.array([norm(noise[flow.read])])]
        highest = largest = 0.0
        for stretch in flow.trajectory(noise, math.inf):
            times.append(stretch.times)
            norms.append(stretch.norms)
            if stretch.times[-1] >= 1.6 * max(states, default=0):
                states[float(stretch.times[-1])] = stretch.state
            size = float(norm(stretch.state))
            highest, largest = max(highest, stretch.norms.max()), max(largest, size)
            # No direction's gain is below the mean over all directions.
            floor = highest / math.sqrt(entry.sum())
            # What is left elsewhere in the network may yet be amplified on its way to the outputs.
            if size <= max(0.1 * max(floor, 1) if self.whole else 1e-3 * floor, 1e-150 * largest):
                break
        return _Probe(np.concatenate(times), np.concatenate(norms), states)

    def _improve(
        self, source: np.ndarray, time: float, steps: int, rival: float, enough: float
    ) -> Candidate:
        """The best input for ``time`` in a small Krylov space of EᵀE, and then its best time.

        The space stops growing once the gain rises by less than ``enough``, or slowly enough to
        show that it will stay below ``rival``; then the time is left as it is.
        """
        inputs, responses, gain = [source / norm(source)], [], 0.0
        while True:
            responses.append(self.exit * self.forward.advance(inputs[-1], time))
            before, (gain, mixture) = gain, _strongest_mixture(np.array(responses))
            hopeless = len(inputs) > 1 and gain + 3 * (gain - before) < 0.9 * rival
            if hopeless or len(inputs) == steps or gain - before <= enough * gain:
                break
            response = responses[-1] / (norm(responses[-1]) or 1.0)
            direction = self.entry * self.backward.advance(response, time)
            direction /= norm(direction) or 1.0
            for known in inputs * 2:
                direction -= (known @ direction) * known
            if norm(direction) < 1e-3:
                break
            inputs.append(direction / norm(direction))
        source = mixture @ np.array(inputs)
        if not hopeless:
            for times, norms, _ in self.forward.trajectory(source, 1.5 * time):
                if norms.max() > gain:
                    gain, time = float(norms.max()), float(times[norms.argmax()])
        return Candidate(gain, time, source)


def _crests(times: np.ndarray, norms: np.ndarray) -> list[float]:
    """The times of a response's few highest local maxima."""
    inner = norms[1:-1]
    places = 1 + np.flatnonzero((inner > norms[:-2]) & (inner >= norms[2:]))
    places = places[norms[places] >= 0.3 * norms.max()]
    return times[places[np.argsort(-norms[places])[:4]]].tolist()


def _strongest_mixture(responses: np.ndarray) -> tuple[float, np.ndarray]:
    size = np.abs(responses).max() or 1.0
    responses /= size
    squares, mixtures = np.linalg.eigh(responses @ responses.T)
    return float(size * math.sqrt(max(squares[-1], 0))), mixtures[:, -1]
