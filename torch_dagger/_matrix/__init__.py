"""The edge list, conversions to and from it, number types, and the three dynamics."""

from .convert import from_edges, to_edges
from .dense import system_matrix, to_dense
from .dynamics import get_dynamics

__all__ = ["from_edges", "get_dynamics", "system_matrix", "to_dense", "to_edges"]
