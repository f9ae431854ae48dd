"""Sequence tasks as Lightning data modules, for our models or your own."""

from ._base import SequenceTask
from ._mnist import MNISTTask
from ._synthetic import AddingTask, CopyTask, DecisionTask
from ._text import CharacterTask

__all__ = ["AddingTask", "CharacterTask", "CopyTask", "DecisionTask", "MNISTTask", "SequenceTask"]
