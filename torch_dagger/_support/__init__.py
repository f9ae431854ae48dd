"""Small tools that know nothing of matrices."""

from .atomic import atomic_path
from .checks import choice, non_negative, positive, whole_number
from .extras import require
from .public import publish
from .seeds import numpy_generator
from .warn import warn_caller

__all__ = [
    "atomic_path",
    "choice",
    "non_negative",
    "numpy_generator",
    "positive",
    "publish",
    "require",
    "warn_caller",
    "whole_number",
]
