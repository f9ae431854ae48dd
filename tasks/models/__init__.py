"""Lightning modules for your own network or a ready-made one, and the cells behind those."""

from torch_dagger._support import publish

from ._elman import ElmanRNN
from ._learner import SequenceLearner
from ._nnrnn import NonNormalRNN
from ._sequence import SequenceModel

__all__ = ["ElmanRNN", "NonNormalRNN", "SequenceLearner", "SequenceModel"]
publish(__name__, *(globals()[name] for name in __all__))
