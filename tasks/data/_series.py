"""Classify or regress on the user's own sequences."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor

from ._base import Batch, Split
from ._examples import Examples, padded_sequences
from ._fitted import FittedTask
from ._objectives import PADDING, reads_every_step
from ._scaling import Scaling, as_numbers, joined
from ._series_files import read_splits

SeriesObjective = Literal["classify", "regress", "track", "predict"]
_HELD_OUT = 0.2
_FEW_CLASSES = 10


class SeriesTask(FittedTask):
    """Your own sequences, each with a class or a value, or with one for every step.

    >>> task = SeriesTask(np.random.randn(50, 30), ["up", "down"] * 25)
    >>> task.objective, task.input_size, task.classes
    ('classify', 1, ['down', 'up'])

    Args:
        inputs: An array shaped (examples, time) or (examples, time, channels), or a list of
            sequences of any lengths. NaN at the end of a sequence is padding.
        targets: A label or a value for each example, a row of values, or one of those for each
            step. Labels may be text or any whole numbers.
        test: The share of the examples to test on, by default 0.2, or a pair of inputs and targets.
        validation: The share of the other examples to validate on, by default 0.2 and maybe 0, or
            such a pair.
        objective: "classify" or "regress", or at every step "predict" a class or "track" a value.
            By default text and whole numbers are classes, and targets with a time axis are for
            every step.
        standardize: Give each channel of the inputs, and of targets that are values, a mean of 0
            and a deviation of 1 on the training split. Errors are then in those units.
        seed: Fixes the splits. They keep the classes in proportion.
    """

    objective: SeriesObjective
    _SAVED = (
        "input_size",
        "output_size",
        "objective",
        "classes",
        "_input_scaling",
        "_target_scaling",
    )
    _target_scaling: Scaling | None = None

    def __init__(
        self,
        inputs: Any,
        targets: Any,
        *,
        test: float | tuple[Any, Any] | None = None,
        validation: float | tuple[Any, Any] | None = None,
        objective: SeriesObjective | None = None,
        standardize: bool = True,
        batch_size: int = 32,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size)
        is_checked = isinstance(inputs, Examples)
        rest = inputs if is_checked else Examples.checked(inputs, targets, "the data")
        self.objective = objective or _objective_of(rest)
        if self.objective not in (choices := get_args(SeriesObjective)):
            raise ValueError(f"objective must be one of {choices}, got {objective!r}")
        rest, random = self._with_checked_targets(rest), np.random.default_rng(seed)
        rest, tested = self._held_out(rest, test, "test", random)
        trained, validated = self._held_out(rest, validation, "validation", random)
        if not len(tested):
            raise ValueError("no example is left to test on; give more, or a larger share as test")
        self._examples: dict[Split, Examples] = {"train": trained, "val": validated, "test": tested}
        self._is_ragged = not all(examples.real.all() for examples in self._examples.values())
        self._input_scaling = Scaling.fitted(trained.inputs, standardize)
        self.input_size = trained.inputs.shape[2]
        #: The labels in the order of the outputs, or None if the targets are values.
        self.classes: list[Any] | None = None
        if self._has_classes:
            self.classes = np.unique(self._real_targets(trained)).tolist()
            self.output_size = len(self.classes)
        else:
            self._target_scaling = Scaling.fitted(self._real_targets(trained), standardize)
            self.output_size = trained.targets.shape[-1]
        for examples in validated, tested:
            self._check_like_training(examples)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, test: Any = None, **options: Any
    ) -> "SeriesTask":
        """Read a table with a sequence on each row and its label first, or an ``.npz`` file.

        The tables of the UCR archive have that form, and ``X_TRAIN.tsv`` finds ``X_TEST.tsv``
        beside it. A header may name another column "label". An ``.npz`` file holds ``x`` and ``y``,
        or ``inputs`` and ``targets``, and maybe the same with ``_test`` or ``_val``. ``test`` may
        be another file's path.
        """
        file = Path(path).expanduser()
        splits = read_splits(file)
        beside = file.with_name(file.name.replace("_TRAIN", "_TEST"))
        if test is None and beside != file and beside.exists():
            test = beside
        if isinstance(test, str | os.PathLike):
            other = read_splits(Path(test).expanduser())
            test = other.get("test", other.get("train"))
        if "train" not in splits:
            raise ValueError(f"{file} holds no training data; give it as test=")
        options.setdefault("validation", splits.get("val"))
        test = splits.get("test") if test is None else test
        return cls(splits["train"], None, test=test, **options)

    def prepare(self, inputs: Any) -> tuple[Tensor, Tensor]:
        """New sequences, scaled and padded, and their lengths: ``model(*task.prepare(inputs))``."""
        padded, lengths = padded_sequences(inputs, "the new data")
        if padded.shape[2] != self.input_size:
            raise ValueError(
                f"expected {self.input_size} channels, but the new data reads as {len(padded)} "
                f"sequences with {padded.shape[2]}; put a single sequence in a list, as in "
                "prepare([sequence])"
            )
        return self._input_scaling.apply(padded), torch.from_numpy(lengths)

    def decode(self, outputs: Tensor | Sequence[Tensor]) -> np.ndarray:
        """A model's outputs, or ``Trainer.predict``'s list, as your labels or in your units."""
        if self._target_scaling is None:
            return np.array(self.classes)[joined(outputs).argmax(-1)]
        return self._target_scaling.undo(joined(outputs))

    def load(self, split: Split) -> Sequence[Any]:
        examples = self._examples[split]
        if self._target_scaling is not None:
            targets = self._target_scaling.apply(examples.targets)
        else:
            targets = torch.from_numpy(np.searchsorted(np.array(self.classes), examples.targets))
        if self.objective == "predict":
            targets[torch.from_numpy(~examples.real)] = PADDING
        return self._input_scaling.apply(examples.inputs), targets, examples.lengths

    def encode(self, *columns: Tensor) -> Batch:
        inputs, targets, lengths = columns
        if not self._is_ragged:
            return inputs, targets
        steps = int(lengths.max())
        has_time = reads_every_step(self.objective)
        return inputs[:, :steps], targets[:, :steps] if has_time else targets, lengths

    @property
    def _has_classes(self) -> bool:
        return self.objective in ("classify", "predict")

    def _real_targets(self, examples: Examples) -> np.ndarray:
        return (
            examples.targets[examples.real]
            if reads_every_step(self.objective)
            else examples.targets
        )

    def _with_checked_targets(self, examples: Examples) -> Examples:
        """Labels get one axis for each that is scored, and values a further one for channels."""
        targets, axes = examples.targets, 2 if reads_every_step(self.objective) else 1
        leading = examples.inputs.shape[:axes]
        has_channels = targets.ndim == axes + 1 and (
            targets.shape[-1] == 1 or not self._has_classes
        )
        if targets.shape[:axes] != leading or not (targets.ndim == axes or has_channels):
            more = "" if self._has_classes else ", with or without an axis of channels"
            raise ValueError(
                f"to {self.objective}, the targets of {examples.name} must have shape "
                f"{leading}{more}; got {targets.shape}"
            )
        if self._has_classes:
            targets = targets.reshape(leading)
            missing = _is_missing(targets)
        else:
            targets = as_numbers(targets, f"the targets of {examples.name}").reshape(*leading, -1)
            missing = ~np.isfinite(targets).all(-1)
        examples.refuse(missing & examples.real if axes == 2 else missing, "has a missing target")
        return replace(examples, targets=_of_one_type(targets) if self._has_classes else targets)

    def _held_out(
        self, examples: Examples, given: Any, name: str, random: np.random.Generator
    ) -> tuple[Examples, Examples]:
        """What is left of ``examples``, and the split that ``given`` asks for."""
        if isinstance(given, tuple | list) and len(given) == 2:
            given = Examples.checked(given[0], given[1], f"the {name} data")
        if isinstance(given, Examples):
            return examples, self._with_checked_targets(given)
        share = _HELD_OUT if given is None else given
        if not isinstance(share, Real) or not 0 <= float(share) < 1:
            raise ValueError(
                f"{name} must be a share from 0 to below 1, or a pair (inputs, targets); got "
                f"{share if isinstance(share, Real) else type(share).__name__}"
            )
        groups = examples.targets if self.objective == "classify" else np.zeros(len(examples))
        chosen = _stratified(groups, float(share), random)
        return examples[~chosen], examples[chosen]

    def _check_like_training(self, examples: Examples) -> None:
        sizes = [("input channels", examples.inputs.shape[2], self.input_size)]
        if self.classes is None:
            sizes.append(("target channels", examples.targets.shape[-1], self.output_size))
        for kind, found, wanted in sizes:
            if found != wanted:
                raise ValueError(f"{examples.name} has {found} {kind}, and training has {wanted}")
        if self.classes is not None:
            known = set(self.classes)
            unknown = np.array([x not in known for x in examples.targets.ravel().tolist()], bool)
            unknown = unknown.reshape(examples.targets.shape)
            unknown &= examples.real if self.objective == "predict" else True
            labels = examples.targets[unknown][:1].tolist()
            fault = f"has the label {labels[0]!r}, which no training example has" if labels else ""
            examples.refuse(unknown, f"{fault}; add examples of it, or leave the row out")


def _objective_of(examples: Examples) -> SeriesObjective:
    targets = examples.targets
    is_text = targets.dtype.kind in "US" or any(isinstance(x, str) for x in targets.flat[:1])
    has_steps = targets.ndim > 1 and targets.shape[1] == examples.inputs.shape[1] > 1
    if has_steps and targets.ndim == 2 and (is_text or targets.dtype.kind in "iub"):
        return "predict"
    if targets.size != len(targets):
        objective: SeriesObjective = "track" if has_steps else "regress"
        if _is_one_hot(targets[examples.real] if has_steps else targets):
            raise ValueError(
                "the targets look one-hot; pass targets.argmax(-1) if they are classes, or "
                f"objective={objective!r} if they are values"
            )
        return objective
    if not is_text:
        values = as_numbers(targets, f"the targets of {examples.name}")
        if (values[np.isfinite(values)] % 1).any():
            return "regress"
        distinct = np.unique(values[np.isfinite(values)])
        if len(distinct) > max(len(values) / 2, 2):
            raise ValueError(
                "the targets are whole numbers, but few of them repeat; pass objective='regress' "
                "if they are values, or objective='classify' if they are classes"
            )
        if len(distinct) > _FEW_CLASSES and not _are_numbered(distinct):
            warnings.warn(
                f"the targets are whole numbers from {distinct[0]:g} to {distinct[-1]:g}, and are "
                f"taken for {len(distinct)} classes; pass objective='regress' if they are values, "
                "or objective='classify' if they are classes",
                stacklevel=3,
            )
    return "classify"


def _are_numbered(labels: np.ndarray) -> bool:
    """Whether sorted labels count up from 0 or 1 without a gap, as those of classes mostly do."""
    return bool(labels[0] in (0, 1) and (np.diff(labels) == 1).all())


def _is_one_hot(rows: np.ndarray) -> bool:
    if rows.ndim != 2 or rows.dtype.kind not in "fiub":
        return False
    return bool(np.isin(rows, (0, 1)).all() and (rows.sum(1) == 1).all())


def _is_missing(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind in "fiub":
        return ~np.isfinite(labels)
    is_none = np.vectorize(lambda label: label is None, otypes=[bool])(labels)
    return is_none | np.isin(np.char.strip(labels.astype(str)), ["", "nan", "NaN", "<NA>"])


def _of_one_type(labels: np.ndarray) -> np.ndarray:
    """Text or numbers, which unlike Python's objects can be sorted. 1.0 becomes 1."""
    if labels.dtype.kind == "O":
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "f" and not (np.nan_to_num(labels) % 1).any():
        return np.nan_to_num(labels).astype(int)
    return labels.astype(str) if labels.dtype.kind in "SO" else labels


def _stratified(groups: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
    """True at ``share`` of each group, and never at the whole of one."""
    chosen, owed = np.zeros(len(groups), dtype=bool), 0.0
    for group in np.unique(groups):
        rows = random.permutation(np.flatnonzero(groups == group))
        owed += share * len(rows)  # What rounding leaves goes to the next group.
        count = min(max(round(owed), 0), len(rows) - 1)
        chosen[rows[:count]], owed = True, owed - count
    return chosen
