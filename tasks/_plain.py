"""Settings as the plain values that ``torch.load(weights_only=True)`` opens."""

from collections.abc import Mapping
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
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(map(plain, value))
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return "".join(value) if isinstance(value, str) else repr(value)


def reading_numpy_values() -> AbstractContextManager[Any]:
    """Let ``weights_only`` loading read the NumPy values in the first release's checkpoints.

    Stand-ins rebuild them from their bytes, so none of NumPy's own unpickling is opened to a file.
    """
    stand_ins: list[Any] = [(_Type, "numpy.dtype"), (_Array, "numpy.ndarray")]
    for module in ("numpy.core.multiarray", "numpy._core.multiarray"):
        stand_ins += [(_scalar, f"{module}.scalar"), (_empty_array, f"{module}._reconstruct")]
    return torch.serialization.safe_globals(stand_ins)


class _Type:
    def __init__(self, code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufU":
            raise ValueError(f"the checkpoint holds NumPy values of type {code!r}, not numbers")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array(list[Any]):
    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, shape, kind, by_column, data = state
        values = np.frombuffer(data, kind.dtype).reshape(shape, order="F" if by_column else "C")
        self[:] = plain(np.atleast_1d(values))


def _scalar(kind: _Type, data: bytes) -> Any:
    return plain(np.frombuffer(data, kind.dtype)[0])


def _empty_array(*_: Any) -> _Array:
    return _Array()
