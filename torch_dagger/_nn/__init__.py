"""The torch modules, and what they share with the inits."""

from .._support import publish
from .dagger_rnn import DaggerRNN
from .discovery import recurrent_weight_names
from .rate_rnn import RateRNN

__all__ = ["DaggerRNN", "RateRNN", "recurrent_weight_names"]
publish("torch_dagger", DaggerRNN, RateRNN)
