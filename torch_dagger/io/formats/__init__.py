"""From bytes to arrays or cells. Private, like everything but what ``torch_dagger.io`` exports."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from .._cells import lines_called
from ._arrow import read_arrow
from ._sheet import read_sheet
from ._source import ARROW_SUFFIXES, Source
from ._table import Table
from ._text import read_text_table


@contextmanager
def as_table(source: Source, encoding: str | None, *, spaces: bool = True) -> Iterator[Table]:
    with ExitStack() as stack:
        if source.format == ".xlsx":
            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            table = read_sheet(source.file, source.key)
        elif source.format in ARROW_SUFFIXES:
            stack.enter_context(lines_called(lambda line: f"row {line}" if line else "the header"))
            table = read_arrow(source.file, source.format)
        elif source.format == ".csv":
            table = read_text_table(source.file, source.encoding(encoding), spaces=spaces)
        else:
            raise ValueError(f"a {source.format} file is no table; save these as CSV")
        if not table.head:
            raise ValueError("the file is empty")
        yield table
