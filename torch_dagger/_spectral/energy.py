"""The energy that each state evokes, from a square root of the observability Gramian."""

from typing import Any, NamedTuple

import numpy as np

from .._matrix.convert import to_edges
from .._matrix.dense import system_matrix
from .._matrix.dynamics import get_dynamics
from .._matrix.threads import threads_for
from .memory import gramian_roots
from .spectrum import stable_bound


class Energy(NamedTuple):
    """What :func:`evoked_energy` returns.

    Attributes:
        energies: one for each unit, the largest first.
        states: orthonormal rows; ``states[k]`` evokes ``energies[k]``.
    """

    energies: np.ndarray
    states: np.ndarray


def evoked_energy(matrix: Any, *, dynamics: str = "continuous") -> Energy:
    """The most amplified states, and the energy that each evokes (Hennequin et al. 2014).

    Released from a state of length 1, the linear network has the energy 2∫‖x(t)‖² dt, or Σ‖xₖ‖²
    from k = 0 in discrete time. With no connections and a leak of 1, every state has 1.

    Args:
        matrix: a square NumPy array, SciPy sparse matrix or tensor, stable under ``dynamics``.
        dynamics: as in :func:`peak_gain`.

    Example:
        >>> evoked_energy([[0, 0], [3, 0]], dynamics="discrete").energies.round(6)
        array([10.,  1.])
    """
    step, system = system_matrix(matrix, dynamics), get_dynamics(dynamics)
    stable_bound(to_edges(matrix), system)
    root = identity = np.eye(len(step))
    with threads_for(len(step)), np.errstate(over="ignore", invalid="ignore"):
        if not system.discrete:  # Cayley's transform makes the integral a sum, exactly
            rate = -step.diagonal().mean()
            resolvent = np.linalg.inv(identity - step / rate)
            step, root = 2 * resolvent - identity, 2 / np.sqrt(rate) * resolvent
        _, sizes, states = np.linalg.svd(gramian_roots(step.T, [root], dynamics)[0])
    # LAPACK's signs are arbitrary, so make each state's largest entry positive.
    largest = np.take_along_axis(states, np.abs(states).argmax(axis=1)[:, None], axis=1)
    return Energy(sizes**2, states * np.sign(largest))
