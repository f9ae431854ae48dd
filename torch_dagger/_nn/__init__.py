"""The torch modules, and what they share with the inits."""

from .._support import publish
from .dagger_rnn import DaggerRNN
from .discovery import recurrent_weight_names

__all__ = ["DaggerRNN", "recurrent_weight_names"]
publish("torch_dagger", DaggerRNN)
