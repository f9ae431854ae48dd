"""The text of one cell: what it looks like, and the name that it holds."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
UNDECODED = re.compile("[\udc80-\udcff]")
_FORMULA = re.compile(r"'*[=+\-@]")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+(1[1-9]|2\d)|\d[.,]\d{2,5}[eE]\+(0[6-9]|10)|\d{17,}\.0+")
_FLOAT = re.compile(r"\d+\.\d+|\d(\.\d+)?e\+\d\d")
TRUTHS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}  # as pandas and R write them
_MISSING = ("nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "–", "—")
MISSING = 'pass missing="zero" to take such weights as no edge'
_DATE = re.compile(r"\d{4}-\d\d-\d\d 00:00:00")
_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,]*([eE][+\-]?\d+)?")


class LineError(ValueError):
    """A fault in a table: the number of its line, and what it is."""

    def __str__(self) -> str:
        return "line {}: {}".format(*self.args)


class StoredNumber(str):
    """The text of what a workbook or a column stored as a number, whatever the decimal mark."""


@contextmanager
def lines_called(place: Callable[[int], str]) -> Iterator[None]:
    """For a source that has rows or edges, and no lines."""
    try:
        yield
    except LineError as error:
        raise ValueError(f"{place(error.args[0])}: {error.args[1]}") from error


def trim(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell if isinstance(cell, StoredNumber) else cell.strip()


def split_words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def are_plain(cells: Sequence[str]) -> bool:
    """Whether cells hold ASCII letters and digits alone, so that none needs cleaning."""
    joined = "".join(cells)
    return joined.isascii() and joined.encode().isalnum() and all(cells)


def cell_text(value: object) -> str:
    """A typed value, from a worksheet or a Parquet column, as a table of text would have it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    elif isinstance(value, float | Decimal):
        return StoredNumber(value)
    elif isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    return "" if value is None else str(value)


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def listing(values: Iterable[str], most: int = 12) -> str:
    shown = [repr(value[:250]) for value in islice(values, most + 1)]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))


def is_missing(cell: str) -> bool:
    return trim(cell).casefold() in _MISSING


def is_word(cell: str) -> bool:
    """Whether a cell could be no weight, not even a missing one."""
    return bool(cell) and not (looks_numeric(cell) or is_missing(cell) or cell in TRUTHS)


def whole_id(name: str) -> str:
    """``12.0`` and ``1.2e+01`` as ``12``; any other name as it is."""
    if not name.isalnum() and _FLOAT.fullmatch(name) and (number := Decimal(name)) == int(number):
        return str(int(number))
    return name


def whole_ids(names: Sequence[str]) -> list[str]:
    """Undo the passage of ids through floats, unless names such as ``1.5`` show there was none."""
    wholes = [name if name.isalnum() else whole_id(name) for name in names]
    return list(names) if any("." in n and _FLOAT.fullmatch(n) for n in wholes) else wholes


def sort_labels(labels: list[str]) -> list[str]:
    """Ids that are whole numbers by value, then the other names."""
    numbers = sorted(sorted(filter(str.isdigit, labels)), key=len)
    return numbers + sorted(name for name in labels if not name.isdigit())


def are_ids(cells: Sequence[str]) -> bool:
    """Whether cells are whole numbers, none twice."""
    wholes = set(map(whole_id, cells))
    return len(wholes) == len(cells) and all(map(str.isdigit, wholes))


def read_text(cell: str, line: int) -> str:
    if UNDECODED.search(cell):
        shown = UNDECODED.sub("?", cell.strip())
        raise LineError(
            line,
            f"{shown!r} is not UTF-8, and a code page cannot be told from its bytes; "
            'name it, as in encoding="cp1252" for Western Windows',
        )
    return str(trim(cell))


def read_name(cell: str, line: int) -> str:
    if cell.isascii() and cell.isalnum():
        return cell
    name = read_text(cell, line)
    if not name:
        raise LineError(line, "a unit's name is blank; fill it in or delete the row")
    if "\n" in name or "\r" in name:
        raise LineError(line, f"the name {name[:40]!r} spans lines; check its quotes")
    if _ROUNDED_ID.fullmatch(name) or _DATE.fullmatch(name):
        raise LineError(
            line,
            f"the id {name!r} was turned into a rounded number or a date, as "
            "spreadsheets and floats do; export the ids again as text",
        )
    return name[1:] if name[0] == "'" and _FORMULA.match(name) else name


def defuse(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. ``read_name`` takes it off."""
    return "'" + name if _FORMULA.match(name) else name
