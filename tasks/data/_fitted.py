"""Save what a task has learnt from its training data, and predict without that data."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from .._plain import plain
from ._base import SequenceTask, Split
from ._scaling import Scaling

_STATE_VERSION = 1
_Task = TypeVar("_Task", bound="FittedTask")


class FittedTask(SequenceTask):
    """A task whose ``prepare`` and ``decode`` depend on its training data."""

    #: The attributes that those two need. Without its underscore, each is a key of stored states.
    _SAVED: tuple[str, ...]
    _has_data = True

    def state_dict(self) -> dict[str, Any]:
        """The sizes, the scaling and any labels, as plain values and without the data."""
        saved = {name.lstrip("_"): plain(getattr(self, name)) for name in self._SAVED}
        return {"version": _STATE_VERSION, **saved}

    @classmethod
    def from_state_dict(cls: type[_Task], state: Mapping[str, Any]) -> _Task:
        """A task that has no data, but can ``prepare`` and ``decode`` as the saved one did."""
        if state.get("version", _STATE_VERSION) > _STATE_VERSION:
            raise ValueError("the task was saved by a later release; upgrade torch-dagger")
        if not all(name.lstrip("_") in state for name in cls._SAVED):
            raise ValueError(
                f"expected the state_dict() of a {cls.__name__}, which a Lightning checkpoint "
                f"holds under {cls.__name__!r}; got the keys {list(state)}"
            )
        task = cls.__new__(cls)
        SequenceTask.__init__(task)
        task._has_data = False
        for name in cls._SAVED:
            value = state[name.lstrip("_")]
            is_scaling = name.endswith("_scaling") and value is not None
            setattr(task, name, Scaling(*map(np.array, value)) if is_scaling else value)
        return task

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Lightning calls this with a checkpoint. The task keeps to its own data, or warns."""
        if state_dict != self.state_dict():
            warnings.warn(
                "the saved task had other scaling, labels or sizes, and this one keeps its own; "
                f"{type(self).__name__}.from_state_dict gives the saved one",
                stacklevel=2,
            )

    def _columns(self, split: Split) -> Sequence[Tensor]:
        if not self._has_data:
            raise ValueError(
                "a task from from_state_dict has no data, and can only prepare and decode. Saved "
                "weights need no init, so build their network without task.example()"
            )
        return super()._columns(split)
