"""Worksheets, through openpyxl."""

import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from ..._support import require
from .._cells import cell_text, listing
from .._headings import EDGE_HEADER
from .._network import MAX_BYTES, MAX_PARSED_BYTES, check_limit, check_size
from ._table import Row, Table, peek

MAX_SHEET_ROWS = 1_048_576
_OUR_SHEET = "network"
_SHEET = re.compile(r"xl/(worksheets/[^/]*$|pivotCache/|calcChain)")


def read_sheet(file: IO[bytes], name: str | None) -> Table:
    openpyxl = require("openpyxl", "files")
    for part in zipfile.ZipFile(file).infolist():  # all but the sheets are parsed whole
        is_whole = part.filename.endswith((".xml", ".rels")) and not _SHEET.match(part.filename)
        limit = MAX_PARSED_BYTES if is_whole else MAX_BYTES
        check_limit(part.file_size, limit, f"bytes in {part.filename!r}")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    wanted = [n for n in sheets if name is None or n.strip().casefold() == name.strip().casefold()]
    tables = {title: peek(_rows(sheets[title]), typed=True) for title in wanted}
    if name is None:
        wanted = [n for n in wanted if any(len(c) > 1 for _, c in tables[n].head)] or wanted[:1]
    if len(wanted) != 1:
        raise ValueError(f"choose one of the sheets {listing(sheets, 100)} with key=...")
    table = tables[wanted[0]]
    table.our_edges = list(sheets) == [_OUR_SHEET] and table.head[:1] == [(1, EDGE_HEADER)]
    return table


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare too few rows, which would cut the table
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_limit(line, MAX_SHEET_ROWS, "or more rows in a sheet")
        check_size(0, count := count + len(values))
        yield line, [cell_text(value) for value in values or (None, None)]


def write_sheet(file: IO[bytes], table: Iterable[Sequence[str | float]]) -> None:
    openpyxl = require("openpyxl", "files")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(_OUR_SHEET)

    def typed(value: str | float) -> Any:
        # Left to itself, openpyxl makes "=a" a formula and rounds numbers to 16 digits.
        cell = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell

    try:
        for cells in table:
            sheet.append([typed(value) if value else 0 for value in cells])
    except openpyxl.utils.exceptions.IllegalCharacterError as error:
        sheet.close()
        raise ValueError("a label holds a control character, which .xlsx cannot store") from error
    book.save(file)
