"""The time and the directions of a peak, to the accuracy that a derivative needs.

A peak is flat, so a search that has its height to 1e-4 has its place only to 1e-2.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import norm, svd

from .flow import Flow

TIE = 1e-3  # gains this close cannot be told apart by the search for the peak
_TOLERANCE = 1e-3  # of the input direction, and of the sum of the shares
_MAX_ROUNDS = 30


class Top(NamedTuple):
    """The most amplified input at one time."""

    gain: float
    time: float
    source: np.ndarray
    state: np.ndarray  # where the source has got to, in all units
    runner_up: float  # the gain of the best input found at right angles to the source


def sharpen(forward: Flow, backward: Flow, time: float, source: np.ndarray) -> tuple[Top, bool]:
    """The summit next to a rough peak, and whether a second input direction ties with it.

    ``forward`` reads the outputs, and ``backward``, its transpose, reads the inputs.
    """
    noise = _only(backward.read, np.random.default_rng(0).standard_normal(source.size))
    top = _top_at(forward, backward, time, source, noise / norm(noise))
    tied = top.runner_up >= (1 - TIE) * top.gain
    return top if forward.discrete else _climb(forward, backward, top), tied


def _climb(forward: Flow, backward: Flow, top: Top) -> Top:
    """Newton's method on the time, and then the secant's, which sees the input move too."""
    slope, bend = _slope_and_bend(forward, top)
    for _ in range(_MAX_ROUNDS):
        # What is left of the slope adds slope · time to the sum of the shares.
        if abs(slope) * top.time <= _TOLERANCE or bend >= 0:
            break
        step = float(np.clip(-slope / bend, -top.time / 10, top.time / 10))
        moved = _top_at(forward, backward, top.time + step, top.source)
        if moved.gain < top.gain:
            break
        before, slope = slope, _slope_and_bend(forward, moved)[0]
        top, bend = moved, (slope - before) / step
    return top


def _slope_and_bend(flow: Flow, top: Top) -> tuple[float, float]:
    """The first two derivatives of log(gain) in time, with the input held."""
    state = top.state / top.gain
    velocity = flow.matrix @ state + flow.shift * state
    acceleration = flow.matrix @ velocity + flow.shift * velocity
    state, velocity, acceleration = (x[flow.read] for x in (state, velocity, acceleration))
    slope = float(state @ velocity)
    return slope, float(velocity @ velocity + state @ acceleration) - 2 * slope**2


def _top_at(forward: Flow, backward: Flow, time: float, *starts: np.ndarray) -> Top:
    """Block Lanczos on EᵀE, with E the propagator. A second start looks for a runner-up."""
    basis, states, fresh = list[np.ndarray](), list[np.ndarray](), list(starts)
    second = 0.0
    for attempt in range(_MAX_ROUNDS):
        for direction in fresh:
            for known in basis * 2:  # twice, since once leaves rounding errors behind
                direction = direction - (known @ direction) * known
            if norm(direction) > 1e-8:
                basis.append(direction / norm(direction))
                states.append(forward.advance(basis[-1], time))
        responses = np.array(states)
        mixtures, gains, _ = svd(responses[:, forward.read], full_matrices=False)
        sources, reached = mixtures.T[:2] @ np.array(basis), mixtures.T[:2] @ responses
        before, second = second, float(gains[1]) if gains.size > 1 else 0.0
        # From a random start the runner-up takes a few rounds to show, and then rises ever slower.
        hoped = second + (attempt + 1) * (second - before)
        contending = attempt < 2 or hoped > (1 - TIE) * gains[0]
        fresh = []
        for source, state, gain in zip(sources[: len(starts)], reached, gains, strict=False):
            if gain > 1e-8 * gains[0] and (gain == gains[0] or contending):
                back = backward.advance(_only(forward.read, state / gain), time)
                residual = _only(backward.read, back / gain) - source
                # The error of a direction is its residual over the gap to the next one.
                if norm(residual) > _TOLERANCE * max(1 - (second / gains[0]) ** 2, TIE):
                    fresh.append(residual)
        if not fresh:
            break
    return Top(float(gains[0]), time, sources[0], reached[0], second)


def _only(units: np.ndarray | slice, state: np.ndarray) -> np.ndarray:
    kept = np.zeros_like(state)
    kept[units] = state[units]
    return kept
