"""Which column of an edge list is which."""

from collections.abc import Collection
from dataclasses import dataclass

from ._cells import LineError, listing, looks_numeric
from ._headings import (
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
from ._layout import Layout, without_comment_mark
from ._row_kinds import Where
from ._table import Table


@dataclass
class Columns:
    """The columns that the caller named. None leaves the choice to the reader."""

    sender: str | None = None
    receiver: str | None = None
    weight: str | bool | None = None
    transmitter: str | bool | None = None
    where: Where | None = None
    header: str | None = None


@dataclass
class Roles:
    header: list[str]
    start: int  # the position in the head of the first edge
    sender: int
    receiver: int
    weight: int | None
    transmitter: int | None
    note: str

    @property
    def used(self) -> list[int]:
        roles = self.sender, self.receiver, self.weight, self.transmitter
        return [column for column in roles if column is not None]

    @property
    def spare(self) -> list[int]:
        return [column for column in range(len(self.header)) if column not in self.used]


def find_roles(table: Table, layout: Layout, columns: Columns) -> Roles:
    start = layout.start + bool(layout.header)
    line, header = table.head[layout.start]
    sample = [cells for _, cells in table.head[start:]]
    width = max(map(len, sample), default=0)
    if not layout.header:
        header = ["" if layout.row_names else "1", *map(str, range(2, width + 1))]
    elif header[0] not in ("#", "%") or width < len(header):
        header = [""] * bool(layout.row_names and width > len(header)) + without_comment_mark(
            header
        )

    first = int(bool(layout.row_names))
    ends = find_ends(header, columns.sender, columns.receiver) if layout.header else None
    if ends:
        sender, receiver = (require_column(header, name) for name in ends)
        weight = pick(header, columns.weight, WEIGHTS)
    else:
        counted = not layout.header or is_count(header[first : first + 2]) or not any(header[:-1])
        if not (counted or columns.header or (columns.sender and columns.receiver)):
            raise LineError(
                line,
                f"cannot tell the sender and receiver among {listing(header)}; "
                "name them with sender=... and receiver=...",
            )
        sender = require_column(header, columns.sender) if columns.sender else first
        receiver = require_column(header, columns.receiver) if columns.receiver else first + 1
        weight = pick(header, columns.weight, WEIGHTS)
        third = header[first + 2 : first + 3]
        if (
            weight is None
            and columns.weight is None
            and counted
            and third
            and third[0][-1:].isdigit()
        ):
            weight = first + 2
    transmitter = pick(header, columns.transmitter, TRANSMITTERS)
    if len({sender, receiver, weight}) < 3 or receiver >= len(header):
        raise ValueError(
            f"the sender, receiver and weight must be different columns of {listing(header)}; "
            "name them with sender=..., receiver=... and weight=..."
        )

    def show(column: int) -> str:
        return repr(header[column]) if layout.header and header[column] else f"column {column + 1}"

    weighted = "each row counting 1" if weight is None else f"weighted by {show(weight)}"
    note = f"edges run from {show(sender)} to {show(receiver)}, {weighted}"
    roles = Roles(header, start, sender, receiver, weight, transmitter, note)
    if weight is None and columns.weight is None:
        check_unweighted(roles, sample)
    return roles


def pick(header: list[str], given: str | bool | None, usual: Collection[str]) -> int | None:
    if given is False:
        return None
    return require_column(header, given) if isinstance(given, str) else find_column(header, usual)


def check_unweighted(roles: Roles, sample: list[list[str]]) -> None:
    numeric = [
        name
        for column in roles.spare
        if not (
            is_unnamed(name := roles.header[column])
            or role_of(name)
            or heading(name) in ("id", "key")
        )
        if any(looks_numeric(cells[column]) for cells in sample if column < len(cells))
    ]
    if numeric:
        option = (
            f'weight="{numeric[0]}"'
            if len(numeric) == 1 and '"' not in numeric[0]
            else "weight=..."
        )
        raise ValueError(
            f"no column has a usual name for the weight, but {listing(numeric)} "
            f"hold{'s' * (len(numeric) == 1)} numbers; name the column with {option}, "
            "or count each row as 1 with weight=False"
        )
