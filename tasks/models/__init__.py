"""Recurrent models whose init is one argument, and the cells behind them."""

from torch_dagger._support import publish

from ._elman import ElmanRNN
from ._nnrnn import NonNormalRNN
from ._sequence import SequenceModel

__all__ = ["ElmanRNN", "NonNormalRNN", "SequenceModel"]
publish(__name__, *(globals()[name] for name in __all__))
