"""Sequential and permuted MNIST, from files the user already has."""

import gzip
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ._base import Batch, SequenceTask, Split

_PIXELS = 784
Digits = tuple[np.ndarray, np.ndarray]


class MNISTTask(SequenceTask):
    """Classify a digit shown ``pixels_per_step`` pixels at a time, in reading or permuted order.

    ``path`` is a folder with the four standard IDX files (gzipped or not), a CSV file, or a
    folder with one ``mnist*.csv[.gz]``. A CSV row is 784 pixels with the label first or last.
    IDX keeps its test set and validates on a twelfth of the rest; a CSV is shuffled and split
    70/10/20. ``seed`` fixes the split and the permutation. Nothing is downloaded.
    """

    output_size, objective = 10, "classify"

    def __init__(
        self,
        path: str | Path,
        *,
        permuted: bool = False,
        pixels_per_step: int = 1,
        batch_size: int = 32,
        seed: int = 0,
    ) -> None:
        super().__init__(batch_size)
        if pixels_per_step < 1 or _PIXELS % pixels_per_step:
            raise ValueError(f"pixels_per_step must divide {_PIXELS}, got {pixels_per_step}")
        self.input_size = pixels_per_step
        random = np.random.default_rng(seed)
        order = random.permutation(_PIXELS)
        self._order = order if permuted else np.arange(_PIXELS)
        self._digits = _read_splits(Path(path).expanduser(), random)

    def load(self, split: Split) -> Sequence[Tensor]:
        images, labels = self._digits[split]
        return torch.tensor(images.take(self._order, axis=1)), torch.tensor(labels).long()

    def encode(self, *columns: Tensor) -> Batch:
        images, labels = columns
        return images.view(len(images), -1, self.input_size) / 255, labels


def _read_splits(path: Path, random: np.random.Generator) -> dict[Split, Digits]:
    if path.is_dir() and any(path.glob("train-images?idx3-ubyte*")):
        images, labels = _read_idx_pair(path, "train")
        val, train = np.split(random.permutation(len(labels)), [len(labels) // 12])
        test = _read_idx_pair(path, "t10k")
    else:
        images, labels = _read_csv(_find_csv(path))
        tenth = len(labels) // 10
        val, rows, train = np.split(random.permutation(len(labels)), [tenth, 3 * tenth])
        test = images[rows], labels[rows]
    if not len(val):
        raise ValueError(f"{path} has only {len(labels)} images, too few to split; give 12 or more")
    return {
        "train": (images[train], labels[train]),
        "val": (images[val], labels[val]),
        "test": test,
    }


def _read_bytes(file: Path) -> bytes:
    content = file.read_bytes()
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (EOFError, zlib.error) as error:
        raise ValueError(f"{file} is a damaged gzip file; fetch it again ({error})") from error


def _read_idx_pair(folder: Path, prefix: str) -> Digits:
    images, labels = (
        _read_idx(folder, f"{prefix}-images", 3),
        _read_idx(folder, f"{prefix}-labels", 1),
    )
    if images.shape != (len(labels), 28, 28) or labels.max(initial=0) > 9:
        raise ValueError(f"the {prefix} files in {folder} must pair 28 × 28 images with labels 0-9")
    return images.reshape(-1, _PIXELS), labels


def _read_idx(folder: Path, stem: str, dimensions: int) -> np.ndarray:
    files = sorted(f for f in folder.glob(f"{stem}?idx{dimensions}-ubyte*") if f.is_file())
    if not files:
        raise FileNotFoundError(f"{folder} lacks {stem}-idx{dimensions}-ubyte (or its .gz)")
    content, header = _read_bytes(files[0]), 4 + 4 * dimensions
    if len(content) >= header and content.startswith(bytes([0, 0, 8, dimensions])):
        shape = struct.unpack(f">{dimensions}I", content[4:header])
        if len(content) == header + math.prod(shape):
            return np.frombuffer(content, np.uint8, offset=header).reshape(shape)
    raise ValueError(f"{files[0]} is not a whole IDX file of bytes; fetch it again")


def _find_csv(path: Path) -> Path:
    if not path.is_dir():
        return path
    files = sorted(f for f in path.glob("*.csv*") if f.name.lower().startswith("mnist"))
    if len(files) != 1:
        raise FileNotFoundError(
            f"{path} has no train-images-idx3-ubyte and {len(files)} files named mnist*.csv; "
            "put the four IDX files there, or give the path of one CSV file"
        )
    return files[0]


def _read_csv(file: Path) -> Digits:
    rule = f"each row of {file} must be {_PIXELS} pixels from 0 to 255 and a label, first or last"
    try:
        lines = _read_bytes(file).decode("utf-8-sig").strip().splitlines()
        rows = lines[1:] if lines and any(map(str.isalpha, lines[0])) else lines
        table = np.loadtxt(rows, delimiter=",", dtype=np.int16, ndmin=2) if rows else np.empty(0)
    except ValueError as error:
        raise ValueError(f"{rule} ({error})") from error
    if table.shape[1:] != (_PIXELS + 1,) or table.min() < 0 or table.max() > 255:
        raise ValueError(rule)
    # The corner pixels are blank, so the label is the end column that varies within 0..9.
    ends = [end for end in (0, _PIXELS) if 0 < table[:, end].max() <= 9]
    if len(ends) != 1:
        raise ValueError(f"{rule}; exactly one of the end columns must hold digits 0-9")
    return np.delete(table, ends[0], axis=1).astype(np.uint8), table[:, ends[0]]
