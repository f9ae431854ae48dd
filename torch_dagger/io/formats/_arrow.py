"""Columns in pyarrow's arrays: from a file of its formats, or from plain lines of text."""

from typing import Any

import numpy as np

from .._cells import cell_text
from ._table import Batch, Cells, encode

_MAX_THREADS = 4
_WORTH_HASHING = 2**18


def arrow_threads() -> int:
    """How many threads pyarrow would use, or 0 if it is not installed."""
    try:
        import pyarrow as pa
    except ImportError:
        return 0
    return min(pa.cpu_count(), _MAX_THREADS)


class ArrowBatch(Batch):
    def __init__(self, columns: dict[int, Any], lines: np.ndarray) -> None:
        super().__init__({at: _plain(array) for at, array in columns.items()}, lines)

    def _encode(self, column: int) -> Cells:
        import pyarrow as pa

        array = self.columns[column]
        try:
            coded = array.dictionary_encode(null_encoding="encode")
        except pa.ArrowNotImplementedError:  # lists and records
            return encode(list(map(cell_text, array.to_pylist())), self.lines)
        values = coded.dictionary.to_pylist()
        if not _is_text(array) or array.null_count:
            values = list(map(cell_text, values))
        return Cells(values, _view(coded.indices, np.int32), self.lines)

    def _as_integers(self, column: int) -> np.ndarray | None:
        return _as_integers(self.columns[column])

    def floats(self, column: int, *, from_text: bool) -> np.ndarray | None:
        array = self.columns[column]
        if _is_text(array) and not from_text:
            return None
        return _cast(array, np.float64, safe=False)


def _is_text(array: Any) -> bool:
    return str(array.type) in ("string", "large_string")


def _plain(array: Any) -> Any:
    return array.dictionary_decode() if hasattr(array, "dictionary_decode") else array


def _view(array: Any, dtype: type, length: int | None = None) -> np.ndarray:
    """``to_numpy`` would import pandas, which takes as long as reading a million rows."""
    count = array.offset + (length or len(array))
    return np.frombuffer(array.buffers()[1], dtype, count)[array.offset :]


def _cast(array: Any, dtype: type, *, safe: bool = True) -> np.ndarray | None:
    import pyarrow as pa

    numeric = pa.types.is_integer(array.type) or pa.types.is_floating(array.type)
    if array.null_count or not (numeric or _is_text(array)):
        return None
    try:
        return _view(array.cast(pa.from_numpy_dtype(dtype), safe=safe), dtype)
    except pa.ArrowInvalid:
        return None


def _as_integers(array: Any) -> np.ndarray | None:
    if not _is_text(array):
        ids = _cast(array, np.int64) if "int" in str(array.type) else None
        return None if ids is None or ids.min() < 0 else ids
    if not (array[0].as_py() or "").isdigit() or (ids := _cast(array, np.int64)) is None:
        return None
    # 007, +7 and 0x7 are other names than 7.
    starts = _view(array, np.int32 if array.type == "string" else np.int64, len(array) + 1)
    odd = np.flatnonzero(np.frombuffer(array.buffers()[2], np.uint8)[starts[:-1]] <= ord("0"))
    return ids if (starts[odd + 1] - starts[odd] == 1).all() else None


def factorize(keys: list[np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The distinct keys, sorted and as text, and the position among them of each key in turn."""
    if sum(map(len, keys)) < _WORTH_HASHING or not arrow_threads():
        distinct = np.unique(np.concatenate(keys))
        places = [np.searchsorted(distinct, part).astype(np.int32) for part in keys]
        return list(map(str, distinct.tolist())), np.concatenate(places)
    import pyarrow as pa
    from pyarrow import compute

    parts = [pa.Array.from_buffers(pa.int64(), len(k), [None, pa.py_buffer(k)]) for k in keys]
    chunks = pa.chunked_array([part for part in parts if len(part)]).dictionary_encode().chunks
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
    count = len(table) - quoted
    columns = {column: table[names[column]].chunk(0)[:count] for column in used}
    return ArrowBatch(columns, np.arange(1, count + 1))
