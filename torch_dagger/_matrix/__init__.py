"""The edge list, conversions to and from it, number types, and the three dynamics."""

from .convert import from_edges, to_edges
from .dense import system_matrix, to_dense
from .dynamics import get_dynamics
from .jacobian import IdleModule
from .pathway import checked_units

__all__ = [
    "IdleModule",
    "checked_units",
    "from_edges",
    "get_dynamics",
    "system_matrix",
    "to_dense",
    "to_edges",
]
