"""From a file's entries to the matrix: mirror and sum them, and drop what is not wanted."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._network import Entries


def assemble(entries: Entries) -> sparse.csr_array:
    if np.any(entries.undirected):
        chosen = entries.undirected & (entries.row != entries.column)
        listed, count = entries.summed(entries.weight * chosen), len(chosen)
        if (listed != listed.T).nnz:  # or else the file has each of them both ways already
            entries.take(np.concatenate([np.arange(count), np.flatnonzero(chosen)]))
            row, column = entries.row, entries.column
            row[count:], column[count:] = column[count:], row[count:].copy()
            entries.notes.append(f"undirected edges ({len(row) - count:,}) run both ways")
    matrix = entries.summed(entries.weight)
    if repeats := len(entries.weight) - matrix.nnz:
        entries.notes.append(f"summed {repeats:,} rows that repeat a pair")
    if not np.isfinite(matrix.data).all():
        raise ValueError("the weights of a repeated pair sum past the range of float64")
    return matrix


def prune(matrix: sparse.csr_array, notes: list[str], *, drop_self_loops: bool) -> None:
    if drop_self_loops:
        loops = matrix.indices == np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        notes.append(f"dropped {np.count_nonzero(matrix.data[loops]):,} self-loops")
        matrix.data[loops] = 0
    matrix.eliminate_zeros()
    if _runs_one_way(matrix):
        notes.append(
            "no edge lies on a cycle; if the file lists each edge of an undirected network once, "
            "pass undirected=True"
        )


def _runs_one_way(matrix: sparse.csr_array) -> bool:
    corner = matrix.shape[0] // 4 + 1  # a large network has a cycle there, which saves the search
    for part in (matrix[:corner, :corner], matrix):
        if connected_components(part, connection="strong")[0] < part.shape[0]:
            return False
    return matrix.nnz > np.count_nonzero(matrix.diagonal())
