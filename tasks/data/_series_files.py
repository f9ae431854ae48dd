"""Sequences and their labels from a file: a table as in the UCR archive, or NumPy's ``.npz``."""

import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np

from ._base import Split
from ._examples import Examples
from ._table import Row, counts_columns, number_in, read_rows

_PAIRS = (("x", "y"), ("inputs", "targets"))
_AFFIXES: dict[Split, tuple[str, ...]] = {
    "train": ("{}", "{}_train", "train_{}"),
    "val": ("{}_val", "val_{}", "{}_valid", "{}_validation"),
    "test": ("{}_test", "test_{}"),
}
_LABEL_HEADINGS = ("label", "labels", "class", "target")
_INDEX_HEADINGS = ("", "id", "index")


def read_splits(file: Path) -> dict[Split, Examples]:
    return _read_npz(file) if file.suffix.lower() == ".npz" else {"train": _read_labelled(file)}


def _read_labelled(file: Path) -> Examples:
    rows = read_rows(file)
    headings = [name.lower() for name in rows.pop(0)[1]] if _has_header(rows) else []
    named = [place for place, name in enumerate(headings) if name in _LABEL_HEADINGS]
    indices = [place for place, name in enumerate(headings) if name in _INDEX_HEADINGS]
    column = named[0] if named else 0
    labels, sequences = [], []
    for line, cells in rows:
        steps = [cell for place, cell in enumerate(cells) if place not in (column, *indices)]
        values = [number_in(cell) for cell in steps]
        if None in values or not values or len(cells) <= column:
            found = f"{steps[values.index(None)]!r} in it" if None in values else "too few cells"
            raise ValueError(
                f"line {line} of {file} has {found}; each line must be a label and then its "
                "sequence, in plain numbers such as 1234.5"
            )
        labels.append(cells[column])
        sequences.append(np.array(values, dtype=float))
    numbers = [number_in(label) for label in labels]
    examples = Examples.checked(sequences, labels if None in numbers else numbers, str(file))
    if not named and _has_labels_last(examples):
        raise ValueError(
            f"{file} seems to have its labels in the last column, and they are read from the "
            "first; give it a header that calls the right column 'label'"
        )
    _warn_of_a_lone_label(labels, rows, file)
    return examples


def _warn_of_a_lone_label(labels: list[str], rows: list[Row], file: Path) -> None:
    """A row of totals, an unusual header or a slip of the hand would each become a class."""
    counts = Counter(labels)
    lone = [row for row, label in enumerate(labels) if counts[label] == 1]
    if len(lone) == 1 and len(labels) > 5 * len(counts):
        warnings.warn(
            f"line {rows[lone[0]][0]} of {file} is the only one with the label "
            f"{labels[lone[0]]!r}; if it is no class of its own, correct or remove the line",
            stacklevel=5,
        )


def _has_header(rows: list[Row]) -> bool:
    (_, first), *others = rows
    names = [cell for cell in first[1:] if cell]
    if not (others and names):
        return False
    if all(number_in(cell) is None for cell in names):
        return True
    # Headings may be numbers too, such as times. Then the label's gives them away.
    is_a_class = any(cells[0] == first[0] for _, cells in others)
    is_named = counts_columns(names) and number_in(first[0]) is None
    is_named |= any(cell.lower() in _LABEL_HEADINGS for cell in first)
    return counts_columns(first) or (is_named and not is_a_class)


def _has_labels_last(examples: Examples) -> bool:
    """Whether the last column holds whole numbers, while the first and the last but one do not."""
    if examples.targets.dtype.kind != "f" or not (examples.targets % 1 > 0).any():
        return False
    last, others = examples.inputs[:, -1], examples.inputs[:, :-1]
    return bool((last % 1 == 0).all() and np.ptp(last) and (others[:, -1:] % 1 > 0).any())


def _read_npz(file: Path) -> dict[Split, Examples]:
    try:
        with np.load(file, allow_pickle=False) as archive:
            names = {name.lower(): name for name in archive.files}
            found = {
                split: [archive[names[form.format(key)]] for key in pair]
                for split, forms in _AFFIXES.items()
                for form in forms
                for pair in _PAIRS
                if all(form.format(key) in names for key in pair)
            }
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{file} is not an archive of plain arrays, and pickles are never opened; save it with "
            "numpy.savez, with sequences of unequal length padded with NaN"
        ) from error
    if not found:
        raise ValueError(
            f"{file} has the arrays {list(names.values())}; name them x and y, or load them and "
            "call SeriesTask(inputs, targets)"
        )
    return {
        split: Examples.checked(inputs, targets, f"the {split} data in {file}")
        for split, (inputs, targets) in found.items()
    }
