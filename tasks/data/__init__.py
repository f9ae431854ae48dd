"""Sequence tasks as Lightning data modules, for our models or your own."""

from torch_dagger._support import publish

from ._base import SequenceTask
from ._forecast import ForecastTask
from ._mnist import MNISTTask
from ._neurogym import NeuroGymTask, YangTasks
from ._series import SeriesTask
from ._synthetic import AddingTask, CopyTask, DecisionTask
from ._text import CharacterTask

__all__ = [
    "AddingTask",
    "CharacterTask",
    "CopyTask",
    "DecisionTask",
    "ForecastTask",
    "MNISTTask",
    "NeuroGymTask",
    "SequenceTask",
    "SeriesTask",
    "YangTasks",
]
publish(__name__, *(globals()[name] for name in __all__))
