"""Keeps a weight on its pattern: ``constrain_``, and ``DaggerRNN`` on top of it."""

from .._support import publish
from ..init._discovery import recurrent_weights
from .constrain import constrain_, unconstrain_
from .dagger_rnn import DaggerRNN
from .hold import Hold

__all__ = ["DaggerRNN", "Hold", "constrain_", "recurrent_weights", "unconstrain_"]
publish("torch_dagger", constrain_, unconstrain_)
Hold.__module__ = "torch_dagger"  # The released format of a held module names it so.
