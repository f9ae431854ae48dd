"""A network with named units, and the raw form that every reader returns."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._matrix.edges import MAX_UNITS

MAX_ENTRIES = 500_000_000
LAYOUTS = ("edges", "matrix")
ORIENTATIONS = ("senders", "receivers")


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A weight matrix and the names of its units.

    Attributes:
        matrix: ``matrix[i, j]`` is the edge from ``labels[j]`` to ``labels[i]``, as in torch,
            whichever way the file had it.
        labels: the units' names, as text. A file without names gives ``"0"``, ``"1"``, ….
        layout: whether the file held ``"edges"`` or a ``"matrix"``.
        rows: what a row stands for in a matrix *file*, ``"senders"`` or ``"receivers"``.
        unknown_signs: for each transmitter without a sign (``""`` for none given), how many
            neurons had it, or how many rows if the signs came from a column of the edge list.
        notes: what the reader chose, summed, skipped or dropped, in words.
    """

    matrix: sparse.csr_array
    labels: list[str]
    layout: str = field(default="edges", kw_only=True)
    rows: str = field(default="senders", kw_only=True)
    unknown_signs: dict[str, int] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        return f"Network({len(self.labels):,} units, {sparse.coo_array(self.matrix).nnz:,} edges)"


@dataclass
class Entries:
    """A file's entries as it lists them. In an edge list ``row`` is the sender."""

    size: int
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    labels: list[str] | None = None
    layout: str = "matrix"
    rows: str | None = None  # the orientation, where the file states it
    transmitters: tuple[list[str], np.ndarray] | None = None  # names, and each entry's index
    notes: list[str] = field(default_factory=list)


def numbered_labels(size: int) -> list[str]:
    return [str(unit) for unit in range(size)]


def check_size(units: int, entries: int) -> None:
    for count, limit, what in ((units, MAX_UNITS, "units"), (entries, MAX_ENTRIES, "entries")):
        if count > limit:
            raise ValueError(f"{count:,} {what} is past the limit of {limit:,}")


def check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{option} must be one of {', '.join(choices)}; got {value!r}")
