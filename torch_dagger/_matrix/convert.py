"""From NumPy, SciPy and torch matrices to edge lists, and back to the same kind."""

import sys
from typing import Any

import numpy as np
from scipy import sparse

from .edges import MAX_UNITS, Edges
from .precision import Precision, numpy_precision


def is_tensor(value: Any) -> bool:
    # Whoever holds a tensor has imported torch; everyone else is spared the wait.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def to_edges(matrix: Any) -> Edges:
    """Check ``matrix`` and copy it into an edge list."""
    if hasattr(matrix, "matrix"):
        raise TypeError(f"expected a matrix, got a {type(matrix).__name__}; pass its .matrix")
    if is_module(matrix):
        raise TypeError(
            f"expected a matrix, got a module ({type(matrix).__name__}); pass its recurrent "
            "weight, such as .weight_hh_l0 of an nn.RNN or .to_matrix() of a SparseRateRNN"
        )
    if not is_tensor(matrix) and not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    _check_shape(tuple(matrix.shape))
    if is_tensor(matrix):
        from .torch_convert import tensor_to_array

        matrix = tensor_to_array(matrix)
    if matrix.dtype.kind not in "fiub":
        raise TypeError(f"the matrix must hold real numbers, got {matrix.dtype}; convert it first")
    edges = _sparse_edges(matrix) if sparse.issparse(matrix) else _dense_edges(matrix)
    bad = np.count_nonzero(~np.isfinite(edges.weights)) + np.count_nonzero(
        ~np.isfinite(edges.diagonal)
    )
    if bad:
        raise ValueError(
            f"the matrix holds NaN or Inf in {bad} of its entries; replace them (0 means no edge) "
            "or draw the weights again"
        )
    return edges


def precision_of(matrix: Any) -> Precision:
    """The number type in which the result for ``matrix`` is stored."""
    if is_tensor(matrix):
        from .torch_convert import tensor_precision

        return tensor_precision(matrix)
    return numpy_precision(_result_dtype(matrix))


def from_edges(edges: Edges, like: Any) -> Any:
    """``edges`` as the same kind of matrix as ``like``."""
    if is_tensor(like):
        from .torch_convert import edges_to_tensor

        return edges_to_tensor(edges, like)
    if sparse.issparse(like):
        return type(like)(edges.to_sparse().astype(_result_dtype(like), copy=False))
    return edges.to_dense().astype(_result_dtype(like), copy=False)


def _result_dtype(matrix: Any) -> np.dtype:
    dtype = np.dtype(getattr(matrix, "dtype", float))
    return dtype if dtype.kind == "f" and dtype.itemsize <= 8 else np.dtype(float)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(
            f"the matrix must be square with at least one row, got shape {shape}; "
            "for a stacked LSTM or GRU weight use torch_dagger.init.dagger_, or pass one block"
        )
    if shape[0] > MAX_UNITS:
        raise ValueError(
            f"the matrix has {shape[0]:,} rows and the limit is {MAX_UNITS:,}; "
            "if the rows are neuron ids, number the neurons from 0"
        )


def _dense_edges(matrix: np.ndarray) -> Edges:
    n = len(matrix)
    present = matrix != 0
    np.fill_diagonal(present, False)
    units = np.arange(n, dtype=np.int32)
    return Edges(
        n,
        receivers=np.repeat(units, present.sum(axis=1)),
        senders=np.broadcast_to(units, (n, n))[present],
        weights=matrix[present].astype(float, copy=False),
        diagonal=matrix.diagonal().astype(float),
    )


def _sparse_edges(matrix: Any) -> Edges:
    entries = matrix.tocoo()
    # Converted before repeats are summed, which would overflow a narrow integer type.
    rows = sparse.csr_array(
        (entries.data.astype(float), (entries.row, entries.col)), shape=matrix.shape
    )
    rows.sum_duplicates()
    n = matrix.shape[0]
    receivers = np.repeat(np.arange(n, dtype=np.int32), np.diff(rows.indptr))
    keep = (rows.data != 0) & (receivers != rows.indices)
    senders = rows.indices[keep].astype(np.int32, copy=False)
    return Edges(n, receivers[keep], senders, rows.data[keep], rows.diagonal())
