"""Know a run by what it computes, so that a stored result never stands for another.

Neither a file's name nor a function's says what is in it. So data is known by its values, and a
model by its description and by the weights that its first updates lead to.
"""

import hashlib
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import torch
from torch import Tensor

from .._plain import plain
from ..data import SequenceTask
from ..data._base import SPLITS
from ..models import SequenceLearner
from ._runs import TUNING_SEED, Run
from ._train import build_learner, optimization, seed_everything, updates

_PROBING_UPDATES = 3


def data_digest(task: SequenceTask, steps: int) -> str:
    seed_everything(TUNING_SEED)
    digest = _Digest()
    # Our own tasks' stored rows are far smaller than their batches, and decide them.
    is_ours = type(task).__module__.startswith(SequenceTask.__module__.partition(".")[0])
    for split in SPLITS:
        loader = getattr(task, f"{split}_dataloader")()
        if is_ours:
            digest.add(part for column in task._columns(split) for part in column.split(1024))
            loader = islice(loader, 1)
        elif split == "train" and not _is_finite(loader):
            loader = islice(loader, steps)
        digest.add(chain.from_iterable(loader))
    return digest.text()


def run_name(run: Run, data: str) -> str:
    task, protocol, rate = run.entry.task(), run.entry.protocol, run.trial.rates.rate
    learner, digest = build_learner(run), _Digest()
    digest.add([data, task.objective, run.seed, run.is_tuning, protocol, run.trial.arguments])
    digest.add([learner, learner.hparams, *_tensors(learner)])
    digest.add(_learning_rates(learner, run))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Their number changes the rounding.
    try:
        with suppress(FloatingPointError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            steps = updates(learner, task, replace(protocol, device="cpu"), rate)
            digest.add(islice(steps, _PROBING_UPDATES))
    finally:
        torch.set_num_threads(threads)
    digest.add(_tensors(learner))
    return f"run-{digest.text()}"


def _learning_rates(learner: SequenceLearner, run: Run) -> list[Any]:
    """The optimiser's settings, and their whole schedule."""
    optimizer, scheduler, interval = optimization(learner, run.entry.protocol, run.trial.rates.rate)
    groups = optimizer.param_groups
    found: list[Any] = [type(optimizer), interval, *({**group, "params": None} for group in groups)]
    if interval == "plateau":
        return [*found, scheduler.state_dict()]
    # A schedule that counts epochs may refuse to go on for as many as there are steps.
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(run.entry.protocol.steps if interval else 0):
            scheduler.step()
            found.append(float(groups[0]["lr"]))
    return found


def _tensors(learner: SequenceLearner) -> list[Tensor]:
    tensors = chain(learner.parameters(), learner.buffers())
    return [tensor for tensor in tensors if not torch.nn.parameter.is_lazy(tensor)]


def _is_finite(loader: Any) -> bool:
    try:
        return len(loader) >= 0
    except TypeError:
        return False


class _Digest:
    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, values: Iterable[Any]) -> None:
        for value in values:
            if isinstance(value, Tensor):
                flat = torch.empty(value.numel(), dtype=value.dtype, device="cpu")
                flat.copy_(value.detach().to_dense().flatten())
                self._hash.update(flat.view(torch.uint8).numpy().data)
                value = value.shape, value.dtype
            # An address in memory differs from one process to the next.
            self._hash.update(re.sub(r" at 0x\w+", "", repr(plain(value))).encode())

    def text(self) -> str:
        return self._hash.hexdigest()[:20]
