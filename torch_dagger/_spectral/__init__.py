"""Spectral routines, which know nothing of DAGGER."""

from .components import strong_components
from .spectrum import Spectrum, spectral_bound

__all__ = ["Spectrum", "spectral_bound", "strong_components"]
