"""Files of arrays. Their declared sizes are checked before anything is loaded."""

import io
import json
import math
import zipfile
import zlib
from typing import IO

import numpy as np
import scipy.io
from scipy import sparse

from ._matlab import read_mat
from ._network import Entries, check_bytes, check_size
from ._source import Source, find_encoding
from ._variables import (
    METADATA,
    NAME_KEYS,
    check_shape,
    choose,
    named,
    to_entries,
)

_MAX_RECODED = 2**28


def read_array(source: Source) -> Entries:
    if source.format in (".npy", ".mtx"):
        source.refuse_key()
    readers = {".npy": _read_npy, ".npz": _read_npz, ".mtx": _read_mtx, ".mat": read_mat}
    try:
        return readers[source.format](source.file, source.key)
    except (
        *(zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError, EOFError, OSError),
        *(KeyError, IndexError, TypeError, OverflowError, NotImplementedError),
    ) as error:
        raise ValueError(f"this is no {source.format} file, or a damaged one ({error})") from error


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    return shape, dtype


def _load_npy(file: IO[bytes]) -> np.ndarray:
    shape, dtype = _npy_header(file)
    if dtype.hasobject:
        raise ValueError(
            "the array holds pickled objects, which are never loaded; "
            "save numbers with numpy.save or scipy.sparse.save_npz"
        )
    check_size(0, math.prod(shape))
    check_bytes(math.prod(shape) * dtype.itemsize, "an array")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_npy(file: IO[bytes], key: str | None) -> Entries:
    shape, dtype = _npy_header(file)
    if not dtype.hasobject:
        check_shape(shape, math.prod(shape))
    file.seek(0)
    return to_entries(_load_npy(file))


def _read_npz(file: IO[bytes], key: str | None) -> Entries:
    with zipfile.ZipFile(file) as archive:
        members = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _npy_header(archive.open(f"{name}.npy")) for name in members}

        def load(name: str) -> np.ndarray:
            return _load_npy(archive.open(f"{name}.npy"))

        if {"format", "shape", "data"} <= set(members):
            largest = max(math.prod(shape) for shape, _ in headers.values())
            check_shape(tuple(load("shape").tolist()), largest)
            for name in members:
                check_size(0, math.prod(headers[name][0]) * headers[name][1].itemsize // 16)
            file.seek(0)
            matrix = sparse.load_npz(file)
        else:
            arrays = {n: h[0] for n, h in headers.items() if n not in (*NAME_KEYS, METADATA)}
            key = choose(arrays, key)
            check_shape(arrays[key], math.prod(arrays[key]))
            matrix = load(key)
        entries = to_entries(matrix, str(load(METADATA)) if METADATA in members else None)
        lists = {}
        for name, (shape, dtype) in headers.items():
            if dtype.hasobject:
                entries.notes.append(f"ignored {name!r}, which is pickled; save it with dtype=str")
            elif name in NAME_KEYS or (name != METADATA and math.prod(shape) == entries.size):
                lists[name] = load(name)
    return named(entries, lists)


def _read_mtx(file: IO[bytes], key: str | None) -> Entries:
    encoding = find_encoding(file.read(512), None)
    file.seek(0)
    if encoding != "utf-8":
        check_bytes(
            len(content := file.read(_MAX_RECODED + 1)), "text that is not UTF-8", _MAX_RECODED
        )
        file = io.BytesIO(content.decode(encoding).encode())
    metadata = None
    tag = f"%{METADATA} ".encode()
    while (line := file.readline()).startswith(b"%") or line.isspace():
        if line.startswith(tag):
            metadata = line[len(tag) :].decode()
    declared = [int(word) for word in line.split() if word.isdigit()]
    if len(declared) < 2:
        raise ValueError("this is no Matrix Market file: it does not declare its size")
    check_shape(tuple(declared[:2]), declared[2] if declared[2:] else declared[0] * declared[1])
    while block := file.read(2**20):
        if b"," in block:  # SciPy would stop at the comma, and read 1,5 as 1
            raise ValueError("the entries hold a comma; Matrix Market needs decimal points")
    file.seek(0)
    names = json.loads(metadata).get("labels") if metadata else None
    return named(
        to_entries(scipy.io.mmread(file), metadata), {"labels": np.array(names)} if names else {}
    )
