"""NumPy, Matrix Market and MATLAB files. Declared sizes are checked before anything is loaded."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from ._cells import listing
from ._network import ORIENTATIONS, Entries, check_size
from ._table import find_encoding, open_binary

# Names and orientation travel beside the matrix as JSON, under this key or in this comment.
METADATA = "torch_dagger"
VERSION = 1
_NAME_KEYS = ("labels", "names")
_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", "int", "uint")
_MAX_MEMBER_BYTES = 2**32


def read_array(path: Path, suffix: str, key: str | None) -> Entries:
    if key is not None and suffix in (".npy", ".mtx"):
        raise ValueError(f"a {suffix} file holds one matrix; leave out key=...")
    reader = {".npy": _read_npy, ".npz": _read_npz, ".mtx": _read_mtx, ".mat": _read_mat}[suffix]
    with open_binary(path) as file:
        try:
            return reader(file, key)
        except (
            *(zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError, EOFError, OSError),
            *(KeyError, IndexError, TypeError, OverflowError, NotImplementedError),
        ) as error:
            raise ValueError(f"this is no {suffix} file, or a damaged one ({error})") from error


def _check_shape(shape: tuple[int, ...], entries: int) -> None:
    check_size(max(shape, default=0), entries)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"a network's matrix must be square and not empty; got shape {shape}")


def _entries(matrix: Any, metadata: str | None = None, names: Any = None) -> Entries:
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"the weights must be real numbers; got {matrix.dtype}")
    if sparse.issparse(matrix):
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy trusts the indices from here on
        matrix = matrix.tocoo()
        row, column, weight = matrix.row, matrix.col, matrix.data
    else:
        row, column = np.nonzero(matrix)
        weight = matrix[row, column]
    entries = Entries(matrix.shape[0], row, column, weight.astype(float))
    if not np.isfinite(entries.weight).all():
        at = np.argmin(np.isfinite(entries.weight))
        raise ValueError(f"the entry [{row[at]}, {column[at]}] is {weight[at]}; use 0 for no edge")
    if metadata is not None:
        stated = json.loads(metadata)
        if stated["version"] > VERSION:
            raise ValueError("a later torch-dagger wrote this file; upgrade to read it")
        entries.rows = stated["rows"] if stated["rows"] in ORIENTATIONS else None
    if names is not None and len(names) == entries.size:
        entries.labels = [str(name) for name in names]
    elif names is not None:
        entries.notes.append(f"ignored the file's {len(names):,} names, as they do not fit")
    return entries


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
    if math.prod(shape) * dtype.itemsize > _MAX_MEMBER_BYTES:
        raise ValueError(f"an array is past the limit of {_MAX_MEMBER_BYTES:,} bytes")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_npy(file: IO[bytes], key: str | None) -> Entries:
    shape, dtype = _npy_header(file)
    if not dtype.hasobject:
        _check_shape(shape, math.prod(shape))
    file.seek(0)
    return _entries(_load_npy(file))


def _choose(shapes: dict[str, tuple[int, ...]], key: str | None) -> str:
    if key is None:
        square = [n for n, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
        names = square or list(shapes)
    else:
        names = [key] if key in shapes else []
    if not shapes:
        raise ValueError("the file holds no numeric array at its top level")
    if len(names) != 1:
        raise ValueError(f"choose one of the arrays {listing(shapes)} with key=...")
    return names[0]


def _read_npz(file: IO[bytes], key: str | None) -> Entries:
    with zipfile.ZipFile(file) as archive:
        members = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _npy_header(archive.open(f"{name}.npy")) for name in members}

        def load(name: str) -> np.ndarray:
            return _load_npy(archive.open(f"{name}.npy"))

        if {"format", "shape", "data"} <= set(members):
            largest = max(math.prod(shape) for shape, _ in headers.values())
            _check_shape(tuple(load("shape").tolist()), largest)
            for name in members:
                check_size(0, math.prod(headers[name][0]) * headers[name][1].itemsize // 16)
            file.seek(0)
            matrix = sparse.load_npz(file)
        else:
            arrays = {n: h[0] for n, h in headers.items() if n not in (*_NAME_KEYS, METADATA)}
            key = _choose(arrays, key)
            _check_shape(arrays[key], math.prod(arrays[key]))
            matrix = load(key)
        metadata = str(load(METADATA)) if METADATA in members else None
        plain = [n for n in _NAME_KEYS if n in members and headers[n][1].kind in "USiu"]
        entries = _entries(matrix, metadata, load(plain[0]).ravel().astype(str) if plain else None)
    if any(name in members for name in _NAME_KEYS) and not plain:
        entries.notes.append("ignored the file's names, as they are neither text nor integers")
    return entries


def _read_mtx(file: IO[bytes], key: str | None) -> Entries:
    encoding = find_encoding(file.read(512), None)
    file.seek(0)
    if encoding != "utf-8":
        file = io.BytesIO(file.read().decode(encoding).encode())
    metadata = None
    tag = f"%{METADATA} ".encode()
    while (line := file.readline()).startswith(b"%") or line.isspace():
        if line.startswith(tag):
            metadata = line[len(tag) :].decode()
    declared = [int(word) for word in line.split() if word.isdigit()]
    if len(declared) < 2:
        raise ValueError("this is no Matrix Market file: it does not declare its size")
    _check_shape(tuple(declared[:2]), declared[2] if declared[2:] else declared[0] * declared[1])
    while block := file.read(2**20):
        if b"," in block:  # SciPy would stop at the comma, and read 1,5 as 1
            raise ValueError("the entries hold a comma; Matrix Market needs decimal points")
    file.seek(0)
    names = json.loads(metadata).get("labels") if metadata else None
    return _entries(scipy.io.mmread(file), metadata, names)


def _read_mat(file: IO[bytes], key: str | None) -> Entries:
    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise ValueError("MATLAB's -v7.3 format is not read; save the matrix with -v7")
    variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
    numeric = {n: shape for n, (shape, k) in variables.items() if k.startswith(_MATLAB_NUMBERS)}
    key = _choose({n: shape for n, shape in numeric.items() if n not in _NAME_KEYS}, key)
    shape, kind = variables[key]
    # A sparse logical matrix is listed as "logical", so only its side can be checked.
    _check_shape(shape, 0 if kind in ("sparse", "logical") else math.prod(shape))
    texts = [n for n in _NAME_KEYS if n in variables and variables[n][1] in ("cell", "char")]
    for name in texts:
        check_size(math.prod(variables[name][0]), 0)
    file.seek(0)
    loaded = scipy.io.loadmat(file, variable_names=[key, METADATA, *texts])
    metadata = str(loaded[METADATA][0]) if METADATA in loaded else None
    names = None
    if texts:
        names = ["".join(map(str, np.ravel(name))).strip() for name in loaded[texts[0]].ravel()]
    return _entries(loaded[key], metadata, names)
