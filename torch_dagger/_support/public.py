"""Public paths for what private files define."""

from typing import Any


def publish(module: str, *definitions: Any) -> None:
    """Make pickles name ``module``, so that they outlive any move of a private file."""
    for definition in definitions:
        definition.__module__ = module
