"""Pictures of a matrix. Each function draws on the matplotlib axes it is given and returns them."""

from .._support import publish
from ._curves import memory, transient
from ._matrices import reweighting, weights
from ._pseudospectrum import pseudospectrum
from ._shares import gain_shares

__all__ = ["gain_shares", "memory", "pseudospectrum", "reweighting", "transient", "weights"]
publish(__name__, *(globals()[name] for name in __all__))
