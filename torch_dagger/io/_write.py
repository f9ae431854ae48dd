"""``write_network``: files that read back to the same matrix and labels."""

import csv
import gzip
import io
import json
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import scipy.io
from scipy import sparse

from .._support import atomic_path, require, warn_caller
from ._cells import are_plain, defuse, read_name, sort_labels
from ._headings import CORNERS, EDGE_HEADER
from ._network import UNCHOSEN_ROWS, Network, numbered_labels
from ._options import check_choices
from .formats._arrow import write_arrow
from .formats._sheet import MAX_SHEET_ROWS, write_sheet
from .formats._source import ARRAY_SUFFIXES, ARROW_SUFFIXES, format_of
from .formats._variables import METADATA, VERSION

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_TABLE_SUFFIXES = (*_DELIMITERS, ".xlsx", *ARROW_SUFFIXES)
_SUFFIXES = (*_TABLE_SUFFIXES, *ARRAY_SUFFIXES)
_MAX_DENSE_UNITS = 16_383  # with the column of names, the width of a worksheet
_USUAL_DENSE_UNITS = 5_000

Cells = Sequence[str | float]


def write_network(
    network: Network,
    path: str | os.PathLike[str],
    *,
    layout: str | None = None,
    rows: str | None = None,
) -> None:
    """Write ``network`` in the format that the file's name gives, whole or not at all.

    An .npy file cannot hold names, so they go beside it, in ``NAME.labels.csv``.

    >>> worm = torch_dagger.io.read_network("worm.csv", where={"type": "chemical"})
    >>> write_network(Network(worm.matrix / 10, worm.labels), "out.csv")

    Args:
        network: as ``read_network`` returns it, or ``Network(matrix, labels)``.
        path: ends in .csv, .tsv, .txt or .mtx (each perhaps with .gz), .xlsx, .parquet, .feather,
            .npy, .npz or .mat.
        layout: ``"edges"`` or ``"matrix"``, for a table. By default the network's own, except
            that past 5,000 units it is an edge list.
        rows: what the rows of a written matrix are. ``"receivers"`` stores ``network.matrix`` as
            it is, as torch would use it, and ``"senders"`` stores its transpose. By default
            ``network.rows``, so that a matrix is written as its file had it. Where there was no
            such file the rows are the senders, with a warning unless the output shows that.
    """
    path = Path(path).expanduser()
    network = network if rows is None else replace(network, rows=rows)
    layout, suffix = check_output(network, path, layout), format_of(path)
    matrix = sparse.csr_array(network.matrix, dtype=float, copy=True)
    if layout == "edges" or network.rows == "senders":
        matrix = matrix.T.tocsr()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError("the matrix holds NaN or infinity, which would not read back")
    if is_turned_unasked(network, path, layout):
        warn_caller(
            f"{path.name} gets the transpose of network.matrix, with the senders in its rows; "
            'pass rows="receivers" to store the matrix as it is, or rows="senders" to accept this'
        )

    with ExitStack() as stack:
        if beside := labels_beside(network, path):
            with open(stack.enter_context(atomic_path(beside)), "wb") as names:
                index = ((defuse(label), unit) for unit, label in enumerate(network.labels))
                _write_text(names, chain([("id", "index")], index), ",")
        scratch = stack.enter_context(atomic_path(path))
        if layout == "edges":
            columns = dict(zip(EDGE_HEADER, _edges(matrix, list(network.labels)), strict=True))
            write_table(scratch, columns, network.labels)
        else:
            write = _write_array if suffix in ARRAY_SUFFIXES else _write_matrix_table
            write(stack.enter_context(_opened(scratch)), suffix, matrix, network)


def write_table(path: Path, columns: dict[str, np.ndarray], labels: Sequence[str]) -> None:
    """A column of integers holds units, which are written as their ``labels``."""
    suffix = format_of(path)
    names = _as_text(labels, suffix)
    with _opened(path) as file:
        if suffix in ARROW_SUFFIXES:
            return write_arrow(file, suffix, list(columns), names, list(columns.values()))
        texts = np.array(names, dtype=object)
        cells = (texts[c] if c.dtype.kind == "i" else map(float, c) for c in columns.values())
        _write_rows(file, suffix, chain([list(columns)], zip(*cells, strict=True)))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with open(path, "wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile(fileobj=file, mode="wb", compresslevel=4, mtime=0) as packed:
            yield cast(IO[bytes], packed)


def check_table(path: Path, rows: int) -> None:
    check_path(path, _TABLE_SUFFIXES)
    if format_of(path) == ".xlsx" and rows >= MAX_SHEET_ROWS:
        raise ValueError(f"a worksheet holds only {MAX_SHEET_ROWS:,} rows; write .csv or .parquet")


def check_path(path: Path, suffixes: Sequence[str] = _SUFFIXES) -> None:
    suffix = format_of(path)
    if suffix not in suffixes:
        raise ValueError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.suffix.lower() == ".gz" and suffix not in (*_DELIMITERS, ".mtx"):
        raise ValueError(f"{path}: only text is gzipped; leave out .gz")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it first")
    if suffix in (".xlsx", *ARROW_SUFFIXES):
        require("openpyxl" if suffix == ".xlsx" else "pyarrow", "files")


def check_output(network: Network, path: Path, layout: str | None) -> str:
    """Refuse what cannot be written, before any work. Returns the layout to write."""
    check_path(path)
    check_choices(layout=layout, rows=network.rows)
    suffix, size = format_of(path), len(network.labels)
    if network.matrix.shape != (size, size) or not size:
        raise ValueError(f"got {size:,} labels for a matrix of shape {network.matrix.shape}")
    if np.iscomplexobj(network.matrix):
        raise ValueError("the weights must be real numbers")
    if len(set(network.labels)) < size:
        raise ValueError("two units have the same label")
    plain = set(map(type, network.labels)) == {str} and are_plain(network.labels)
    for label in () if plain else network.labels:
        if not _survives(label):
            raise ValueError(
                f"the label {label!r} would not read back; "
                "labels are text on one line, not blank and not padded"
            )
    if suffix in ARRAY_SUFFIXES:
        if layout == "edges":
            raise ValueError(f"a {suffix} file holds a matrix; write an edge list to .csv")
        layout = "matrix"
    layout = layout or (network.layout if size <= _USUAL_DENSE_UNITS else "edges")
    if layout == "matrix" and suffix not in (".npz", ".mtx", ".mat") and size > _MAX_DENSE_UNITS:
        raise ValueError(f"{size:,} units are too many to write densely; use .npz or an edge list")
    if layout == "matrix" and suffix in ARROW_SUFFIXES and CORNERS[network.rows] in network.labels:
        raise ValueError(f"{CORNERS[network.rows]!r} heads the column of names; rename that unit")
    if layout == "edges" and suffix == ".xlsx":
        check_table(path, sparse.coo_array(network.matrix).nnz + size)
    return layout


def is_turned_unasked(network: Network, path: Path, layout: str) -> bool:
    """Whether another program would find a transpose that nobody chose and that nothing shows."""
    is_bare = format_of(path) in ARRAY_SUFFIXES or _is_bare_table(network, format_of(path), layout)
    return is_bare and network.rows is UNCHOSEN_ROWS


def _is_bare_table(network: Network, suffix: str, layout: str) -> bool:
    """Numbered units need no names, unless they are so few that their rows could pass for edges."""
    is_plain_matrix = layout == "matrix" and suffix not in ARROW_SUFFIXES
    return is_plain_matrix and len(network.labels) > 3 and _is_numbered(network)


def labels_beside(network: Network, path: Path) -> Path | None:
    if format_of(path) == ".npy" and not _is_numbered(network):
        return path.with_suffix(".labels.csv")
    return None


def _is_numbered(network: Network) -> bool:
    return list(network.labels) == numbered_labels(len(network.labels))


def _survives(label: object) -> bool:
    try:
        return isinstance(label, str) and read_name(defuse(label), 0) == label
    except ValueError:
        return False


def _edges(matrix: sparse.csr_array, labels: list[str]) -> list[np.ndarray]:
    """The senders, the receivers and the weights."""
    edges = matrix.tocoo()
    # Rows of weight zero keep the units that have no edge, or an order that is not sorted.
    called = np.ones(len(labels), dtype=bool)
    if labels == sort_labels(labels):
        called[edges.row] = called[edges.col] = False
    roll = np.flatnonzero(called).astype(edges.row.dtype)
    pairs = (roll, edges.row), (roll, edges.col), (np.zeros(len(roll)), edges.data)
    return [np.concatenate(pair) for pair in pairs]


def _dense_rows(matrix: sparse.csr_array) -> Iterator[np.ndarray]:
    return (matrix[unit : unit + 1].toarray()[0] for unit in range(matrix.shape[0]))


def _as_text(labels: Sequence[str], suffix: str) -> list[str]:
    """The other formats mark their cells as text; in a text file only an apostrophe can."""
    return [defuse(name) if suffix in _DELIMITERS or name[0] == "'" else name for name in labels]


def _write_matrix_table(
    file: IO[bytes], suffix: str, matrix: sparse.csr_array, network: Network
) -> None:
    names = _as_text(network.labels, suffix)
    header = [CORNERS[network.rows], *names]
    if suffix in ARROW_SUFFIXES:
        columns = [np.arange(len(names)), *matrix.T.toarray("C")]
        return write_arrow(file, suffix, header, names, columns)
    rows: Iterator[Cells] = map(np.ndarray.tolist, _dense_rows(matrix))
    if not _is_bare_table(network, suffix, "matrix"):
        rows = chain([header], ([name, *row] for name, row in zip(names, rows, strict=True)))
    _write_rows(file, suffix, rows)


def _write_rows(file: IO[bytes], suffix: str, rows: Iterator[Cells]) -> None:
    if suffix == ".xlsx":
        return write_sheet(file, rows)
    _write_text(file, rows, _DELIMITERS[suffix])


def _write_text(file: IO[bytes], table: Iterator[Cells], delimiter: str) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    # Quoted names stay whole in a spreadsheet that splits at another mark, such as ";".
    csv.writer(
        text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    ).writerows(table)
    text.detach()


def _write_array(file: IO[bytes], suffix: str, matrix: sparse.csr_array, network: Network) -> None:
    stated = {"version": VERSION, "rows": network.rows}
    labels = None if _is_numbered(network) else list(network.labels)
    if suffix == ".npy":
        header = {"descr": np.dtype(float).str, "fortran_order": False, "shape": matrix.shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(row.tobytes() for row in _dense_rows(matrix))
    elif suffix == ".mtx":
        comment = f"{METADATA} {json.dumps(stated | {'labels': labels})}"
        scipy.io.mmwrite(file, matrix, comment=comment, precision=17, symmetry="general")
    elif suffix == ".mat":
        names = {"labels": np.array(labels, dtype=object)} if labels else {}
        variables = {"matrix": matrix.tocsc(), METADATA: json.dumps(stated), **names}
        scipy.io.savemat(file, variables, do_compression=True, oned_as="column")
    else:
        # The arrays of scipy.sparse.save_npz, whose reader ignores the extra ones.
        arrays: dict[str, Any] = {"format": b"csr", "shape": matrix.shape, "data": matrix.data}
        arrays |= {"indices": matrix.indices, "indptr": matrix.indptr, METADATA: json.dumps(stated)}
        if labels:
            arrays["labels"] = labels
        # As numpy.savez_compressed does it, at a level that is several times as fast.
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in arrays.items():
                # Counts shrink severalfold; other weights take long and shrink by a tenth.
                is_noise = name == "data" and (array[:1000] % 1).any()
                entry = zipfile.ZipInfo("data.npy") if is_noise else f"{name}.npy"
                with archive.open(entry, "w", force_zip64=True) as member:
                    np.save(member, array)
