"""MATLAB files: variables, the fields of structs, and cell arrays."""

import gzip
import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any, cast

import scipy.io

from .._network import Entries, check_limit, check_size
from ._source import Source
from ._variables import METADATA, NAME_KEYS, as_names, choose, is_square, named, to_entries

_NUMBERS = ("double", "single", "sparse", "logical", "int", "uint")
_ARRAY, _PACKED, _DIMENSIONS = 14, 15, 5  # types of element
_STRUCT, _OBJECT, _SPARSE = 2, 3, 5  # classes of array; 1 is a cell array
_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)


def read_mat(source: Source) -> Entries:
    file, key = source.file, source.key
    if (version := scipy.io.matlab.matfile_version(file)[0]) == 2:
        raise ValueError("MATLAB's -v7.3 format is not read; save the matrix with -v7")
    listed = scipy.io.whosmat(file)
    variables = {name: (shape, kind) for name, shape, kind in listed}

    def load(name: str) -> Any:
        shape, kind = variables[name]
        if version:
            _check_variable(file, [entry[0] for entry in listed].index(name))
        else:
            check_size(max(shape), 0 if kind == "sparse" else math.prod(shape))
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    def load_fields() -> None:
        for name in (n for n, (_, kind) in variables.items() if kind in ("struct", "cell")):
            fields.update(_fields(name, load(name)))
            check_size(0, sum(value.size for value in fields.values()))

    fields: dict[str, Any] = {}
    shapes = {n: s for n, s, kind in listed if kind.startswith(_NUMBERS) and n not in NAME_KEYS}
    is_on_top = key.partition("[")[0] in shapes if key else any(map(is_square, shapes.values()))
    if not is_on_top:
        load_fields()
        shapes |= {n: value.shape for n, value in fields.items() if value.dtype.kind in "biufc"}
    key, matrix = choose(shapes, key, lambda name: fields[name] if name in fields else load(name))
    entries = to_entries(matrix, str(load(METADATA)[0]) if METADATA in variables else None)
    if key in fields:
        entries.notes.append(f"read the field {key!r}")
    lists = {name: fields[name] for name in fields if key.startswith(name.rpartition(".")[0])}
    for name, (shape, kind) in variables.items():
        # Text of about the right length is loaded too, so that a note can say why it is not used.
        lengths = range(2 * entries.size) if kind.startswith(("cell", "char")) else [entries.size]
        fits = name in NAME_KEYS or (name != METADATA and math.prod(shape) in lengths)
        if fits and kind.startswith(("cell", "char", *_NUMBERS)):
            lists[name] = load(name)
    if not any(len(as_names(*item) or ()) == entries.size for item in lists.items()):
        with suppress(ValueError, TypeError, NotImplementedError):  # the matrix needs none of them
            load_fields()
        lists |= {name: value for name, value in fields.items() if value.size == entries.size}
    return named(entries, lists)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays inside a struct or a cell array, under the names that MATLAB gives them."""
    if value.dtype.names:
        for number, record in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _fields(
                    f"{name}{f'({number})' * (value.size > 1)}.{field}", record[field]
                )
    elif value.dtype.hasobject and as_names(name, value) is None:
        for number, cell in enumerate(value.ravel("F"), 1):
            if cell is not None:
                yield from _fields(f"{name}{{{number}}}", cell)
    else:
        yield name, value


def _check_variable(file: IO[bytes], index: int) -> None:
    """Walk a variable first, since SciPy allocates whatever an array declares, at any depth."""
    file.seek(126)
    order, entries = "<" if file.read(2) == b"IM" else ">", 0

    def numbers(data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{order}{len(data) // 4}I", data)

    def elements(stream: IO[bytes], end: int) -> Iterator[tuple[int, int, bytes]]:
        """The type, the size and the start of each element that is no array."""
        while stream.tell() < end:
            kind, size = struct.unpack(f"{order}2I", tag := stream.read(8))
            if kind >> 16:  # a small element, whose data is in its tag
                yield kind & 0xFFFF, kind >> 16, tag[4:]
            elif kind == _ARRAY and size:
                check_array(stream, size)
            elif kind != _ARRAY:
                stop, start = stream.tell() + size + -size % 8, stream.read(min(size, 256))
                if size > 256 and not (stream.seek(size - 257, io.SEEK_CUR) and stream.read(1)):
                    raise ValueError(f"{size:,} bytes is past the limit of what the file holds")
                stream.seek(stop)
                yield kind, size, start

    def check_array(stream: IO[bytes], size: int) -> None:
        nonlocal entries
        parts = elements(stream, stream.tell() + size)
        (*_, flags), (kind, _, data) = islice(parts, 2)
        group, shape = numbers(flags)[0] & 0xFF, numbers(data) if kind == _DIMENSIONS else ()
        count = 0 if group == _SPARSE else math.prod(shape)
        entries += count
        check_size(max(shape) if group == _SPARSE else count * (group <= _OBJECT), entries)
        rest = list(parts)
        if group in (_STRUCT, _OBJECT):  # which end with the length of a name, and the names
            count *= rest[-1][1] // max(*numbers(rest[-2][2]), 1)
        check_limit(count, max(size, 2**10), "entries in so few bytes")

    for _ in range(index):
        file.seek(numbers(file.read(8))[1], io.SEEK_CUR)
    kind, size = numbers(file.read(8))
    if kind == _PACKED:  # zlib has no stream to seek in; gzip has, for the same data
        packed = b"".join(file.read(min(2**24, size - at)) for at in range(0, size, 2**24))
        file = cast(IO[bytes], gzip.GzipFile(fileobj=io.BytesIO(_GZIP_HEADER + packed[2:])))
        kind, size = numbers(file.read(8))
    check_array(file, size)
