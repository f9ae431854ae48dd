"""The cells of a table of text, as spreadsheets and pandas save one."""

import codecs
import csv
import math
import re
from pathlib import Path

#: The number of a line in its file, and its cells.
Row = tuple[int, list[str]]

_BLANKS = ("", "?", "NA", "N/A", "null")
_WITH_POINT, _WITH_COMMA = (re.compile(rf"[-+]?\d+[{mark}]\d+([eE][-+]?\d+)?") for mark in ".,")


def read_rows(file: Path) -> list[Row]:
    """Each line that is not blank."""
    lines = enumerate(re.split(r"\r\n?|\n", _text_of(file)), start=1)
    numbered = [(number, line) for number, line in lines if line.strip()]
    # Spreadsheets save rows of bare separators below the data.
    while numbered and not numbered[-1][1].strip("\t;, "):
        numbered.pop()
    if not numbered:
        raise ValueError(f"{file} is empty")
    typical = numbered[len(numbered) // 2][1]
    is_csv = file.suffix.lower() == ".csv"
    delimiter = next((mark for mark in "\t;," if mark in typical), "," if is_csv else None)
    if delimiter is None:
        return [(number, line.split()) for number, line in numbered]
    rows = [
        (number, [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))])
        for number, line in numbered
    ]
    return _with_decimal_points(rows) if delimiter == ";" else rows


def number_in(cell: str) -> float | None:
    """NaN for a blank cell, and None for text."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if cell in _BLANKS else None


def counts_columns(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, the headings that pandas gives an array's columns."""
    return len(cells) > 1 and cells == [str(place) for place in range(len(cells))]


def _text_of(file: Path) -> str:
    data = file.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # In any code page, numbers read right and labels stay apart.
    if "\0" in text:
        raise ValueError(f"{file} is not a table of text; save it as CSV, or load it as an array")
    return text


def _with_decimal_points(rows: list[Row]) -> list[Row]:
    """Semicolons go with decimal commas. Beside a point, though, either might mark thousands."""
    if any(_WITH_POINT.fullmatch(cell) for _, cells in rows for cell in cells):
        return rows
    return [
        (number, [x.replace(",", ".") if _WITH_COMMA.fullmatch(x) else x for x in cells])
        for number, cells in rows
    ]
