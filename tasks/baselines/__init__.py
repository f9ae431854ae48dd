"""DAGGER and the methods it is compared with, behind one function."""

from torch_dagger._support import publish

from ._construct import METHODS, construct

__all__ = ["METHODS", "construct"]
publish(__name__, construct)
