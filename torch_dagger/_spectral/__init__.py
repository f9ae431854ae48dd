"""Eigenvalues and gains, which know nothing of DAGGER."""

from .components import strong_components
from .spectrum import Spectrum, confirmed_bound, spectral_bound
from .transient import propagator

__all__ = ["Spectrum", "confirmed_bound", "propagator", "spectral_bound", "strong_components"]
