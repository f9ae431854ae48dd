"""A loader that works under any default device."""

from collections.abc import Iterator
from typing import Any

import torch
from torch.utils.data import DataLoader


class CPULoader(DataLoader):
    """Shuffles and builds its batches on the CPU.

    torch's samplers draw from a CPU generator onto the default device, which fails on any other.
    """

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        with torch.device("cpu"):
            return _on_cpu(super().__iter__())


def _on_cpu(batches: Iterator[Any]) -> Iterator[Any]:
    while True:
        with torch.device("cpu"):
            batch = next(batches, None)
        if batch is None:
            return
        yield batch  # outside the context, which must not reach the caller's loop
