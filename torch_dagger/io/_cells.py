"""The text of one cell as a heading, a name or a number."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_UNDECODED = re.compile("[\udc80-\udcff]")
_FORMULA = re.compile(r"'*[=+\-@]")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+(1[1-9]|2\d)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d 00:00:00")
_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,]*([eE][+\-]?\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+\-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+\-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_CACHE_SIZE = 100_000


def trim(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def heading(cell: str) -> str:
    """A column's name without case, padding or punctuation: ``" Pre Root_ID"`` is ``prerootid``."""
    return re.sub(r"[\W_]+", "", trim(cell).casefold()) or trim(cell)


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def listing(values: Iterable[str], most: int = 12) -> str:
    shown = [repr(value[:40]) for value in islice(values, most + 1)]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))


def find_column(header: Sequence[str], names: Iterable[str]) -> int | None:
    """The position of the first of ``names`` that the header has."""
    headings = [heading(cell) for cell in header]
    for name in names:
        found = [at for at, cell in enumerate(headings) if cell == heading(name)]
        if len(found) > 1:
            found = [at for at in found if header[at] == name]
            if len(found) != 1:
                raise ValueError(f"two columns are named {name!r}; rename one")
        if found:
            return found[0]
    return None


def require_column(header: Sequence[str], name: str) -> int:
    position = find_column(header, [name])
    if position is None:
        raise ValueError(f"there is no column {name!r}; the columns are {listing(header)}")
    return position


def read_text(cell: str, line: int) -> str:
    if _UNDECODED.search(cell):
        shown = _UNDECODED.sub("?", cell.strip())
        raise ValueError(
            f"line {line}: {shown!r} is not UTF-8, and a code page cannot be told from its bytes; "
            'name it, as in encoding="cp1252" for Western Windows'
        )
    return trim(cell)


def read_name(cell: str, line: int) -> str:
    if cell.isascii() and cell.isalnum():
        return cell
    name = read_text(cell, line)
    if not name:
        raise ValueError(f"line {line}: a unit's name is blank; fill it in or delete the row")
    if "\n" in name or "\r" in name:
        raise ValueError(f"line {line}: the name {name[:40]!r} spans lines; check its quotes")
    if _ROUNDED_ID.fullmatch(name) or _DATE.fullmatch(name):
        raise ValueError(
            f"line {line}: the id {name!r} was turned into a rounded number or a date, as "
            "spreadsheets do; export the ids again as text"
        )
    return name[1:] if name[0] == "'" and _FORMULA.match(name) else name


def defuse(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. ``read_name`` takes it off."""
    return "'" + name if _FORMULA.match(name) else name


class NumberReader:
    """Reads the numbers of one table, whose decimal mark only the whole table can settle.

    ``1,234`` is read as a decimal for now; ``finish`` raises unless the table bore that out.
    The delimiter is evidence too: semicolons go with decimal commas, and commas with points.
    """

    def __init__(self, decimal: str | None, delimiter: str | None) -> None:
        self.known: dict[str, float] = {}
        self._decimal = decimal
        self._delimiter = delimiter
        self._first: dict[str, str] = {}
        self._proven: set[str] = set()

    def read(self, cell: str, line: int) -> float:
        text = trim(cell).replace("−", "-")
        try:
            value = math.nan if "_" in text else float(self._with_point(text, line))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            grouped = looks_numeric(text) and text.count(",") + text.count(".") > 1
            advice = 'if it has thousands marks, pass decimal="." or decimal=","'
            raise ValueError(
                f"line {line}: the weight {text[:40]!r} is not a finite number; "
                + (advice if grouped else "correct it, or write 0 for no edge")
            )
        if len(self.known) < _CACHE_SIZE:
            self.known[cell] = value
        return value

    def _with_point(self, text: str, line: int) -> str:
        if self._decimal:
            thousands = "," if self._decimal == "." else "."
            text = text.replace(thousands, "_").replace(",", ".")
            return text if "_" not in text or _GROUPED.fullmatch(text) else "nan"
        mark = "," if "," in text else "." if "." in text else ""
        if mark and mark not in self._proven:
            self._first.setdefault(mark, f"line {line}: {text!r}")
            if not _THOUSANDS_OR_DECIMAL.fullmatch(text):
                self._proven.add(mark)
        return text.replace(",", ".")

    def finish(self) -> None:
        advice = 'name the decimal mark with decimal="." or decimal=","'
        if len(self._first) == 2:
            point, comma = self._first["."], self._first[","]
            raise ValueError(f"{comma} has a comma, but {point} has a point; {advice}")
        # Tabs and spaces go with either mark: there, 1.200 among whole numbers is in doubt.
        counts = any(trim(cell).isdigit() and value for cell, value in self.known.items())
        trusted = {";": ",", ",": "."}.get(self._delimiter or "", "" if counts else ".")
        for mark, place in self._first.items():
            if mark not in self._proven and mark != trusted:
                raise ValueError(f"{place} may be a decimal or be in the thousands; {advice}")
