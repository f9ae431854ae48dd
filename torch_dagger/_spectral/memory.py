"""What the state of a linear network x ← W x + v s + z still says about past inputs s.

With the covariances S = Σ Wᵏ v vᵀ Wᵏᵀ of the signal and N = Σ Wᵏ Wᵏᵀ of unit noise,

    capacity(k) = (Wᵏ v)ᵀ (S + noise·N)⁻¹ (Wᵏ v),    fisher(k) = (Wᵏ v)ᵀ N⁻¹ (Wᵏ v).

S is nearly singular for most matrices, so only square roots of the covariances are formed.
"""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._matrix.dense import system_matrix
from .._matrix.dynamics import get_dynamics
from .._support import non_negative
from .transient import propagator

_MAX_DOUBLINGS = 44
# Directions that the input reaches more weakly than this, relative to the best, are rounding.
_RESOLUTION = 1e-13


class Memory(NamedTuple):
    """What :func:`memory` returns.

    Attributes:
        delays: 0, 1, 2, … steps.
        capacity: the fraction of an input's variance that a linear readout recovers at each delay.
        fisher: the Fisher information about an input at each delay, under unit noise in each unit.
        total_capacity: the sum over all delays, which is at most the number of units.
        total_fisher: likewise. It is 1 for every normal matrix.
    """

    delays: np.ndarray
    capacity: np.ndarray
    fisher: np.ndarray
    total_capacity: float
    total_fisher: float


def memory(
    matrix: Any,
    input: ArrayLike | None = None,
    *,
    dynamics: str = "continuous",
    steps: int | None = None,
    noise: float = 0.0,
    dt: float = 1.0,
) -> Memory:
    """Memory capacity (Jaeger 2002) and Fisher memory (Ganguli et al. 2008) against the delay.

    Both are exact for the linear network, driven by white noise through one input.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, stable under ``dynamics``.
        input: the input's weight on each unit, scaled to length 1; by default a fixed random one.
        dynamics: as in :func:`peak_gain`.
        steps: the longest delay; by default twice the number of units.
        noise: for the capacity, the variance of the noise in each unit over that of the input.
        dt: in continuous time, the length of a step. Input and noise arrive as a pulse each step.

    Example:
        >>> chain = np.eye(3, k=-1)
        >>> memory(chain, [1, 0, 0], dynamics="discrete", steps=4).capacity.round(6)
        array([1., 1., 1., 0., 0.])
    """
    noise, dt = non_negative("noise", noise), non_negative("dt", dt)
    system, discrete = system_matrix(matrix, dynamics), get_dynamics(dynamics).discrete
    steps = 2 * len(system) if steps is None else steps
    if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 0:
        raise ValueError(f"steps must be an integer of at least 0, got {steps!r}")
    if dt == 0 or (discrete and dt != 1):
        raise ValueError(f"dt must be above 0, and 1 under dynamics='discrete'; got {dt:g}")
    state = _unit_input(input, len(system))
    with np.errstate(over="ignore", invalid="ignore"):
        step = propagator(system, dt, discrete)
        signal, background = gramian_roots(step, [state[None], np.eye(len(step))], dynamics)
    for_capacity = _whitener(np.vstack([signal, noise**0.5 * background]), _RESOLUTION)
    for_fisher = _whitener(background, 0.0)
    curves = np.empty((2, steps + 1))
    for delay in range(steps + 1):
        curves[:, delay] = [np.square(state @ each).sum() for each in (for_capacity, for_fisher)]
        state = step @ state
    totals = (float(np.square(signal @ each).sum()) for each in (for_capacity, for_fisher))
    return Memory(np.arange(steps + 1), curves[0], curves[1], *totals)


def _unit_input(input: Any, n: int) -> np.ndarray:
    if input is None:
        input = np.random.default_rng(0).standard_normal(n)
    vector = np.asarray(input.tolist() if hasattr(input, "tolist") else input, dtype=float)
    if vector.shape not in ((n,), (n, 1)) or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"input must be {n} finite weights that are not all zero, such as a column of "
            f"weight_ih; got shape {vector.shape}"
        )
    vector = vector.ravel() / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def gramian_roots(step: np.ndarray, roots: list[Any], dynamics: str) -> list[np.ndarray]:
    """For each B in ``roots``, R with RᵀR = Σ stepᵏ BᵀB stepᵏᵀ. A round doubles the terms."""
    power = step
    for _ in range(_MAX_DOUBLINGS):
        if (size := np.linalg.norm(power)) < _RESOLUTION:
            return roots
        if not size < 1 / _RESOLUTION:
            break
        roots = [np.linalg.qr(np.vstack([root, root @ power.T]), mode="r") for root in roots]
        power = power @ power
    raise ValueError(
        f"the matrix is not stable under dynamics={dynamics!r}, or its gain is too large for "
        "float64. An RNN weight needs dynamics='discrete' and a rate model or connectome "
        "dynamics='leaky'; if dynamics is right, scale the weights down"
    )


def _whitener(root: np.ndarray, resolution: float) -> np.ndarray:
    """M with ‖xᵀM‖² = xᵀ(RᵀR)⁻¹x."""
    _, values, directions = np.linalg.svd(root, full_matrices=False)
    kept = values > resolution * values[0]
    return directions[kept].T / values[kept]
