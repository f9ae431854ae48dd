"""Text files and worksheets as one stream of numbered rows."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, cast

from .._support import require
from ._cells import listing, trim

Row = tuple[int, list[str]]

MAX_SHEET_ROWS = 1_048_576
_MAX_LINE = 2**26
_HEAD_ROWS = 60
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass
class Table:
    """``head`` holds the first rows that are not blank, trimmed; ``rest`` is raw and lazy."""

    head: list[Row]
    rest: Iterator[Row]
    delimiter: str | None = ","
    indent: int = 0  # blank columns to the left of everything

    def rows_from(self, start: int) -> Iterator[Row]:
        rest = self.rest
        if self.indent:
            rest = ((line, cells[self.indent :]) for line, cells in rest)
        return chain(self.head[start:], rest)


def is_blank(cells: Iterable[str]) -> bool:
    return not any(map(trim, cells))


def _peek(rows: Iterator[Row], delimiter: str | None = ",") -> Table:
    head = []
    for line, cells in islice((row for row in rows if not is_blank(row[1])), _HEAD_ROWS):
        cells = [trim(cell) for cell in cells]
        while not cells[-1]:
            cells.pop()
        head.append((line, cells))
    indent = min((next(i for i, c in enumerate(cells) if c) for _, cells in head), default=0)
    return Table([(line, cells[indent:]) for line, cells in head], rows, delimiter, indent)


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if they are gzipped, whatever its name."""
    with open(path, "rb") as file:
        try:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the file is damaged or cut short ({error})") from error


@contextmanager
def open_table(
    path: Path, encoding: str | None = None, sheet: str | None = None, *, spaces: bool = True
) -> Iterator[Table]:
    """With ``spaces`` false, a line without a delimiter is one cell."""
    with ExitStack() as stack:
        file = stack.enter_context(open_binary(path))
        start = cast(io.BufferedReader, file).peek(512)[:512]
        if start.startswith(b"PK\x03\x04"):
            table = stack.enter_context(_open_sheet(file, sheet))
        elif sheet is not None:
            raise ValueError("a text file has no sheets; leave out key=...")
        else:
            encoding = find_encoding(start, encoding)
            # Stray bytes matter only in the cells we use, and are reported there.
            text = io.TextIOWrapper(file, encoding, errors="surrogateescape")
            table = _split_text(_lines(stack.enter_context(text)), spaces)
        if not table.head:
            raise ValueError("the file is empty")
        yield table


def find_encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f'{given!r} is not an encoding; try encoding="cp1252"') from None
        return given
    if b"\0" not in start:
        return "utf-8"
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 and 0 not in start[letters::2]:
            return encoding
    raise ValueError("this is neither text nor .xlsx, .npy, .npz, .mtx or .mat; save it as one")


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(_MAX_LINE):
        if len(line) == _MAX_LINE:
            raise ValueError(f"a line is past the limit of {_MAX_LINE:,} characters")
        yield line


def _split_text(lines: Iterator[str], spaces: bool) -> Table:
    first: list[str] = []
    sample: list[str] = []
    for line in lines:
        first.append(line)
        if trim(line):
            sample.append(line)
        if len(sample) == _HEAD_ROWS:
            break
    delimiter = _find_delimiter([line for line in sample if line[0] not in "#%"] or sample)
    lines = chain(first, lines)
    rows = (
        _spaced_rows(lines)
        if spaces and not delimiter
        else _delimited_rows(lines, delimiter or "\t")
    )
    return _peek(rows, delimiter)


def _find_delimiter(sample: list[str]) -> str | None:
    """The first delimiter that most lines have outside quotes; None for runs of spaces."""
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in sample]
    only_decimal_commas = all(
        len(line.split()) > 2 and not re.search(r"\D,|,\D", line) for line in bare[-5:]
    )
    for delimiter in "\t;|" if only_decimal_commas else "\t;,|":
        holding = [delimiter in line for line in bare]
        if 2 * sum(holding) > len(bare) or (len(bare) > 1 and all(holding[-2:])):
            # A list inside one column of a CSV: the header has commas and no semicolon.
            header = next((line for line in bare if "," in line or delimiter in line), "")
            commas = {line.count(",") for line in bare[bare.index(header) :]}
            if delimiter in header or len(commas) > 1 or min(commas) < 2:
                return delimiter
    return None


def _delimited_rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    # An open quote swallows the rest of the file, and with it the blank line added here.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    line = last = 1
    cells: list[str] = []
    try:
        for cells in reader:
            yield line, cells
            last, line = line, reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; is a quote left open?") from error
    if cells:
        raise ValueError(f"line {last}: a quote is never closed")


def _spaced_rows(lines: Iterator[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if '"' in line:
            yield number, [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
        else:
            yield number, line.split()


@contextmanager
def _open_sheet(file: IO[bytes], name: str | None) -> Iterator[Table]:
    openpyxl = require("openpyxl", "files")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            tables = {sheet.title: _peek(_sheet_rows(sheet)) for sheet in book.worksheets}
            if name is None:
                names = [n for n, t in tables.items() if any(len(c) > 1 for _, c in t.head)]
                names = names or list(tables)[:1]
            else:
                names = [n for n in tables if n.strip().casefold() == name.strip().casefold()]
            if len(names) != 1:
                raise ValueError(f"choose one of the sheets {listing(tables)} with key=...")
            yield tables[names[0]]
        except (zipfile.BadZipFile, KeyError, SyntaxError) as error:
            raise ValueError(f"this is no .xlsx workbook, or a damaged one ({error})") from error


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare too few rows, which would cut the table
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > MAX_SHEET_ROWS:
            raise ValueError(f"the sheet is past the limit of {MAX_SHEET_ROWS:,} rows")
        yield line, [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else str(value)
