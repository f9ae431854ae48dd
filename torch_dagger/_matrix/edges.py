"""The one form that the algorithm works on."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

MAX_UNITS = 10_000_000
_STRIP = 2**15


@dataclass(frozen=True, eq=False)
class Edges:
    """A square float64 matrix as its diagonal and its other non-zeros, in row-major order.

    The fixed order is what makes ties break the same way for every storage format.
    """

    n: int
    receivers: np.ndarray  # rows
    senders: np.ndarray  # columns
    weights: np.ndarray
    diagonal: np.ndarray

    @property
    def magnitudes(self) -> np.ndarray:
        return np.abs(self.weights)

    @property
    def is_dense(self) -> bool:
        """Whether an n × n array takes no more memory than this list."""
        return 2 * self.weights.size >= self.n**2

    @property
    def dense_units(self) -> int:
        """The size of the dense matrix that products use, or 0 if they use a sparse one."""
        return self.n if self.is_dense else 0

    def with_weights(self, weights: np.ndarray) -> "Edges":
        return replace(self, weights=weights)

    def with_magnitudes(self, magnitudes: np.ndarray) -> "Edges":
        return replace(self, weights=np.copysign(magnitudes, self.weights))

    def among(self, units: np.ndarray) -> "Edges":
        """The edges between ``units``, renumbered as listed. Within a row they may be unsorted."""
        part = self.adjacency()[units][:, units]
        receivers = np.repeat(np.arange(len(units), dtype=np.int32), np.diff(part.indptr))
        senders = part.indices.astype(np.int32, copy=False)
        return Edges(len(units), receivers, senders, part.data, self.diagonal[units])

    def adjacency(self, values: np.ndarray | None = None) -> sparse.csr_array:
        """The off-diagonal part, holding ``values`` (the weights by default). Shares memory."""
        starts = np.searchsorted(self.receivers, np.arange(self.n + 1, dtype=self.receivers.dtype))
        data = self.weights if values is None else values
        return sparse.csr_array(
            (data, self.senders, starts.astype(self.senders.dtype)), shape=(self.n, self.n)
        )

    def to_sparse(self) -> sparse.csr_array:
        return self.adjacency() + sparse.diags_array(self.diagonal, format="csr")

    def to_dense(self, dtype: DTypeLike = float) -> np.ndarray:
        dense = self.adjacency(self.weights.astype(dtype, copy=False)).toarray()
        np.fill_diagonal(dense, self.diagonal)
        return dense

    def to_operator(self, dtype: DTypeLike = float) -> np.ndarray | sparse.sparray:
        """The whole matrix, in the form that multiplies vectors fastest."""
        if self.is_dense:
            return self.to_dense(dtype)
        matrix = self.to_sparse() if self.diagonal.any() else self.adjacency()
        return _cache_friendly(matrix.astype(dtype, copy=False))

    def off_diagonal(self, values: np.ndarray) -> np.ndarray | sparse.sparray:
        """An operator that holds ``values`` on the edges and nothing on the diagonal."""
        return replace(self, weights=values, diagonal=np.zeros(self.n)).to_operator(values.dtype)


def with_int32_indices(graph: sparse.sparray) -> sparse.csr_array:
    """``graph`` with the only indices that SciPy 1.13's graph routines and solvers take."""
    rows = graph.tocsr()
    index = (part.astype(np.int32, copy=False) for part in (rows.indices, rows.indptr))
    return sparse.csr_array((rows.data, *index), shape=rows.shape)


def _cache_friendly(matrix: sparse.csr_array) -> sparse.sparray:
    """``matrix`` in strips of columns, so that a product reads its vector from the cache."""
    if matrix.shape[1] < 4 * _STRIP:
        return matrix
    entries = matrix.tocoo(copy=False)
    by_strip = np.argsort((entries.col // _STRIP).astype(np.uint16), kind="stable")
    index = entries.row[by_strip], entries.col[by_strip]
    return sparse.coo_array((entries.data[by_strip], index), shape=matrix.shape)
