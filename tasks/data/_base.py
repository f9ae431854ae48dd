"""What the tasks share: three splits held in memory, served a whole batch at a time."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from .._lightning import pl, warn_if_imported_too_late
from ._loader import CPULoader
from ._objectives import Objective

Batch = tuple[Tensor, Tensor]
Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

_EVALUATION_BATCH = 128


def check_at_least(least: float, **values: float) -> None:
    for name, value in values.items():
        if not value >= least:
            raise ValueError(f"{name} must be at least {least}, got {value}")


class SequenceTask(pl.LightningDataModule):
    """Batches are ``(inputs, targets)``, with float inputs shaped (batch, time, ``input_size``).

    A model needs ``output_size`` outputs, and ``objective`` says how they are scored. Batches are
    on the CPU, whatever the default device.
    """

    input_size: int
    output_size: int
    objective: Objective

    def __init__(self, batch_size: int) -> None:
        super().__init__()
        warn_if_imported_too_late()
        check_at_least(1, batch_size=batch_size)
        self.batch_size = operator.index(batch_size)
        self._splits: dict[Split, Sequence[Tensor]] = {}

    def _load(self, split: Split) -> Sequence[Tensor]:
        """Tensors with one row for each example of the split."""
        raise NotImplementedError

    def _encode(self, *columns: Tensor) -> Batch:
        """Turn some rows of ``_load``'s tensors into a batch."""
        inputs, targets = columns
        return inputs, targets

    def _loader(self, split: Split) -> DataLoader:
        if split not in self._splits:
            with torch.device("cpu"):
                self._splits[split] = self._load(split)
        columns, training = self._splits[split], split == "train"
        # The loader draws row numbers; gathering them at once is far cheaper than stacking rows.
        return CPULoader(
            range(len(columns[0])),  # type: ignore[arg-type]
            batch_size=self.batch_size if training else _EVALUATION_BATCH,
            shuffle=training,
            collate_fn=partial(self._gather, columns),
        )

    def _gather(self, columns: Sequence[Tensor], rows: list[int]) -> Batch:
        index = torch.tensor(rows)
        return self._encode(*(column[index] for column in columns))

    def train_dataloader(self) -> DataLoader:
        return self._loader("train")

    def val_dataloader(self) -> DataLoader:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader:
        return self._loader("test")

    def predict_dataloader(self) -> DataLoader:
        return self.test_dataloader()


class GeneratedTask(SequenceTask):
    """A task whose splits are independent random draws, fixed by ``seed``."""

    def __init__(self, batch_size: int, train_size: int, eval_size: int, seed: int) -> None:
        super().__init__(batch_size)
        check_at_least(1, train_size=train_size, eval_size=eval_size)
        check_at_least(0, seed=seed)
        self.train_size, self.eval_size, self.seed = train_size, eval_size, seed

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        raise NotImplementedError

    def _load(self, split: Split) -> Sequence[Tensor]:
        count = self.train_size if split == "train" else self.eval_size
        random = np.random.default_rng([self.seed, SPLITS.index(split)])
        return [torch.from_numpy(column) for column in self._draw(count, random)]
