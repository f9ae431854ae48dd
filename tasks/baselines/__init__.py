"""DAGGER and the methods it is compared with, behind one function."""

from ._construct import METHODS, construct

__all__ = ["METHODS", "construct"]
