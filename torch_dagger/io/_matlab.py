"""MATLAB files: variables, the fields of structs, and cell arrays."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import scipy.io

from ._network import Entries, check_size
from ._variables import (
    METADATA,
    NAME_KEYS,
    as_names,
    check_shape,
    choose,
    is_square,
    named,
    to_entries,
)

_MATLAB_NUMBERS = ("double", "single", "sparse", "logical", "int", "uint")


def read_mat(file: IO[bytes], key: str | None) -> Entries:
    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise ValueError("MATLAB's -v7.3 format is not read; save the matrix with -v7")
    variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}

    def load(name: str) -> Any:
        shape, kind = variables[name]
        # A sparse logical matrix is listed as "logical", so only its side can be checked.
        count = 0 if kind in ("sparse", "logical") else math.prod(shape)
        check_size(max(shape) if kind.startswith(_MATLAB_NUMBERS) else count, count)
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    shapes = {n: s for n, (s, kind) in variables.items() if kind.startswith(_MATLAB_NUMBERS)}
    shapes = {name: shape for name, shape in shapes.items() if name not in NAME_KEYS}
    fields: dict[str, Any] = {}

    def load_fields() -> None:
        for name in (n for n, (_, kind) in variables.items() if kind in ("struct", "cell")):
            fields.update(_fields(name, load(name)))
            check_size(0, sum(value.size for value in fields.values()))

    if key not in shapes and (key or not any(map(is_square, shapes.values()))):
        load_fields()
        shapes |= {n: value.shape for n, value in fields.items() if value.dtype.kind in "biufc"}
    key = choose(shapes, key)
    check_shape(shapes[key], 0)
    metadata = str(load(METADATA)[0]) if METADATA in variables else None
    entries = to_entries(fields[key] if key in fields else load(key), metadata)
    if key in fields:
        entries.notes.append(f"read the field {key!r}")
    lists = {
        name: value for name, value in fields.items() if key.startswith(name.rpartition(".")[0])
    }
    for name, (shape, kind) in variables.items():
        # Text of about the right length is loaded too, so that a note can say why it is not used.
        lengths = range(2 * entries.size) if kind.startswith(("cell", "char")) else [entries.size]
        fits = name in NAME_KEYS or (name != METADATA and math.prod(shape) in lengths)
        if fits and kind.startswith(("cell", "char", *_MATLAB_NUMBERS)):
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
