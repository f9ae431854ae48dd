"""How many directions share the peak gain."""

from typing import Any

from .._matrix import get_dynamics, system_matrix
from .._spectral import propagator
from .._spectral.peak import peak_gain
from ._structure import effective_rank


def transient_rank(matrix: Any, *, dynamics: str = "continuous") -> float:
    """The effective rank of exp(At), or Wᵏ, at the peak: how many directions are amplified."""
    system = system_matrix(matrix, dynamics)
    time = peak_gain(matrix, dynamics=dynamics).time
    return effective_rank(propagator(system, time, get_dynamics(dynamics).discrete))
