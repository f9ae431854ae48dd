"""A table's shape, and the small tests of cells by which it is judged."""

import re
from dataclasses import dataclass

from .._cells import is_word, looks_numeric, whole_id
from ..formats._table import Rows

SEEN = 200  # columns, which are enough to judge by


@dataclass
class Shape:
    kind: str
    titles: int  # how many rows come before the table
    header: list[str] | None  # with a cell over each column, even where the file has none
    names: int | None  # the column of the rows' names or numbers
    data: slice  # the columns that hold the network
    mark: str | None = None  # a word that stands on a matrix's diagonal
    numbered: bool = False  # a row of running numbers stands between the header and the weights


def spelling(name: str) -> str:
    """A name without its case, and as R's read.csv changes it in a header."""
    name = re.sub(r"[^\w.]", ".", whole_id(name)).casefold()
    return "x" + name if name[:1].isdigit() else name


def column_at(rows: Rows, at: int) -> list[str]:
    return [row[at] for row in rows if at < len(row) and row[at]]


def mostly_numbers(cells: list[str]) -> bool:
    """``NA`` is a missing number among numbers, but a name among names."""
    numbers = sum(not cell or looks_numeric(cell) for cell in cells)
    return 2 * numbers > len(cells) or not any(map(is_word, cells))
