"""Tasks that need no files."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_dagger._support import non_negative, whole_number

from ._base import Batch, GeneratedTask

_ALPHABET = 8
_CUE = _ALPHABET + 1


class CopyTask(GeneratedTask):
    """Repeat ``symbols`` symbols from 1..8 after ``delay`` − 1 blanks and a cue.

    Inputs are one-hot over blank (0), the symbols and the cue (9). The target is blank until the
    cue has passed, and then the symbols. Accuracy counts only the symbols.
    """

    input_size, output_size, objective = _CUE + 1, _ALPHABET + 1, "recall"

    def __init__(
        self,
        *,
        delay: int = 200,
        symbols: int = 10,
        batch_size: int = 32,
        train_size: int = 50_000,
        eval_size: int = 512,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, train_size, eval_size, seed)
        whole_number("delay", delay)
        whole_number("symbols", symbols)
        self.delay, self.symbols = delay, symbols

    @property
    def memoryless_loss(self) -> float:
        """The cross-entropy of a model that knows when to answer but has to guess."""
        return self.symbols * math.log(_ALPHABET) / (self.delay + 2 * self.symbols)

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [random.integers(1, _ALPHABET + 1, (count, self.symbols))]

    def encode(self, *columns: Tensor) -> Batch:
        (symbols,) = columns
        wait = self.delay + self.symbols
        tokens = torch.nn.functional.pad(symbols, (0, wait))
        tokens[:, wait - 1] = _CUE
        inputs = torch.nn.functional.one_hot(tokens, self.input_size).float()
        return inputs, torch.nn.functional.pad(symbols, (wait, 0))


class AddingTask(GeneratedTask):
    """Add the two marked numbers, one in each half, of ``length`` draws from U(0, 1).

    The inputs are the number and its mark. Always answering 1 has a squared error of 1/6.
    """

    input_size, output_size, objective = 2, 1, "regress"

    def __init__(
        self,
        *,
        length: int = 100,
        batch_size: int = 32,
        train_size: int = 50_000,
        eval_size: int = 512,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, train_size, eval_size, seed)
        whole_number("length", length, least=2)
        self.length = length

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        half = self.length // 2
        numbers = random.random((count, self.length), dtype=np.float32)
        return numbers, random.integers([0, half], [half, self.length], (count, 2))

    def encode(self, *columns: Tensor) -> Batch:
        numbers, marked = columns
        marks = torch.zeros_like(numbers).scatter_(1, marked, 1.0)
        return torch.stack([numbers, marks], -1), numbers.gather(1, marked).sum(1, keepdim=True)


class DecisionTask(GeneratedTask):
    """Say, ``delay`` steps after a stimulus has ended, which of two channels was the stronger.

    For ``stimulus`` steps one channel has mean ``coherence``. Both carry Gaussian ``noise``
    throughout, so a network has to hold the evidence while it ignores what follows. The best
    possible accuracy is Φ(coherence·√(stimulus / 2) / noise).
    """

    input_size, output_size, objective = 2, 2, "classify"

    def __init__(
        self,
        *,
        stimulus: int = 10,
        delay: int = 50,
        coherence: float = 1.0,
        noise: float = 1.0,
        batch_size: int = 32,
        train_size: int = 20_000,
        eval_size: int = 512,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size, train_size, eval_size, seed)
        whole_number("stimulus", stimulus)
        whole_number("delay", delay, least=0)
        non_negative("coherence", coherence)
        non_negative("noise", noise)
        self.stimulus, self.delay, self.coherence, self.noise = stimulus, delay, coherence, noise

    def _draw(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        choices = random.integers(0, 2, count)
        inputs = random.standard_normal((count, self.stimulus + self.delay, 2), dtype=np.float32)
        inputs *= self.noise
        inputs[np.arange(count), : self.stimulus, choices] += self.coherence
        return inputs, choices
