"""From a file's entries to the matrix: mirror, sum, sign and drop."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._network import Entries
from ._signs import Signs


def assemble(
    entries: Entries, signs: Signs, by_unit: list[str] | None, *, drop_self_loops: bool
) -> sparse.csr_array:
    """``by_unit`` has each unit's transmitter, and outranks those of the entries."""
    if entries.undirected is not None:
        _mirror(entries, entries.undirected)
    matrix, notes = entries.summed(entries.weight), entries.notes
    if repeats := len(entries.weight) - matrix.nnz:
        notes.append(f"summed {repeats:,} rows that repeat a pair")
    if not np.isfinite(matrix.data).all():
        raise ValueError("the weights of a repeated pair sum past the range of float64")

    if by_unit is not None:
        codes = {name: code for code, name in enumerate(dict.fromkeys(by_unit))}
        found = signs.look_up(list(codes), np.array([codes[n] for n in by_unit]), "neurons", notes)
        matrix.data = signs.apply(matrix.data, found[matrix.indices])
    elif entries.transmitters is not None:
        found = signs.look_up(*entries.transmitters, "rows", notes)
        matrix.data = signs.apply(matrix.data, _vote(entries, matrix, found))

    if drop_self_loops:
        loops = matrix.indices == np.repeat(np.arange(entries.size), np.diff(matrix.indptr))
        notes.append(f"dropped {np.count_nonzero(matrix.data[loops]):,} self-loops")
        matrix.data[loops] = 0
    matrix.eliminate_zeros()
    if _runs_one_way(matrix):
        notes.append(
            "no edge lies on a cycle; if the file lists each edge of an undirected network once, "
            "pass undirected=True"
        )
    return matrix


def _mirror(entries: Entries, undirected: np.ndarray) -> None:
    chosen = undirected & (entries.row != entries.column)
    listed = entries.summed(entries.weight * chosen)
    if (listed != listed.T).nnz:  # or else the file has each of them both ways already
        count = len(chosen)
        entries.take(np.concatenate([np.arange(count), np.flatnonzero(chosen)]))
        row, column = entries.row, entries.column
        row[count:], column[count:] = column[count:], row[count:].copy()
        entries.notes.append(f"undirected edges ({np.count_nonzero(chosen):,}) run both ways")


def _vote(entries: Entries, matrix: sparse.csr_array, signs: np.ndarray) -> np.ndarray:
    """A pair's rows vote, so that one odd prediction does not cancel its synapses."""
    by_sender = np.zeros(entries.size, signs.dtype)
    by_sender[entries.row] = signs
    if np.array_equal(by_sender[entries.row], signs):  # no sender has rows that disagree
        return by_sender[matrix.indices]
    ayes, noes = (entries.summed(np.abs(entries.weight) * (signs == side)).data for side in (1, -1))
    if mixed := np.count_nonzero((ayes > 0) & (noes > 0)):
        entries.notes.append(f"{mixed:,} pairs have rows of both signs, and take the heavier one")
    return np.sign(ayes - noes)


def _runs_one_way(matrix: sparse.csr_array) -> bool:
    corner = matrix.shape[0] // 4 + 1  # a large network has a cycle there, which saves the search
    for part in (matrix[:corner, :corner], matrix):
        if connected_components(part, connection="strong")[0] < part.shape[0]:
            return False
    return matrix.nnz > np.count_nonzero(matrix.diagonal())
