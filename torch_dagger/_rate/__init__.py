"""The leaky rate model, with a dense W or with its edges alone."""

from .rate_rnn import RateRNN
from .sparse_rate_rnn import SparseRateRNN

__all__ = ["RateRNN", "SparseRateRNN"]
