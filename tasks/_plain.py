"""Settings as the plain values that ``torch.load(weights_only=True)`` opens."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from scipy import sparse


def plain(value: Any) -> Any:
    """``value`` in built-in types and tensors. What has no such form is recorded as its repr."""
    if value is None or isinstance(value, bool | torch.Tensor):
        return value
    if isinstance(value, np.ndarray | np.generic):
        listed = value.tolist()
        return float(listed) if isinstance(listed, np.floating) else plain(listed)
    if sparse.issparse(value):
        return plain(value.toarray())
    if isinstance(value, str):
        return "".join(value)
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return (tuple if isinstance(value, tuple) else list)(map(plain, value))
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return repr(value)


def with_plain_numbers(state: Any) -> Any:
    """``state`` with Python's numbers in the place of NumPy's, and no other change."""
    return _replaced(state, np.generic, plain)


def with_real_arrays(loaded: Any) -> Any:
    """What was read under ``reading_numpy_values``, with an array again for each stand-in."""
    return _replaced(loaded, _Array, lambda stand_in: stand_in.array)


def _replaced(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, kind):
        return change(value)
    if type(value) in (list, tuple):
        return type(value)(_replaced(item, kind, change) for item in value)
    if not isinstance(value, dict):
        return value
    copied = copy.copy(value)  # It keeps its class, and a state dict its metadata.
    for key, item in value.items():
        copied[key] = _replaced(item, kind, change)
    return copied


def reading_numpy_values() -> AbstractContextManager[Any]:
    """Let ``weights_only`` loading read the NumPy values in the first release's checkpoints.

    Stand-ins rebuild them from their bytes, so none of NumPy's own unpickling is opened to a file.
    """
    stand_ins: list[Any] = [(_Type, "numpy.dtype"), (_Array, "numpy.ndarray")]
    for module in ("numpy.core.multiarray", "numpy._core.multiarray"):
        stand_ins += [(_scalar, f"{module}.scalar"), (_empty_array, f"{module}._reconstruct")]
    # Whoever has allowed NumPy's own arrays gets those.
    is_allowed = np.ndarray in torch.serialization.get_safe_globals()
    return torch.serialization.safe_globals([] if is_allowed else stand_ins)


class _Type:
    def __init__(self, code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufU":
            raise ValueError(f"the checkpoint holds NumPy values of type {code!r}, not numbers")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array(list[Any]):
    """A list, as which Lightning can pass it to a constructor among the settings."""

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, kind, by_column, data = state
        values = np.frombuffer(data, kind.dtype).reshape(shape, order="F" if by_column else "C")
        self.array, self[:] = values.copy(), plain(np.atleast_1d(values))

    def __deepcopy__(self, memo: Any) -> list[Any]:
        return plain(self)


def _scalar(kind: _Type, data: bytes) -> Any:
    return np.frombuffer(data, kind.dtype)[0]


def _empty_array(*_: Any) -> _Array:
    return _Array()
