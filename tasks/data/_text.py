"""Next-character prediction."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_dagger._support import whole_number

from ._base import SPLITS, Batch, SequenceTask, Split


class CharacterTask(SequenceTask):
    """Predict each next character of a UTF-8 file, in windows of ``length`` with no carried state.

    The first 90% of the windows train, the next 5% validate and the last 5% test. Inputs are
    one-hot over ``alphabet``, the file's distinct characters.
    """

    objective = "predict"

    def __init__(self, path: str | Path, *, length: int = 100, batch_size: int = 32) -> None:
        super().__init__(batch_size)
        whole_number("length", length)
        try:
            text = Path(path).expanduser().read_text(encoding="utf-8-sig")
        except UnicodeDecodeError as error:
            raise ValueError(f"{path} is not UTF-8 text; convert it first ({error})") from error
        if len(text) <= 20 * length:
            raise ValueError(
                f"{path} has {len(text)} characters, and three splits need more than "
                f"{20 * length}; use a longer text or a smaller length"
            )
        points = np.frombuffer(text.encode("utf-32-le"), dtype="<u4")
        distinct = np.unique(points)
        self.alphabet = "".join(map(chr, distinct))
        self.input_size = self.output_size = len(distinct)
        self._windows = torch.from_numpy(distinct.searchsorted(points)).unfold(
            0, length + 1, length
        )

    def load(self, split: Split) -> Sequence[Tensor]:
        held_out = len(self._windows) // 20
        return [self._windows.tensor_split([-2 * held_out, -held_out])[SPLITS.index(split)]]

    def encode(self, *columns: Tensor) -> Batch:
        (windows,) = columns
        inputs = torch.zeros(*windows[:, 1:].shape, self.input_size)
        return inputs.scatter_(2, windows[:, :-1, None], 1.0), windows[:, 1:]
