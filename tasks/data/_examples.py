"""A user's sequences and their targets, checked and padded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._scaling import as_array, as_numbers


@dataclass(frozen=True)
class Examples:
    """``inputs`` is (examples, time, channels), with NaN after each sequence's end."""

    inputs: np.ndarray
    lengths: np.ndarray
    targets: np.ndarray
    #: For messages: what the data is called, and each example's row in it.
    name: str
    rows: np.ndarray

    @classmethod
    def checked(cls, inputs: Any, targets: Any, name: str) -> "Examples":
        padded, lengths = padded_sequences(inputs, name)
        if not hasattr(targets, "__len__") or len(targets) != len(padded):
            count = len(targets) if hasattr(targets, "__len__") else repr(targets)
            raise ValueError(f"{name} has {len(padded)} sequences, and its targets are {count}")
        if _is_ragged(targets):
            targets = _padded_targets(targets, lengths, padded.shape[1], name)
        return cls(padded, lengths, as_array(targets), name, np.arange(len(padded)))

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, chosen: np.ndarray) -> "Examples":
        parts = ("inputs", "lengths", "targets", "rows")
        return replace(self, **{part: getattr(self, part)[chosen] for part in parts})

    @property
    def real(self) -> np.ndarray:
        """True at each step that is not padding."""
        return np.arange(self.inputs.shape[1]) < self.lengths[:, None]

    def refuse(self, bad: np.ndarray, fault: str) -> None:
        """Name the first example in which anything is ``bad``."""
        if bad.any():
            raise ValueError(f"{row_of(self.name, self.rows[np.argwhere(bad)[0, 0]])} {fault}")


def padded_sequences(inputs: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The sequences in one array, and their lengths. Steps of NaN at the end are padding."""
    if _is_ragged(inputs):
        sequences = [as_numbers(each, row_of(name, row)) for row, each in enumerate(inputs)]
        padded = _stacked(sequences, max(map(len, sequences)), np.nan, name)
    else:
        padded = as_numbers(inputs, name)
    if padded.ndim not in (2, 3) or not padded.size:
        raise ValueError(
            f"the inputs of {name} must be shaped (examples, time) or (examples, time, channels), "
            f"got {padded.shape}; put a single sequence in a list"
        )
    padded = np.atleast_3d(padded)
    is_blank = np.isnan(padded).all(2)
    lengths = padded.shape[1] - np.logical_and.accumulate(is_blank[:, ::-1], axis=1).sum(1)
    if not lengths.all():
        raise ValueError(f"{row_of(name, lengths.argmin())} is empty; leave it out")
    real = np.arange(padded.shape[1]) < lengths[:, None]
    if len(faults := np.argwhere(real & ~np.isfinite(padded).all(2))):
        row, step = faults[0]
        raise ValueError(
            f"{row_of(name, row)} has a missing or infinite value at step {step}; fill it in, or "
            "leave the row out. Only NaN at the end of a sequence is taken for padding"
        )
    return padded, lengths


def row_of(name: str, row: Any) -> str:
    return f"row {row} of {name} (counting from 0)"


def _is_ragged(values: Any) -> bool:
    """Whether these are separate sequences, which NumPy may not be able to stack."""
    is_listed = isinstance(values, Sequence) or (
        getattr(values, "dtype", None) == np.dtype(object) and values.ndim == 1
    )
    return is_listed and len(values) > 0 and all(np.ndim(each) > 0 for each in values)


def _padded_targets(targets: Any, lengths: np.ndarray, steps: int, name: str) -> np.ndarray:
    each = [as_array(target) for target in targets]
    sizes = np.array([len(target) for target in each])
    if (sizes == sizes[0]).all() and (sizes != lengths).any():
        return _stacked(each, sizes[0], 0, name)
    if len(wrong := np.flatnonzero(sizes != lengths)):
        row = wrong[0]
        raise ValueError(f"{row_of(name, row)} has {lengths[row]} steps and {sizes[row]} targets")
    return _stacked(each, steps, 0, name)


def _stacked(arrays: list[np.ndarray], steps: int, fill: float, name: str) -> np.ndarray:
    dtype = np.result_type(*{array.dtype for array in arrays})
    stacked = np.full((len(arrays), steps, *arrays[0].shape[1:]), fill, dtype=dtype)
    for row, array in enumerate(arrays):
        if array.shape[1:] != stacked.shape[2:]:
            raise ValueError(
                f"{row_of(name, row)} has shape {array.shape} and row 0 has {arrays[0].shape}; "
                "only the first axis, time, may differ"
            )
        stacked[row, : len(array)] = array
    return stacked
