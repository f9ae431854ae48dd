"""Checks of scalar arguments and named choices."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def non_negative(name: str, value: Any) -> float:
    """``value`` as a float, if it is a finite number of at least zero."""
    if isinstance(value, (str, bytes, bool)) or math.prod(getattr(value, "shape", ())) != 1:
        raise TypeError(f"{name} must be one number, got a {type(value).__name__}")
    try:
        number = float(value)
    except TypeError:
        raise TypeError(f"{name} must be one number, got {value!r}") from None
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {number}")
    return number


def choice(name: str, value: Any, options: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """The function that ``value`` names."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return options[value]
