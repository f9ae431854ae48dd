"""Which column of an edge list is which."""

from collections.abc import Collection
from dataclasses import dataclass

from .._cells import LineError, is_word, listing, looks_numeric
from .._headings import (
    TRANSMITTERS,
    WEIGHTS,
    find_column,
    find_ends,
    heading,
    is_count,
    is_unnamed,
    require_column,
    role_of,
)
from .._options import Options
from ..formats._table import Rows, Table
from ._shape import Shape


@dataclass
class Roles:
    header: list[str]
    start: int  # how many rows come before the first edge
    sender: int
    receiver: int
    weight: int | None
    transmitter: int | None

    @property
    def used(self) -> set[int]:
        roles = self.sender, self.receiver, self.weight, self.transmitter
        return {column for column in roles if column is not None}

    @property
    def spare(self) -> list[int]:
        return sorted(set(range(len(self.header))) - self.used)


def find_roles(table: Table, shape: Shape, options: Options) -> Roles:
    start, first = shape.titles + bool(shape.header), int(shape.data.start)
    sample = [cells for _, cells in table.head[start:]]
    header = shape.header or [""] * first + [*map(str, range(first + 1, max(map(len, sample)) + 1))]
    weight = pick(header, options.weight, WEIGHTS)
    if ends := shape.header and find_ends(header, options.sender, options.receiver):
        sender, receiver = (require_column(header, name) for name in ends)
    else:
        counted = not shape.header or is_count(header[first : first + 2]) or not any(header[:-1])
        if not (counted or options.header or (options.sender and options.receiver)):
            raise LineError(
                table.head[shape.titles][0],
                f"cannot tell the sender and receiver among {listing(header)}; "
                "name them with sender=... and receiver=...",
            )
        sender = require_column(header, options.sender) if options.sender else first
        receiver = require_column(header, options.receiver) if options.receiver else first + 1
        third = "".join(header[first + 2 : first + 3])
        if weight is None and options.weight is None and counted and third[-1:].isdigit():
            weight = first + 2
    if len({sender, receiver, weight}) < 3 or receiver >= len(header):
        raise ValueError(
            f"the sender, receiver and weight must be different columns of {listing(header)}; "
            "name them with sender=..., receiver=... and weight=..."
        )
    roles = Roles(
        header, start, sender, receiver, weight, pick(header, options.signs, TRANSMITTERS)
    )
    if weight is None and options.weight is None:
        check_unweighted(roles, sample)
    elif weight is not None and options.weight:
        roles.start += _count_subheadings(sample, sender, weight)
    return roles


def _count_subheadings(sample: Rows, sender: int, weight: int) -> int:
    """The further rows of a header: words alone, even over the weights, and no sender's name."""
    for count, cells in enumerate(sample[:3]):
        is_heading = "".join(cells[weight : weight + 1]) == "" or is_word(cells[weight])
        sends = any(row[sender : sender + 1] == cells[sender : sender + 1] for row in sample[3:])
        if sends or not is_heading or any(map(looks_numeric, cells)):
            return count
    return 0


def pick(header: list[str], given: str | bool | None, usual: Collection[str]) -> int | None:
    if given is False:
        return None
    return require_column(header, given) if isinstance(given, str) else find_column(header, usual)


def check_unweighted(roles: Roles, sample: Rows) -> None:
    numeric = [
        name
        for column, name in enumerate(roles.header)
        if not (column in roles.used or is_unnamed(name) or role_of(name))
        if heading(name) not in ("id", "key")
        if any(looks_numeric(cells[column]) for cells in sample if column < len(cells))
    ]
    if numeric:
        option = f'"{numeric[0]}"' if len(numeric) == 1 and '"' not in numeric[0] else "..."
        raise ValueError(
            f"no column has a usual name for the weight, but {listing(numeric)} "
            f"hold{'s' * (len(numeric) == 1)} numbers; name the column with weight={option}, "
            "or count each row as 1 with weight=False"
        )
