"""What the tasks share: three splits held in memory, served a whole batch at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torch_dagger._support import whole_number

from .._lightning import pl, warn_if_imported_too_late
from ._loader import CPULoader
from ._objectives import Loss, Objective

Batch = tuple[Tensor, ...]
Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

_EVALUATION_BATCH = 128


class SequenceTask(pl.LightningDataModule):
    """The base of every task. To make your own, set three attributes and write ``load``.

    Batches are ``(inputs, targets)``, with float inputs shaped (batch, time, ``input_size``), and
    are on the CPU whatever the default device. Sequences of unequal length are padded at the end,
    and their batches have the lengths as a third item. A model needs ``output_size`` outputs, and
    ``objective`` says how they are scored, as in ``SequenceLearner``.

    >>> class Mean(SequenceTask):
    ...     input_size, output_size, objective = 1, 1, "regress"
    ...
    ...     def load(self, split):
    ...         inputs = np.random.default_rng(len(split)).normal(size=(500, 20, 1))
    ...         return inputs, inputs.mean(axis=1)
    >>> Mean().example().shape
    torch.Size([128, 20, 1])
    """

    input_size: int
    output_size: int
    objective: Objective | Loss

    def __init__(self, batch_size: int = 32) -> None:
        super().__init__()
        warn_if_imported_too_late()
        self.batch_size = whole_number("batch_size", batch_size)
        self._splits: dict[Split, Sequence[Tensor]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("load", "encode"):  # Up to release 0.2.0 their names were private.
            if f"_{name}" in vars(cls):
                setattr(cls, name, vars(cls)[f"_{name}"])

    def load(self, split: Split) -> Sequence[Any]:
        """Arrays or tensors with a row for each example of "train", "val" or "test".

        It is called once for each split. Unless you also write ``encode``, return the inputs, the
        targets and, if they differ, the lengths.
        """
        raise NotImplementedError(f"{type(self).__name__} must define load(self, split)")

    def encode(self, *columns: Tensor) -> Batch:
        """Turn some rows of ``load``'s tensors into a batch, as from symbols to one-hot inputs."""
        return columns

    def example(self, size: int = 128) -> Tensor:
        """The inputs of up to ``size`` training examples, the same at every call."""
        whole_number("size", size)
        with torch.device("cpu"), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            if type(self).train_dataloader is not SequenceTask.train_dataloader:
                return next(iter(self.train_dataloader()))[0][:size]
            columns = self._columns("train")
            return self._gather(columns, torch.randperm(len(columns[0]))[:size].tolist())[0]

    def _columns(self, split: Split) -> Sequence[Tensor]:
        if split not in self._splits:
            with torch.device("cpu"):
                columns = [_as_tensor(column) for column in self.load(split)]
            if len(counts := {len(column) for column in columns}) != 1:
                raise ValueError(
                    f"load({split!r}) must return arrays with one row for each example, but their "
                    f"numbers of rows are {sorted(counts)}"
                )
            self._splits[split] = columns
        return self._splits[split]

    def _loader(self, split: Split) -> DataLoader:
        columns, training = self._columns(split), split == "train"
        # The loader draws row numbers; gathering them at once is far cheaper than stacking rows.
        return CPULoader(
            range(len(columns[0])),  # type: ignore[arg-type]
            batch_size=self.batch_size if training else _EVALUATION_BATCH,
            shuffle=training,
            collate_fn=partial(self._gather, columns),
        )

    def _gather(self, columns: Sequence[Tensor], rows: list[int]) -> Batch:
        index = torch.tensor(rows)
        return self.encode(*(column[index] for column in columns))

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
        whole_number("train_size", train_size)
        whole_number("eval_size", eval_size)
        whole_number("seed", seed, least=0)
        self.train_size, self.eval_size, self.seed = train_size, eval_size, seed

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        raise NotImplementedError

    def load(self, split: Split) -> Sequence[Tensor]:
        count = self.train_size if split == "train" else self.eval_size
        random = np.random.default_rng([self.seed, SPLITS.index(split)])
        return [torch.from_numpy(column) for column in self._draw(count, random)]


def _as_tensor(column: Any) -> Tensor:
    """A tensor is left as it is. NumPy's types become those that torch's layers and losses take."""
    if isinstance(column, Tensor):
        return column
    array = np.asarray(column)
    return torch.tensor(
        array, dtype=torch.get_default_dtype() if array.dtype.kind == "f" else torch.long
    )
