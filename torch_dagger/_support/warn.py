"""Warnings that point at the user's own line."""

import sys
import warnings

_PACKAGES = ("torch_dagger", "torch")  # The second calls a module's forward and its hooks.


def warn_caller(message: str) -> None:
    """Warn from the first frame outside this package and torch."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
