"""From a file's entries to the network: orient, sum, sign and drop."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ._network import Entries, Network, numbered_labels
from ._signs import apply_signs, describe_unknown, signs_by_neuron, signs_by_row


def assemble(
    entries: Entries,
    *,
    rows: str | None,
    drop_self_loops: bool,
    neurons: Mapping[str, str] | None,
    sign_table: dict[str, int],
    unknown: str | None,
) -> Network:
    labels = entries.labels or numbered_labels(entries.size)
    if len(set(labels)) < len(labels):
        raise ValueError(f"two units are named {Counter(labels).most_common(1)[0][0]!r}")
    notes = entries.notes
    senders, receivers = entries.row, entries.column
    if entries.layout == "edges" and rows is not None:
        notes.append("rows=... does not turn an edge list; sender=... and receiver=... do")
    rows = rows or entries.rows or "senders"
    if entries.layout == "matrix" and rows == "receivers":
        senders, receivers = receivers, senders

    def summed(weights: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weights, (receivers, senders)), shape=(entries.size,) * 2)

    matrix = summed(entries.weight)
    if repeats := len(entries.weight) - matrix.nnz:
        notes.append(f"summed {repeats:,} rows that repeat a pair")
    if not np.isfinite(matrix.data).all():
        raise ValueError("the weights of a repeated pair sum past the range of float64")

    counts: dict[str, int] = {}
    if neurons is not None:
        signs, counts = signs_by_neuron(labels, neurons, sign_table)
        matrix.data = apply_signs(matrix.data, signs[matrix.indices], unknown)
        notes.append(describe_unknown(counts, len(labels), "neurons", unknown))
    elif entries.transmitters is not None:
        signs, counts = signs_by_row(entries, sign_table)
        # A pair's rows vote, so that one odd prediction does not cancel its synapses.
        votes = summed(np.abs(entries.weight) * signs).data
        if mixed := np.count_nonzero(summed(np.abs(entries.weight * signs)).data > np.abs(votes)):
            notes.append(f"{mixed:,} pairs have rows of both signs, and take the heavier one")
        matrix.data = apply_signs(matrix.data, np.sign(votes), unknown)
        notes.append(describe_unknown(counts, len(signs), "rows", unknown))

    if drop_self_loops:
        loops = matrix.indices == np.repeat(np.arange(entries.size), np.diff(matrix.indptr))
        notes.append(f"dropped {np.count_nonzero(matrix.data[loops]):,} self-loops")
        matrix.data[loops] = 0
    matrix.eliminate_zeros()
    return Network(
        matrix, labels, layout=entries.layout, rows=rows, unknown_signs=counts, notes=tuple(notes)
    )
