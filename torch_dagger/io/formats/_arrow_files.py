"""Parquet and Feather, through pyarrow."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np

from ..._support import require
from .._cells import cell_text, lines_called
from .._headings import role_of
from .._network import MAX_BYTES, check_limit, check_size
from ._arrow import ArrowBatch
from ._table import HEAD_ROWS, Batch, Row, Slow, Table, trimmed

_BATCH_ROWS = 2**20
_PYTHON_CELLS = 2**15
_FRAMES = (0xFD2FB528, 0x184D2204)  # how Zstandard and LZ4 data start
_WIDE = 100

# Record batches of the columns at these positions, of about this many rows.
Parts = Callable[[list[int], int], Iterator[Any]]


@contextmanager
def open_arrow(file: IO[bytes], suffix: str) -> Iterator[Table]:
    pa = require("pyarrow", "files")
    try:
        with lines_called(lambda line: f"row {line}" if line else "the header"):
            yield _table(*(_open_parquet if suffix == ".parquet" else _open_feather)(file))
    except pa.ArrowMemoryError:
        raise
    except (pa.ArrowException, KeyError) as error:
        raise ValueError(f"this is no {suffix} file, or a damaged one ({error})") from error


def _open_parquet(file: IO[bytes]) -> tuple[Any, int, Parts]:
    from pyarrow import parquet

    reader = parquet.ParquetFile(file, pre_buffer=False)
    schema, about = reader.schema_arrow, reader.metadata
    for group in range(about.num_row_groups):
        check_limit(about.row_group(group).total_byte_size, MAX_BYTES, "bytes in a group of rows")

    def parts(columns: list[int], rows: int) -> Iterator[Any]:
        names = [schema.names[column] for column in columns]
        for part in reader.iter_batches(rows, columns=names, use_threads=False):
            yield part.select(names)

    return schema, about.num_rows, parts


def _open_feather(file: IO[bytes]) -> tuple[Any, int, Parts]:
    from pyarrow import dataset, ipc

    reader = ipc.open_file(file, options=ipc.IpcReadOptions(use_threads=False))
    count = dataset.IpcFileFormat().make_fragment(file).count_rows()
    _check_unpacked_size(file)

    def parts(columns: list[int], rows: int) -> Iterator[Any]:
        for number in range(reader.num_record_batches):
            part = reader.get_batch(number).select(columns)
            yield from (part.slice(start, rows) for start in range(0, len(part), rows))

    return reader.schema, count, parts


def _check_unpacked_size(file: IO[bytes]) -> None:
    """pyarrow unpacks a Feather batch whole. Each packed buffer has its size in front."""
    from pyarrow import ipc

    file.seek(0)
    start = file.read(72)
    if b"\xff" * 4 not in start:  # not laid out as Arrow's own writers do it
        return
    file.seek(start.index(b"\xff" * 4))
    for message in ipc.MessageReader.open_stream(file):
        words = np.frombuffer(message.body or b"", np.uint64)
        sizes = words[:-1][np.isin(words[1:].astype(np.uint32), _FRAMES)]
        check_limit(int(sizes[sizes < 2**40].sum()), MAX_BYTES, "bytes in a batch of rows")


def _table(schema: Any, count: int, parts: Parts) -> Table:
    """The table as pandas would write it to CSV, with its index in front."""
    check_size(0, count * (len(schema) if len(schema) > _WIDE else 1))
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(schema)), key=lambda column: schema.names[column] not in index)
    header = [
        "" if schema.names[at].startswith("__index_level") else schema.names[at] for at in order
    ]
    # An index of evenly spaced ids is stored as its rule alone.
    rule = next((i for i in index if isinstance(i, dict) and i["kind"] == "range"), None)
    ids = rule and range(rule["start"], rule["stop"], rule["step"])
    if rule and (ids != range(count) or rule["name"]) and len(ids or ()) == count <= len(header):
        header.insert(0, cell_text(rule["name"]))
    else:
        ids = None

    def rows() -> Iterator[Row]:
        line = 0
        for part in parts(order, HEAD_ROWS + _PYTHON_CELLS // (len(order) + 1)):
            _check_ids_are_exact(part)
            for values in zip(*(column.to_pylist() for column in part.columns), strict=True):
                line += 1
                yield line, [cell_text(v) for v in ((ids[line - 1], *values) if ids else values)]

    def batches(width: int, used: Collection[int], slow: Slow) -> Iterator[Batch]:
        columns, done = sorted(used), 0
        for part in parts([order[column] for column in columns], _BATCH_ROWS):
            _check_ids_are_exact(part)
            skip = min(max(HEAD_ROWS - done, 0), len(part))
            if skip < len(part):
                arrays = dict(zip(columns, part.slice(skip).columns, strict=True))
                yield ArrowBatch(arrays, np.arange(done + skip, done + len(part)) + 1)
            done += len(part)

    rest = rows()
    raw = [(0, header), *islice(rest, HEAD_ROWS)]
    head = [(line, trimmed(cells)) for line, cells in raw if trimmed(cells)]
    return Table(head, rest, raw, bulk=None if ids else batches, headed=True, typed=True)


def _check_ids_are_exact(part: Any) -> None:
    for name, column in zip(part.schema.names, part.columns, strict=True):
        narrow = column.type == "float32" and role_of(name)
        if narrow and (column.to_numpy(zero_copy_only=False) >= 2**24).any():
            raise ValueError(
                f"the ids in {name!r} are stored as float32, which has rounded them; "
                "export them again as text or integers"
            )


def write_arrow(
    file: IO[bytes], suffix: str, header: list[str], names: list[str], columns: list
) -> None:
    """A column of whole numbers stands for those of the ``names``."""
    import pyarrow as pa
    from pyarrow import feather, parquet

    text = pa.array(names, pa.large_string())
    table = pa.table([text.take(c) if c.dtype.kind == "i" else c for c in columns], names=header)
    (parquet.write_table if suffix == ".parquet" else feather.write_feather)(table, file)
