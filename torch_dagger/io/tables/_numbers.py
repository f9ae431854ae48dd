"""The numbers of a table of text, with either decimal mark."""

import math
import re

import numpy as np

from .._cells import MISSING, LineError, StoredNumber, is_missing, looks_numeric, trim
from .._options import Options
from ..formats._table import Column, Table

_THOUSANDS_OR_DECIMAL = re.compile(r"[+\-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+\-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_CACHE_SIZE = 100_000


class NumberReader:
    """Reads the numbers of one table, whose decimal mark only the whole table can settle.

    ``1,234`` is read as a decimal for now; ``finish`` raises unless the table bore that out.
    The delimiter is evidence too: semicolons go with decimal commas, and commas with points.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self.known: dict[str, float] = {}
        self.missing_is_zero = options.missing == "zero"
        self._decimal, self._delimiter = options.decimal, table.delimiter
        self._first: dict[str, str] = {}
        self._proven: set[str] = set()
        self._has_counts = False

    def read_column(self, column: Column) -> np.ndarray:
        if column.integers is not None:
            self._has_counts |= bool(column.integers.any())
            return column.integers.astype(float)
        # Once the point is settled as the decimal mark, any parser will do.
        floats = column.floats(from_text=self._decimal == "." or "." in self._proven)
        if floats is not None and np.isfinite(floats).all():
            return floats
        return column.read(self.read, self.known, float)

    def read(self, cell: str, line: int) -> float:
        text = trim(cell).replace("−", "-")
        try:
            value = math.nan if "_" in text else float(self._with_point(cell, text, line))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            is_gap = not text or is_missing(text)
            if is_gap and self.missing_is_zero:
                return 0.0
            advice = MISSING if is_gap else "correct it, or write 0 for no edge"
            if looks_numeric(text) and text.count(",") + text.count(".") > 1:
                advice = 'if it has thousands marks, pass decimal="." or decimal=","'
            raise LineError(line, f"the weight {text[:40]!r} is not a finite number; {advice}")
        self._has_counts |= text.isdigit() and value != 0
        if len(self.known) < _CACHE_SIZE:
            self.known[cell] = value
        return value

    def _with_point(self, cell: str, text: str, line: int) -> str:
        if isinstance(cell, StoredNumber):
            self._proven.add(".")
            return text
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
        trusted = {";": ",", ",": "."}.get(self._delimiter or "", "" if self._has_counts else ".")
        for mark, place in self._first.items():
            if mark not in self._proven and mark != trusted:
                raise ValueError(f"{place} may be a decimal or be in the thousands; {advice}")
