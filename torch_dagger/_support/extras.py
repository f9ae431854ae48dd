"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say which extra installs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}, from torch-dagger's '{extra}' extra; "
            f"in a checkout, run: pip install '.[{extra}]'",
            name=error.name,
        ) from error
