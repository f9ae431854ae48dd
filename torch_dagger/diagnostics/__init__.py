"""Measures of how much a stable matrix amplifies, and why."""

from ._peak import Peak, peak_gain

__all__ = ["Peak", "peak_gain"]
