"""How the gain and the leading eigenvalues respond to each edge's magnitude."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig, norm

from .._matrix.edges import Edges
from .placement import Placement
from .rescale import Rescaled

_EIGENVALUES = 40
_STEP = 0.25  # in continuous time, in units of the leak's time constant
# The first and last T, in steps. A network must amplify early before it can amplify late.
_CONTINUOUS_HORIZONS, _DISCRETE_HORIZONS = (12, 40), (2, 6)


@dataclass(frozen=True)
class Linearisation:
    """First-order behaviour once the weights are multiplied by ``correction``."""

    correction: float  # brings the leading eigenvalue back to the margin
    gain: float  # an estimate of the peak gain
    gradient: np.ndarray  # of log ‖E(T)‖, by magnitude
    gain_by_scale: float  # the same, by log c
    slack: np.ndarray  # how far each leading eigenvalue is from the margin
    jacobian: np.ndarray  # of their real parts or moduli, by magnitude
    by_scale: np.ndarray  # the same, by log c


class Sensitivity:
    """Linearises one nearby matrix after another, carrying the best input along."""

    def __init__(self, placement: Placement, start: Rescaled, rng: np.random.Generator) -> None:
        n, dynamics = start.edges.n, placement.dynamics
        self._dynamics, self._target = dynamics, dynamics.target(placement.margin)
        self._driven, self._read = _mask(placement.inputs, n), _mask(placement.outputs, n)
        self._constrained = start.shortfall is None
        self._input = self._driven * rng.standard_normal(n)
        self._step = _STEP / (dynamics.boundary - start.edges.diagonal.mean())

    def at(self, edges: Edges, progress: float) -> Linearisation | None:
        """``progress``, from 0 to 1, sets T. ``None`` where the response is zero or overflows."""
        values, jacobian = self._eigenvalues(edges)
        by_scale = jacobian @ edges.magnitudes
        rising = by_scale > 1e-9
        # Exact where one eigenvalue gives c, and otherwise a Newton step.
        changes = (self._target - values[rising]) / by_scale[rising]
        correction = float(np.clip(1 + changes.min(), 0.25, 2)) if changes.size else 1.0
        edges = edges.with_weights(correction * edges.weights)
        with np.errstate(all="ignore"):
            gain, gradient = self._response(edges, progress)
        if not (np.isfinite(gradient).all() and gradient.any()):
            return None
        slack = self._target - values - (correction - 1) * by_scale
        by_log_c = float(gradient @ edges.magnitudes)
        return Linearisation(
            correction, gain, gradient, by_log_c, slack, jacobian, correction * by_scale
        )

    def _eigenvalues(self, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
        if not self._constrained:
            return np.zeros(0), np.zeros((0, edges.weights.size))
        values, left, right = eig(edges.to_dense(), left=True, check_finite=False)
        overlap = np.einsum("ij,ij->j", left.conj(), right)
        sizes = np.abs(values) if self._dynamics.discrete else values.real
        usable = np.flatnonzero((values.imag >= 0) & (np.abs(overlap) > 1e-100))
        leaders = usable[np.argsort(-sizes[usable])][:_EIGENVALUES]
        outward = np.exp(-1j * np.angle(values)) if self._dynamics.discrete else np.ones(edges.n)
        jacobian = np.empty((leaders.size, edges.weights.size))
        for row, k in enumerate(leaders):
            weighted = left[:, k].conj() * (outward[k] / overlap[k])
            jacobian[row] = (weighted[edges.receivers] * right[:, k][edges.senders]).real
        return sizes[leaders], jacobian * np.sign(edges.weights)

    def _response(self, edges: Edges, progress: float) -> tuple[float, np.ndarray]:
        matrix, identity = edges.to_dense(), np.eye(edges.n)
        if self._dynamics.discrete:
            advance, (first, last) = matrix, _DISCRETE_HORIZONS
        else:
            # The trapezoidal rule: stable at any stiffness, and with a one-line derivative.
            generator = matrix - self._dynamics.leak * identity
            resolvent = np.linalg.inv(identity - self._step / 2 * generator)
            advance, (first, last) = 2 * resolvent - identity, _CONTINUOUS_HORIZONS
        count = round(first + progress * (last - first))
        for _ in range(2):
            states = _run(advance, self._input / norm(self._input), count)
            # The outputs can be silent at T: early on, or for good if the network is acyclic.
            heard = np.flatnonzero((states * self._read).any(axis=1))
            if not heard.size:
                states = _run(advance, states[0], edges.n)
                heard = np.flatnonzero((states * self._read).any(axis=1))[:1]
            count = int(heard.max(initial=1))
            output = self._read * states[count]
            size = norm(output, check_finite=False)
            adjoints = _run(advance.T, output / size, count)
            self._input = self._driven * np.nan_to_num(adjoints[-1])
        before, after = states[:count], adjoints[count - 1 :: -1] / size
        if not self._dynamics.discrete:
            before, after = self._step * before @ resolvent.T, after @ resolvent
        gradient = (after.T @ before)[edges.receivers, edges.senders] * np.sign(edges.weights)
        whole = np.concatenate([states, _run(advance, states[-1], 5 * last - count)])
        return float(np.linalg.norm(whole * self._read, axis=1).max()), gradient


def _mask(units: np.ndarray | None, n: int) -> np.ndarray:
    return np.ones(n) if units is None else np.bincount(units, minlength=n)


def _run(matrix: np.ndarray, state: np.ndarray, count: int) -> np.ndarray:
    states = [state]
    for _ in range(count):
        states.append(matrix @ states[-1])
    return np.array(states)
