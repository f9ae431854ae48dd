"""Checks of scalar arguments and named choices."""

import math
from collections.abc import Callable, Mapping
from typing import Any


def non_negative(name: str, value: Any) -> float:
    """``value`` as a float, if it is a finite number of at least zero."""
    if not 0 <= (number := _one_number(name, value)) < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {number}")
    return number


def positive(name: str, value: Any) -> float:
    """``value`` as a float, if it is a finite number above zero."""
    if not 0 < (number := _one_number(name, value)) < math.inf:
        raise ValueError(f"{name} must be a positive number, got {number}")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """``value`` as an int, if it is a whole number of at least ``least``."""
    if not (number := _one_number(name, value)).is_integer():
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if number < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    return int(value)


def choice(name: str, value: Any, options: Mapping[str, Callable[..., Any]]) -> Callable[..., Any]:
    """The function that ``value`` names."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return options[value]


def _one_number(name: str, value: Any) -> float:
    if isinstance(value, (str, bytes, bool)) or math.prod(getattr(value, "shape", ())) != 1:
        raise TypeError(f"{name} must be one number, got a {type(value).__name__}")
    try:
        return float(value)
    except TypeError:
        raise TypeError(f"{name} must be one number, got {value!r}") from None
