"""The torch modules, and what they share with the inits."""

from .._support import publish
from .dagger_rnn import DaggerRNN
from .discovery import recurrent_weight_names
from .rate_rnn import RateRNN
from .sparse_rate_rnn import SparseRateRNN

__all__ = ["DaggerRNN", "RateRNN", "SparseRateRNN", "recurrent_weight_names"]
publish("torch_dagger", DaggerRNN, RateRNN, SparseRateRNN)
