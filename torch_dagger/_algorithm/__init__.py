"""``dagger`` and its steps, one to a file: order, score, tilt, match, rescale, refine."""

from .._support import publish
from .order import find_order, positions
from .pipeline import Result, dagger, rescale_only
from .ring import dagger_ring

__all__ = ["Result", "dagger", "dagger_ring", "find_order", "positions", "rescale_only"]
publish("torch_dagger", dagger, dagger_ring)
