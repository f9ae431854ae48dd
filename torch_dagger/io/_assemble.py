"""From a file's entries to the network: orient, mirror, sum, sign and drop."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._network import Entries, Network, numbered_labels
from ._pairs import Pairs
from ._signs import apply_signs, describe_glutamate, describe_unknown, look_up_signs, sign_table
from ._table import encode


def assemble(
    entries: Entries,
    *,
    rows: str | None,
    drop_self_loops: bool,
    transmitters: list[str] | None,
    transmitter_signs: Mapping[str, int] | None,
    unknown: str | None,
) -> Network:
    """``transmitters`` has one for each unit, and outranks those of the entries."""
    labels = entries.labels or numbered_labels(entries.size)
    notes = entries.notes
    if entries.layout == "edges" and rows is not None:
        notes.append("rows=... does not turn an edge list; sender=... and receiver=... do")
    rows = rows or entries.rows or "senders"
    if entries.layout == "matrix" and rows == "receivers":
        entries.row, entries.column = entries.column, entries.row
    if entries.undirected is not None:
        _mirror(entries, entries.undirected)

    pairs = Pairs(entries)
    matrix = pairs.matrix(entries.weight)
    if pairs.repeats:
        notes.append(f"summed {pairs.repeats:,} rows that repeat a pair")
    if not np.isfinite(matrix.data).all():
        raise ValueError("the weights of a repeated pair sum past the range of float64")

    counts: dict[str, int] = {}
    if transmitters is not None:
        cells = encode(transmitters, np.empty(0))
        entries.transmitters = cells.values, cells.codes
    if entries.transmitters is not None:
        signs, counts = look_up_signs(*entries.transmitters, sign_table(transmitter_signs))
        what = "rows" if transmitters is None else "neurons"
        by_pair = _vote(entries, pairs, signs) if transmitters is None else signs[matrix.indices]
        matrix.data = apply_signs(matrix.data, by_pair, unknown)
        notes.append(describe_unknown(counts, len(signs), what, unknown))
        notes += describe_glutamate(entries.transmitters[0], transmitter_signs)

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
    return Network(
        matrix, labels, layout=entries.layout, rows=rows, unknown_signs=counts, notes=tuple(notes)
    )


def _mirror(entries: Entries, undirected: np.ndarray) -> None:
    chosen = undirected & (entries.row != entries.column)
    listed = Pairs(entries).matrix(entries.weight * chosen)
    if (listed != listed.T).nnz:  # or else the file has each of them both ways already
        count = len(chosen)
        entries.take(np.concatenate([np.arange(count), np.flatnonzero(chosen)]))
        row, column = entries.row, entries.column
        row[count:], column[count:] = column[count:], row[count:].copy()
        entries.notes.append(f"undirected edges ({np.count_nonzero(chosen):,}) run both ways")


def _vote(entries: Entries, pairs: Pairs, signs: np.ndarray) -> np.ndarray:
    """A pair's rows vote, so that one odd prediction does not cancel its synapses."""
    by_pair = pairs.firsts(signs)
    disputed, rows, places = pairs.disputes(signs)
    ayes, noes = (
        np.bincount(places, np.abs(entries.weight[rows]) * (signs[rows] == side))
        for side in (1, -1)
    )
    by_pair[disputed] = np.sign(ayes - noes)
    if mixed := np.count_nonzero((ayes > 0) & (noes > 0)):
        entries.notes.append(f"{mixed:,} pairs have rows of both signs, and take the heavier one")
    return by_pair


def _runs_one_way(matrix: sparse.csr_array) -> bool:
    corner = matrix.shape[0] // 4 + 1  # a large network has a cycle there, which saves the search
    for part in (matrix[:corner, :corner], matrix):
        if connected_components(part, connection="strong")[0] < part.shape[0]:
            return False
    return matrix.nnz > np.count_nonzero(matrix.diagonal())
