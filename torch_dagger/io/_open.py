"""From a path to its source, and on to its table."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ._arrow_files import open_arrow
from ._sheet import open_sheet
from ._source import ARROW_SUFFIXES, Source, open_source
from ._table import Table
from ._text import read_text_table

FilePath = str | os.PathLike[str]


@contextmanager
def opened(path: FilePath, key: str | None) -> Iterator[Source]:
    """Start each complaint with the name of the file, as up to three are read."""
    try:
        with open_source(Path(path).expanduser(), key) as source:
            yield source
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


@contextmanager
def as_table(source: Source, encoding: str | None, *, spaces: bool = True) -> Iterator[Table]:
    with ExitStack() as stack:
        if source.format != ".xlsx":
            source.refuse_key()
        if source.format == ".xlsx":
            table = stack.enter_context(open_sheet(source.file, source.key))
        elif source.format in ARROW_SUFFIXES:
            table = stack.enter_context(open_arrow(source.file, source.format))
        elif source.format == ".csv":
            table = read_text_table(source.file, source.encoding(encoding), spaces=spaces)
        else:
            raise ValueError(f"a {source.format} file is no table; save these as CSV")
        if not table.head:
            raise ValueError("the file is empty")
        yield table


@contextmanager
def open_table(path: FilePath, encoding: str | None) -> Iterator[Table]:
    with opened(path, None) as source, as_table(source, encoding) as table:
        yield table
