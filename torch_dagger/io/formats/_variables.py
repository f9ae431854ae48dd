"""From the arrays in a file to a matrix with names: choosing one, checking it, naming it."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._cells import are_ids, cell_text, listing
from .._network import Entries, check_size
from .._options import CHOICES

# Names and orientation travel beside the matrix as JSON, under this key or in this comment.
METADATA = "torch_dagger"
VERSION = 1
NAME_KEYS = ("labels", "names")
_NAMING = re.compile(r"(?i:name|label)|(^|[._]|root|body|sk)(?i:ids?)$")


def check_square(shape: tuple[int, ...], name: str = "") -> None:
    check_size(max(shape, default=0), 0)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        hint = "; save an edge list as CSV" * (shape[1:] in ((2,), (3,)))
        for at in (at for at in range(1, len(shape)) if shape[at - 1] == shape[at] > 1):
            index = ",".join(":" if axis in (at - 1, at) else "0" for axis in range(len(shape)))
            hint = f'; choose one matrix of the stack, as in key="{name}[{index}]"'
        raise ValueError(f"the matrix must be square and not empty; got shape {shape}{hint}")


def to_entries(matrix: Any, metadata: str | None = None) -> Entries:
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
    entries.drop_missing_diagonal()
    if metadata is not None:
        stated = json.loads(metadata)
        if stated["version"] > VERSION:
            raise ValueError("a later torch-dagger wrote this file; upgrade to read it")
        entries.rows = stated["rows"] if stated["rows"] in CHOICES["rows"] else None
    return entries


def is_square(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == shape[1] > 1


def choose(
    shapes: dict[str, tuple[int, ...]], key: str | None, load: Callable[[str], Any]
) -> tuple[str, Any]:
    """The name of the array and its matrix. A key such as ``w[:,:,0]`` takes one of a stack."""
    shapes = {name: shape for name, shape in shapes.items() if name not in NAME_KEYS}
    key, _, index = (key, "", "") if key in shapes else (key or "").partition("[")
    if not key:
        names = [name for name, shape in shapes.items() if is_square(shape)] or list(shapes)
    else:
        names = [key] if key in shapes else [name for name in shapes if name.endswith(f".{key}")]
    if not shapes:
        raise ValueError("the file holds no numeric array")
    if len(names) != 1:
        raise ValueError(f"choose one of the arrays {listing(shapes, 100)} with key=...")
    name, axes = names[0], re.findall(r":|\d+", index)
    places = tuple(slice(None) if axis == ":" else int(axis) for axis in axes)
    try:
        check_square(np.broadcast_to(False, shapes[name])[places].shape, name)
    except IndexError as error:
        raise ValueError(f"{error}; indices start at 0") from None
    return name, load(name)[places] if places else load(name)


def as_names(key: str, value: Any) -> list[str] | None:
    """Text, a cell array of text, or whole numbers under a name such as ``ids``."""
    if sparse.issparse(value) or value.dtype.names:
        return None
    if value.dtype.hasobject:
        cells = [np.ravel(cell) for cell in value.ravel()]
        is_text = all(cell.dtype.kind == "U" or not cell.size for cell in cells)
        return ["".join(map(str, cell)).strip() for cell in cells] if is_text else None
    if value.dtype.kind in "US":
        return [name.strip() for name in value.ravel().astype(str).tolist()]
    if value.dtype.kind in "iuf" and _NAMING.search(key):
        names = [str(cell_text(number)) for number in value.ravel().tolist()]
        return names if are_ids(names) else None
    return None


def named(entries: Entries, arrays: dict[str, Any]) -> Entries:
    """Name the units by the file's one list that fits, or by the one that says it holds names."""
    lists = {key: names for key, value in arrays.items() if (names := as_names(key, value))}
    entries.name_lists = fitting = {
        key: names
        for key, names in lists.items()
        if len(set(names) - {""}) == len(names) == entries.size
    }
    keys = [key for key in NAME_KEYS if key in fitting][:1]
    keys = keys or [key for key in fitting if _NAMING.search(key)] or list(fitting)
    if len(keys) == 1:
        entries.labels = fitting[keys[0]]
        if keys[0] not in NAME_KEYS:
            entries.notes.append(f"the units are named by {keys[0]!r}")
    elif keys:
        entries.notes.append(
            f"the units are numbered, as each of {listing(keys)} could name them; "
            f'choose one, as in labels="{keys[0]}"'
        )
    elif unfit := [key for key in arrays if _NAMING.search(key) or len(lists.get(key, ())) > 1]:
        entries.notes.append(f"ignored {listing(unfit)}, which does not name each unit once")
    return entries
