"""What pyarrow reads: Parquet, Feather, and plain lines of text."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import IO, Any

import numpy as np

from ..._support import require
from .._cells import cell_text
from .._headings import EDGE_HEADER, role_of
from .._network import MAX_BYTES, check_limit, check_size
from ._table import HEAD_ROWS, Batch, Column, Row, Table, encode, trimmed

_MAX_THREADS = 4
_WORTH_HASHING = 2**18
_BATCH_ROWS = 2**20
_PYTHON_CELLS = 2**15
_FRAMES = (0xFD2FB528, 0x184D2204)  # how Zstandard and LZ4 data start
_WIDE = 100
_OUR_TYPES = ["large_string", "large_string", "double"]


def arrow_threads() -> int:
    """How many threads pyarrow would use, or 0 if it is not installed."""
    try:
        import pyarrow as pa
    except ImportError:
        return 0
    return min(pa.cpu_count(), _MAX_THREADS)


class ArrowColumn(Column):
    def __init__(self, array: Any, lines: np.ndarray) -> None:
        array = array.dictionary_decode() if hasattr(array, "dictionary_decode") else array
        self._is_text = str(array.type) in ("string", "large_string")
        super().__init__(array, lines)

    def take(self, rows: np.ndarray) -> Column:
        return ArrowColumn(self.cells.take(_wrap(rows)), self.lines[rows])

    @cached_property
    def coded(self) -> tuple[list[str], np.ndarray]:
        try:
            coded = self.cells.dictionary_encode(null_encoding="encode")
        except NotImplementedError:  # lists and records
            return encode(list(map(cell_text, self.cells.to_pylist())))
        texts = coded.dictionary.to_pylist()
        if not self._is_text or self.cells.null_count:
            texts = list(map(cell_text, texts))
        return texts, _view(coded.indices, np.int32)

    def floats(self, *, from_text: bool) -> np.ndarray | None:
        is_number = str(self.cells.type).startswith(("int", "uint", "float", "double"))
        return self._cast("float64") if is_number or (self._is_text and from_text) else None

    def _as_integers(self) -> np.ndarray | None:
        array = self.cells
        if not self._is_text:
            ids = self._cast("int64") if str(array.type).startswith(("int", "uint")) else None
            return None if ids is None or ids.min() < 0 else ids
        if not (array[0].as_py() or "").isdigit() or (ids := self._cast("int64")) is None:
            return None
        # 007, +7 and 0x7 are other names than 7.
        starts = _view(array, np.int32 if array.type == "string" else np.int64, len(array) + 1)
        odd = np.flatnonzero(np.frombuffer(array.buffers()[2], np.uint8)[starts[:-1]] <= ord("0"))
        return ids if (starts[odd + 1] - starts[odd] == 1).all() else None

    def _cast(self, dtype: str) -> np.ndarray | None:
        try:
            array = self.cells.cast(dtype, safe=dtype == "int64")
        except ValueError:
            return None
        return None if array.null_count else _view(array, dtype)


def _view(array: Any, dtype: Any, length: int | None = None) -> np.ndarray:
    """``to_numpy`` would import pandas, which takes as long as reading a million rows."""
    count = array.offset + (length or len(array))
    return np.frombuffer(array.buffers()[1], dtype, count)[array.offset :]


def _wrap(integers: np.ndarray) -> Any:
    """And so would ``pyarrow.array``."""
    import pyarrow as pa

    return pa.Array.from_buffers(pa.int64(), len(integers), [None, pa.py_buffer(integers)])


def factorize(keys: list[np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The distinct keys, sorted and as text, and the position among them of each key in turn."""
    if sum(map(len, keys)) < _WORTH_HASHING or not arrow_threads():
        distinct = np.unique(np.concatenate(keys))
        places = [np.searchsorted(distinct, part).astype(np.int32) for part in keys]
        return list(map(str, distinct.tolist())), np.concatenate(places)
    import pyarrow as pa
    from pyarrow import compute

    chunks = (
        pa.chunked_array([_wrap(part) for part in keys if len(part)]).dictionary_encode().chunks
    )
    found = chunks[-1].dictionary
    order = compute.sort_indices(found)
    ranks = np.empty(len(found), dtype=np.int32)
    ranks[_view(order, np.int64)] = np.arange(len(found))
    places = [ranks.take(_view(part.indices, np.int32)) for part in chunks]
    return found.take(order).cast(pa.string()).to_pylist(), np.concatenate(places)


def parse_lines(data: bytes, delimiter: str, width: int, used: list[int]) -> Batch | None:
    """The batch, if each of these lines is one whole row in valid UTF-8."""
    import pyarrow as pa
    from pyarrow import csv

    names = [str(column) for column in range(width)]
    quoted = b'"' in data
    if quoted:  # a quote that is left open would swallow this last row
        data = data + delimiter.encode() * (width - 1) + b"\n"
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[column] for column in used],
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table[0].num_chunks != 1 or (quoted and len(table) != len(data.splitlines())):
        return None
    lines = np.arange(1, len(table) + 1 - quoted)
    return {at: ArrowColumn(table[names[at]].chunk(0)[: len(lines)], lines) for at in used}


def _open_parquet(file: IO[bytes]) -> tuple[Any, int, Any]:
    """The schema, the count of rows, and what gives batches of the chosen columns."""
    from pyarrow import parquet

    reader = parquet.ParquetFile(file, pre_buffer=False)
    for group in map(reader.metadata.row_group, range(reader.num_row_groups)):
        check_limit(group.total_byte_size, MAX_BYTES, "bytes in a group of rows")

    def parts(rows: int, columns: list[int]) -> Iterator[Any]:
        names = list(map(reader.schema_arrow.names.__getitem__, columns))
        for part in reader.iter_batches(rows, columns=names, use_threads=False):
            yield part.select(names)

    return reader.schema_arrow, reader.metadata.num_rows, parts


def _open_feather(file: IO[bytes]) -> tuple[Any, int, Any]:
    from pyarrow import dataset, ipc

    reader = ipc.open_file(file, options=ipc.IpcReadOptions(use_threads=False))
    count = dataset.IpcFileFormat().make_fragment(file).count_rows()
    # pyarrow unpacks a batch whole. Each packed buffer has its size in front.
    file.seek(0)
    if (start := file.read(72).find(b"\xff" * 4)) >= 0:  # as Arrow's own writers lay it out
        file.seek(start)
        for message in ipc.MessageReader.open_stream(file):
            words = np.frombuffer(message.body or b"", np.uint64)
            sizes = words[:-1][np.isin(words[1:].astype(np.uint32), _FRAMES)]
            check_limit(int(sizes[sizes < 2**40].sum()), MAX_BYTES, "bytes in a batch of rows")

    def parts(rows: int, columns: list[int]) -> Iterator[Any]:
        for part in map(reader.get_batch, range(reader.num_record_batches)):
            yield from (part.select(columns).slice(at, rows) for at in range(0, len(part), rows))

    return reader.schema, count, parts


def read_arrow(file: IO[bytes], suffix: str) -> Table:
    """The table as pandas would write it to CSV, with its index in front."""
    require("pyarrow", "files")
    schema, count, parts = (_open_parquet if suffix == ".parquet" else _open_feather)(file)
    check_size(0, count * (len(schema) if len(schema) > _WIDE else 1))
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    names = schema.names
    order = sorted(range(len(names)), key=lambda at: names[at] not in index)
    header = ["" if names[at].startswith("__index_level") else names[at] for at in order]
    ids = None  # an index of evenly spaced ids is stored as its rule alone
    for rule in (rule for rule in index if isinstance(rule, dict) and rule["kind"] == "range"):
        spaced = range(rule["start"], rule["stop"], rule["step"])
        if (spaced != range(count) or rule["name"]) and len(spaced) == count <= len(header):
            ids, header = spaced, [cell_text(rule["name"]), *header]

    def rows() -> Iterator[Row]:
        few = map(_exact_columns, parts(HEAD_ROWS + _PYTHON_CELLS // (len(order) + 1), order))
        typed = (row for part in few for row in zip(*(c.to_pylist() for c in part), strict=True))
        for line, values in enumerate(typed, 1):
            yield line, [cell_text(v) for v in ((ids[line - 1], *values) if ids else values)]

    def batches(width: int, used: list[int]) -> Iterator[Batch]:
        done = 0
        for part in map(_exact_columns, parts(_BATCH_ROWS, [order[at] for at in used])):
            skip, done = max(HEAD_ROWS - done, 0), done + len(part[0])
            if len(lines := np.arange(done - len(part[0]) + skip, done) + 1):
                yield {at: ArrowColumn(c[skip:], lines) for at, c in zip(used, part, strict=True)}

    rest = rows()
    raw = [(0, header), *islice(rest, HEAD_ROWS)]
    head = [(line, trimmed(cells)) for line, cells in raw if trimmed(cells)]
    ours = (
        names == EDGE_HEADER and list(map(str, schema.types)) == _OUR_TYPES and not schema.metadata
    )
    bulk = None if ids else batches
    return Table(head, rest, raw, bulk=bulk, headed=True, typed=True, our_edges=ours)


def _exact_columns(part: Any) -> list[Any]:
    for name, array in zip(part.schema.names, part.columns, strict=True):
        if array.type == "float32" and role_of(name) and (np.asarray(array) >= 2**24).any():
            raise ValueError(
                f"the ids in {name!r} are stored as float32, which has rounded them; "
                "export them again as text or integers"
            )
    return part.columns


def write_arrow(
    file: IO[bytes], suffix: str, header: list[str], names: list[str], columns: list
) -> None:
    """A column of whole numbers stands for those of the ``names``."""
    import pyarrow as pa
    from pyarrow import feather, parquet

    text = pa.array(names, pa.large_string())
    table = pa.table([text.take(c) if c.dtype.kind == "i" else c for c in columns], names=header)
    (parquet.write_table if suffix == ".parquet" else feather.write_feather)(table, file)
