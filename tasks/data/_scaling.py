"""Standardise each channel by what the training data shows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence


class Scaling(NamedTuple):
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def fitted(cls, values: np.ndarray, standardize: bool) -> "Scaling":
        """To ``values``, whose last axis is the channels and whose NaN are padding."""
        rows = values.reshape(-1, values.shape[-1])
        if not standardize:
            return cls(np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
        is_constant = np.nanmin(rows, 0) == np.nanmax(rows, 0)
        return cls(np.nanmean(rows, 0), np.where(is_constant, 1, np.nanstd(rows, 0)))

    def apply(self, values: np.ndarray) -> Tensor:
        if values.shape[-1] != len(self.mean):
            raise ValueError(f"expected {len(self.mean)} channels, got shape {values.shape}")
        scaled = np.nan_to_num((values - self.mean) / self.deviation)
        return torch.tensor(scaled, dtype=torch.get_default_dtype(), device="cpu")

    def undo(self, values: np.ndarray) -> np.ndarray:
        return values * self.deviation + self.mean


def as_array(values: Any) -> np.ndarray:
    if isinstance(values, Tensor):
        values = values.detach().cpu()
        return (values.double() if values.is_floating_point() else values).numpy()
    if np.ma.is_masked(values):  # as from a netCDF file, with any number under the mask
        return values.astype(float).filled(np.nan)
    return np.asarray(values)


def joined(outputs: Tensor | Sequence[Tensor]) -> np.ndarray:
    """One batch of outputs, or ``Trainer.predict``'s list of batches, which may differ in steps."""
    if isinstance(outputs, Sequence):
        outputs = pad_sequence([row for batch in outputs for row in batch], batch_first=True)
    return as_array(outputs)


def as_numbers(values: Any, name: str) -> np.ndarray:
    try:
        array = as_array(values)
        if array.dtype.kind in "fiubO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers alone ({error})") from error
    raise ValueError(f"{name} must hold real numbers, got values of type {array.dtype}")
