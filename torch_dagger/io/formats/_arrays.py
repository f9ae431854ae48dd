"""NumPy's files and Matrix Market. Their declared sizes are checked before anything is loaded."""

import io
import json
import math
import re
import zipfile
from typing import IO

import numpy as np
import scipy.io
from numpy.lib import format as npy
from scipy import sparse

from .._cells import MISSING
from .._network import MAX_BYTES, MAX_PARSED_BYTES, Entries, check_limit, check_size
from ._matlab import read_mat
from ._source import Source, read_whole
from ._variables import METADATA, NAME_KEYS, check_square, choose, named, to_entries


def read_array(source: Source, missing: str | None) -> Entries:
    readers = {".npy": _read_npy, ".npz": _read_npz, ".mtx": _read_mtx, ".mat": read_mat}
    entries = readers[source.format](source)
    if missing:
        entries.take(~np.isnan(entries.weight))
    for at in np.flatnonzero(~np.isfinite(entries.weight))[:1]:
        place, value = f"[{entries.row[at]}, {entries.column[at]}]", entries.weight[at]
        advice = MISSING if np.isnan(value) else "use 0 for no edge"
        raise ValueError(f"the entry {place} is {value}; {advice}")
    return entries


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _check_npy(shape: tuple[int, ...], dtype: np.dtype, held: int) -> None:
    if dtype.hasobject:
        raise ValueError(
            "the array holds pickled objects, which are never loaded; "
            "save numbers with numpy.save or scipy.sparse.save_npz"
        )
    check_size(0, math.prod(shape))
    check_limit(math.prod(shape) * dtype.itemsize, MAX_BYTES, "bytes in an array")
    check_limit(math.prod(shape) * dtype.itemsize, held, "bytes in so short a file")


def _read_npy(source: Source) -> Entries:
    shape, dtype = _npy_header(file := source.file)
    _check_npy(shape, dtype, file.seek(0, io.SEEK_END))
    file.seek(0)
    return to_entries(choose({"": shape}, source.key, lambda _: npy.read_array(file))[1])


def _read_npz(source: Source) -> Entries:
    archive = zipfile.ZipFile(source.file)
    members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    headers = {name: _npy_header(archive.open(member)) for name, member in members.items()}
    pickled = [name for name, (_, dtype) in headers.items() if dtype.hasobject]
    shapes = {name: shape for name, (shape, _) in headers.items() if name != METADATA}

    def load(name: str) -> np.ndarray:
        _check_npy(*headers[name], members[name].file_size)
        return npy.read_array(archive.open(members[name]), allow_pickle=False)

    if {"format", "shape", "data"} <= set(members):
        check_square(tuple(load("shape").tolist()))
        for name in members.keys() - pickled:
            _check_npy(*headers[name], members[name].file_size)
        source.file.seek(0)
        matrix = sparse.load_npz(source.file)
        del shapes["format"]  # whose one word would name a lone unit
    else:
        _, matrix = choose(shapes, source.key, load)
    entries = to_entries(matrix, str(load(METADATA)) if METADATA in members else None)
    entries.notes += [f"ignored {n!r}, which is pickled; save it with dtype=str" for n in pickled]
    fitting = (
        n for n, shape in shapes.items() if n in NAME_KEYS or math.prod(shape) == entries.size
    )
    return named(entries, {name: load(name) for name in fitting if name not in pickled})


def _read_mtx(source: Source) -> Entries:
    """SciPy reads what the header promises, and stops in silence at any mark it does not expect."""
    file = source.file
    if (encoding := source.encoding(None)) != "utf-8":
        file = io.BytesIO(read_whole(file, MAX_PARSED_BYTES).decode(encoding).encode())
    header = [file.readline().lower().replace(b"matrixmarket", b"MatrixMarket"), file.readline()]
    while header[-1].startswith(b"%") or header[-1].isspace():
        header.append(file.readline())
    declared = [int(word) for word in header[-1].split() if word.isdigit()]
    if len(declared) < 2:
        raise ValueError("this is no Matrix Market file: it does not declare its size")
    check_size(0, count := declared[2] if declared[2:] else declared[0] * declared[1])
    check_square(tuple(declared[:2]))

    body = read_whole(file, MAX_BYTES)
    check_limit(count, len(body) + declared[0], "entries in so short a file")
    if odd := body.translate(None, b"0123456789+-.eE \t\r\n\0\x1anaNAifIF"):
        raise ValueError(f"the entries hold {chr(odd[0])!r}; write numbers, with decimal points")
    # The values outrank a header that says that they are whole, or that there are none.
    has_values = len(io.BytesIO(body).readline().split()) > 2
    header[0] = re.sub(b"(unsigned-)?integer" + b"|pattern" * has_values, b"real", header[0])
    tag = f"%{METADATA} ".encode()
    metadata = next((line[len(tag) :].decode() for line in header if line.startswith(tag)), None)
    entries = to_entries(scipy.io.mmread(io.BytesIO(b"".join([*header, body]))), metadata)
    names = json.loads(metadata).get("labels") if metadata else None
    return named(entries, {"labels": np.array(names)} if names else {})
