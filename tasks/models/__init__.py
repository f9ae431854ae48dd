"""Recurrent models whose init is one argument, and the cells behind them."""

from ._elman import ElmanRNN
from ._nnrnn import NonNormalRNN
from ._sequence import SequenceModel

__all__ = ["ElmanRNN", "NonNormalRNN", "SequenceModel"]
