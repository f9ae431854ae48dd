"""Public paths for what private files define."""

from typing import Any


def publish(module: str, *definitions: Any) -> None:
    """Make pickles of functions name ``module``, so that they outlive any move of a private file.

    A class keeps the name of its own file, as ``inspect`` looks for its source there. If a
    released class moves, ``_old_paths`` has to say where to.
    """
    for definition in definitions:
        if not isinstance(definition, type):
            definition.__module__ = module
