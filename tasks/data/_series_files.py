"""Sequences and their labels from a file: a table as in the UCR archive, or NumPy's ``.npz``."""

import csv
import math
import zipfile
from pathlib import Path

import numpy as np

from ._base import Split
from ._examples import Examples

_PAIRS = (("x", "y"), ("inputs", "targets"))
_AFFIXES: dict[Split, tuple[str, ...]] = {
    "train": ("{}", "{}_train", "train_{}"),
    "val": ("{}_val", "val_{}", "{}_valid", "{}_validation"),
    "test": ("{}_test", "test_{}"),
}
_BLANKS = ("", "?", "NA", "N/A", "null")


def read_splits(file: Path) -> dict[Split, Examples]:
    return _read_npz(file) if file.suffix.lower() == ".npz" else {"train": _read_labelled(file)}


def read_rows(file: Path) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that is not blank."""
    try:
        lines = file.read_text(encoding="utf-8-sig").splitlines()
    except UnicodeDecodeError as error:
        raise ValueError(f"{file} is not a table in UTF-8 text; load it as an array") from error
    numbered = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    if not numbered:
        raise ValueError(f"{file} is empty")
    delimiter = next((mark for mark in "\t;," if mark in numbered[0][1]), None)
    if delimiter is None:
        is_one_column = file.suffix.lower() == ".csv"
        return [(number, [line] if is_one_column else line.split()) for number, line in numbered]
    return [(number, next(csv.reader([line], delimiter=delimiter))) for number, line in numbered]


def number_in(cell: str) -> float | None:
    """NaN for a blank cell, and None for text."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if cell.strip() in _BLANKS else None


def _read_labelled(file: Path) -> Examples:
    labels, sequences = [], []
    for line, (label, *cells) in read_rows(file):
        values = [number_in(cell) for cell in cells]
        if None in values:
            raise ValueError(
                f"line {line} of {file} has {cells[values.index(None)]!r} where a number should "
                "be; each line must be a label and then its sequence, with no header"
            )
        labels.append(label.strip())
        sequences.append(np.array(values, dtype=float))
    numbers = [number_in(label) for label in labels]
    return Examples.checked(sequences, labels if None in numbers else numbers, str(file))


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
