"""NumPy's files and Matrix Market. Their declared sizes are checked before anything is loaded."""

import io
import json
import math
import re
import struct
import zipfile
import zlib
from typing import IO

import numpy as np
import scipy.io
from numpy.lib import format as npy
from scipy import sparse

from .._network import MAX_BYTES, MAX_PARSED_BYTES, Entries, check_limit, check_size
from ._matlab import read_mat
from ._source import Source, find_encoding
from ._variables import METADATA, NAME_KEYS, check_square, choose, named, to_entries


def read_array(source: Source) -> Entries:
    if source.format == ".mtx" or (source.format == ".npy" and (source.key or "[")[0] != "["):
        source.refuse_key()
    readers = {".npy": _read_npy, ".npz": _read_npz, ".mtx": _read_mtx, ".mat": read_mat}
    try:
        return readers[source.format](source.file, source.key)
    except (
        *(zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError, struct.error, EOFError),
        *(OSError, LookupError, TypeError, OverflowError, NotImplementedError, RecursionError),
    ) as error:
        raise ValueError(f"this is no {source.format} file, or a damaged one ({error})") from error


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


def _read_npy(file: IO[bytes], key: str | None) -> Entries:
    shape, dtype = _npy_header(file)
    _check_npy(shape, dtype, file.seek(0, io.SEEK_END))
    file.seek(0)
    return to_entries(choose({"": shape}, key, lambda _: npy.read_array(file))[1])


def _read_npz(file: IO[bytes], key: str | None) -> Entries:
    with zipfile.ZipFile(file) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        headers = {name: _npy_header(archive.open(member)) for name, member in members.items()}

        def load(name: str) -> np.ndarray:
            _check_npy(*headers[name], members[name].file_size)
            return npy.read_array(archive.open(members[name]), allow_pickle=False)

        if {"format", "shape", "data"} <= set(members):
            check_square(tuple(load("shape").tolist()))
            for name in (name for name in members if not headers[name][1].hasobject):
                _check_npy(*headers[name], members[name].file_size)
            file.seek(0)
            matrix = sparse.load_npz(file)
        else:
            shapes = {n: h[0] for n, h in headers.items() if n not in (*NAME_KEYS, METADATA)}
            _, matrix = choose(shapes, key, load)
        entries = to_entries(matrix, str(load(METADATA)) if METADATA in members else None)
        lists = {}
        for name, (shape, dtype) in headers.items():
            if dtype.hasobject:
                entries.notes.append(f"ignored {name!r}, which is pickled; save it with dtype=str")
            elif name in NAME_KEYS or (name != METADATA and math.prod(shape) == entries.size):
                lists[name] = load(name)
    return named(entries, lists)


def _read_mtx(file: IO[bytes], key: str | None) -> Entries:
    """SciPy reads what the header promises, and stops in silence at any mark it does not expect."""
    encoding = find_encoding(file.read(512), None)
    file.seek(0)
    if encoding != "utf-8":
        content = file.read(MAX_PARSED_BYTES + 1)
        check_limit(len(content), MAX_PARSED_BYTES, "bytes or more of text that is not UTF-8")
        file = io.BytesIO(content.decode(encoding).encode())
    banner, metadata, tag = file.readline(), None, f"%{METADATA} ".encode()
    while (line := file.readline()).startswith(b"%") or line.isspace():
        metadata = line[len(tag) :].decode() if line.startswith(tag) else metadata
    declared = [int(word) for word in line.split() if word.isdigit()]
    if len(declared) < 2:
        raise ValueError("this is no Matrix Market file: it does not declare its size")
    count = declared[2] if declared[2:] else declared[0] * declared[1]
    check_size(0, count)
    check_square(tuple(declared[:2]))

    start, first, marks = file.tell(), file.readline(), set[int]()
    file.seek(start)
    while block := file.read(2**20):
        marks.update(np.flatnonzero(np.bincount(np.frombuffer(block, np.uint8))).tolist())
    check_limit(count, file.tell() - start + declared[0], "entries in so short a file")
    if odd := bytes(marks).translate(None, b"0123456789+-.eE \t\r\n\0\x1anaNAifIF"):
        raise ValueError(f"the entries hold {chr(odd[0])!r}; write numbers, with decimal points")
    has_fractions = b"integer" in banner.lower() and marks & set(b".eE")
    if has_fractions or (b"pattern" in banner.lower() and len(first.split()) > 2):
        check_limit(file.tell(), MAX_BYTES, "bytes")
        file.seek(start)
        file = io.BytesIO(re.sub(b"(?i)integer|pattern", b"real", banner) + line + file.read())
    file.seek(0)
    names = json.loads(metadata).get("labels") if metadata else None
    entries = to_entries(scipy.io.mmread(file), metadata)
    return named(entries, {"labels": np.array(names)} if names else {})
