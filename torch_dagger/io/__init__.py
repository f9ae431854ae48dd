"""Networks from, and to, the files that connectomes come in."""

from .._support import publish
from ._network import Network
from ._read import read_network
from ._write import write_network

__all__ = ["Network", "read_network", "write_network"]
publish(__name__, *(globals()[name] for name in __all__))
