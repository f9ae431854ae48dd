"""Errors that callers inside the package tell apart."""


class DiagonalError(ValueError):
    """The diagonal, which DAGGER never changes, rules the margin out."""


class PrecisionError(ValueError):
    """The number type cannot hold a result that keeps the promise."""
