"""Eigenvalues and gains, which know nothing of DAGGER."""

from .components import strong_components
from .spectrum import Spectrum, spectral_bound
from .transient import propagator

__all__ = ["Spectrum", "propagator", "spectral_bound", "strong_components"]
