"""The torch side of the conversions."""

from typing import Any

import numpy as np
import torch
from scipy import sparse

from .edges import Edges
from .precision import Precision, numpy_precision


def is_distributed(tensor: torch.Tensor) -> bool:
    return type(tensor).__name__ == "DTensor"  # by name, as its package is slow to import


def refuse_distributed(tensor: torch.Tensor) -> None:
    if is_distributed(tensor):
        raise TypeError(
            "DAGGER needs the whole matrix, and this is a DTensor; initialise the module before "
            "sharding it, or work on tensor.full_tensor() and distribute the result"
        )


def tensor_to_array(tensor: torch.Tensor) -> Any:
    """The values of ``tensor`` in float64: a NumPy array, or a SciPy one if it is sparse."""
    refuse_distributed(tensor)
    if tensor.is_meta:
        raise ValueError("a meta tensor has no values; move it with to_empty() and draw them first")
    if tensor.is_complex():
        raise TypeError(f"the matrix must hold real numbers, got {tensor.dtype}; convert it first")
    # The CPU comes first, as some devices have no float64.
    tensor = tensor.detach().cpu().to(torch.float64)
    if tensor.layout == torch.strided:
        return tensor.resolve_neg().numpy()
    if tensor.dense_dim():
        return tensor.to_dense().numpy()
    entries = tensor.to_sparse_coo().coalesce()
    return sparse.coo_array(
        (entries.values().numpy(), tuple(entries.indices().numpy())), shape=tuple(tensor.shape)
    )


def tensor_precision(tensor: torch.Tensor) -> Precision:
    dtype = _result_dtype(tensor)
    name = str(dtype).removeprefix("torch.")
    if name in ("float32", "float64"):
        return numpy_precision(np.dtype(name))
    return Precision(name, lambda values: torch.from_numpy(values).to(dtype).double().numpy())


def edges_to_tensor(edges: Edges, like: torch.Tensor) -> torch.Tensor:
    if like.layout == torch.strided:
        dense = edges.to_dense(np.float32 if like.dtype == torch.float32 else float)
        return torch.from_numpy(dense).to(_result_dtype(like)).to(like.device)
    entries = edges.to_sparse().tocoo()
    result = torch.sparse_coo_tensor(
        torch.from_numpy(np.stack([entries.row, entries.col])),
        torch.from_numpy(entries.data).to(_result_dtype(like)),
        like.shape,
        device="cpu",
        check_invariants=False,
    ).coalesce()
    if like.layout != torch.sparse_coo:
        blocked = like.layout in (torch.sparse_bsr, torch.sparse_bsc)
        blocksize = tuple(like.values().shape[1:3]) if blocked else None
        result = result.to_sparse(layout=like.layout, blocksize=blocksize)
    return result.to(like.device)


def _result_dtype(tensor: torch.Tensor) -> torch.dtype:
    return tensor.dtype if tensor.is_floating_point() else torch.float64
