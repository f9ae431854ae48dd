"""A linear network as a channel for one pulse: what it passes on, and the noise that it adds."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from torch_dagger._matrix import checked_units, get_dynamics, system_matrix
from torch_dagger._spectral import propagator
from torch_dagger._support import non_negative, whole_number
from torch_dagger.diagnostics import Peak, peak_gain

# The paper does not give its noise. This value is our fit to its Figure 5.
READOUT_NOISE = 0.7


class Noise(NamedTuple):
    """Standard deviations in each unit: before the network, at each of its steps, and after it."""

    input: float = 0.0
    inner: float = 0.0
    readout: float = READOUT_NOISE


def auc_of(d_prime: float) -> float:
    """Φ(d′ / √2): the ROC AUC of two normal distributions that lie d′ deviations apart."""
    return (1 + math.erf(d_prime / 2)) / 2


def checked_time(time: Any, dynamics: str) -> float:
    discrete = get_dynamics(dynamics).discrete
    return whole_number("time", time, least=0) if discrete else non_negative("time", time)


class Channel:
    """The map from a pulse at the inputs to the outputs at ``time``, by default that of the peak.

    Vectors and matrices span all units, with zeros for those that are not pulsed or not read.
    """

    def __init__(
        self, matrix: np.ndarray, dynamics: str, time: Any, inputs: Any, outputs: Any
    ) -> None:
        n = len(matrix)
        self._system = system_matrix(matrix, dynamics)
        self._discrete = get_dynamics(dynamics).discrete
        self.inputs = checked_units("inputs", inputs, n)
        self.outputs = checked_units("outputs", outputs, n)
        peak = _peak(matrix, dynamics, inputs, outputs) if time is None else None
        self.time = peak.time if peak else checked_time(time, dynamics)
        self.transfer, between = np.zeros((n, n)), np.ix_(self.outputs, self.inputs)
        with np.errstate(over="ignore", invalid="ignore"):
            self.transfer[between] = self._propagator(self.time)[between]
        if not np.isfinite(self.transfer).all():
            raise ValueError(f"the response overflows before time={self.time:g}; read it earlier")
        peak = peak or self._most_amplified()
        self.gain, self.source, self.sink = peak.gain, peak.input, peak.output

    @cached_property
    def inner_factor(self) -> np.ndarray:
        """F such that inner noise of size 1 leaves the outputs with the covariance FFᵀ.

        That is Σₖ WᵏWᵏᵀ over the steps, or ∫ exp(At) exp(At)ᵀ dt. Forming it would square the gain,
        and lose the quiet directions, which are those that a good readout uses.
        """
        factor = np.zeros_like(self.transfer)
        if self.time:
            gathered = self._gathered_by_steps() if self._discrete else self._gathered_in_time()
            factor[self.outputs] = gathered[self.outputs]
        return factor

    def readout(self, noise: Noise) -> np.ndarray:
        """The unit vector that best tells the pulse from ``noise``: Σ⁻¹ times the signal."""
        if not (noise.inner and self.time):
            return self.sink
        root = _joined(*(part[self.outputs] for part in self._noise_factors(noise)))
        whitened = solve_triangular(root, self.sink[self.outputs], lower=True)
        weight = np.zeros_like(self.sink)
        weight[self.outputs] = solve_triangular(root, whitened, lower=True, trans="T")
        return weight / np.linalg.norm(weight)

    def d_prime(self, pulse: np.ndarray, noise: Noise) -> float:
        """How many deviations of the noise ``pulse`` moves that readout."""
        weight = self.readout(noise)
        signal = float(weight @ self.transfer @ pulse)
        spread = math.hypot(*(np.linalg.norm(weight @ part) for part in self._noise_factors(noise)))
        return signal and (signal / spread if spread else signal * math.inf)

    def _most_amplified(self) -> Peak:
        between = self.transfer[np.ix_(self.outputs, self.inputs)]
        sinks, gains, sources = np.linalg.svd(between, full_matrices=False)
        sign = np.sign(sources[0][np.abs(sources[0]).argmax()])
        source, sink = np.zeros((2, len(self.transfer)))
        source[self.inputs], sink[self.outputs] = sign * sources[0], sign * sinks[:, 0]
        return Peak(float(gains[0]), self.time, source, sink)

    def _noise_factors(self, noise: Noise) -> list[np.ndarray]:
        factors = [noise.input * self.transfer, noise.readout * np.eye(len(self.transfer))]
        return [*factors, noise.inner * self.inner_factor] if noise.inner else factors

    def _gathered_by_steps(self) -> np.ndarray:
        """By the binary digits of the time: each doubles the steps so far, and a 1 adds one."""
        identity = np.eye(len(self._system))
        factor, power = identity, self._system
        for digit in f"{round(self.time):b}"[1:]:
            factor, power = _joined(factor, power @ factor), power @ power
            if digit == "1":
                factor, power = _joined(identity, self._system @ factor), self._system @ power
        return factor

    def _gathered_in_time(self) -> np.ndarray:
        """By Gauss's rule over a span too short for much to happen, which is then doubled."""
        reach = float(np.linalg.norm(self._system)) * self.time
        doublings = max(0, math.ceil(math.log2(2 * reach or 1)))
        span = self.time / 2**doublings
        nodes, weights = np.polynomial.legendre.leggauss(4)
        factor = _joined(
            *(
                math.sqrt(span * weight / 2) * self._propagator(span * (node + 1) / 2)
                for node, weight in zip(nodes, weights, strict=True)
            )
        )
        power = self._propagator(span)
        for _ in range(doublings):
            factor, power = _joined(factor, power @ factor), power @ power
        return factor

    def _propagator(self, time: float) -> np.ndarray:
        return propagator(self._system, time, self._discrete)


def _peak(matrix: np.ndarray, dynamics: str, inputs: Any, outputs: Any) -> Peak:
    try:
        return peak_gain(matrix, dynamics=dynamics, inputs=inputs, outputs=outputs)
    except ValueError as error:  # Everything but its stability has been checked.
        raise ValueError(f"{error}. Or pass time=, which needs no stability") from None


def _joined(*factors: np.ndarray) -> np.ndarray:
    """One lower triangular factor for the sum of independent noises with these factors."""
    return qr(np.hstack(factors).T, mode="r")[0][: len(factors[0])].T
