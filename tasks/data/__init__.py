"""Sequence tasks as Lightning data modules, for our models or your own."""

from torch_dagger._support import publish

from ._base import SequenceTask
from ._mnist import MNISTTask
from ._neurogym import NeuroGymTask, YangTasks
from ._synthetic import AddingTask, CopyTask, DecisionTask
from ._text import CharacterTask

__all__ = [
    "AddingTask",
    "CharacterTask",
    "CopyTask",
    "DecisionTask",
    "MNISTTask",
    "NeuroGymTask",
    "SequenceTask",
    "YangTasks",
]
publish(__name__, *(globals()[name] for name in __all__))
