"""What training never changes in a SparseRateRNN, as a dict of tensors.

They are not buffers: weight averaging would round the indices to other neurons, ``to_empty`` would
fill them with garbage, and DDP would send them all again at each step.
"""

import zlib
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from .._matrix.edges import Edges
from .._support import warn_caller
from .contraction import Rows, loop_ratios
from .sparse_product import Graph, row_sums

# The entries of the state dict, besides the version. Most networks have no cell types.
STORED = ("row_starts", "senders", "initial_weights", "inputs", "outputs", "cell_types")
VERSION = 1

Wiring = dict[str, Tensor]


def stored(wiring: Wiring) -> Wiring:
    return {name: wiring[name] for name in STORED if name in wiring}


def build_wiring(initial_weights: Tensor, **indices: np.ndarray) -> Wiring:
    """The stored entries, with their transpose and each edge's pair of cell types."""
    senders, starts = indices["senders"], indices["row_starts"]
    n, weights = len(starts) - 1, {"initial_weights": initial_weights}
    numbered = sparse.csr_array((np.arange(len(senders)), senders, starts), shape=(n, n)).tocsc()
    indices.update(
        column_starts=numbered.indptr, receivers=numbered.indices, by_sender=numbered.data
    )
    if (types := indices.get("cell_types")) is not None:
        keys = np.repeat(types, np.diff(starts)).astype(np.int64) * n + types[senders]
        _, pairs, counts = np.unique(keys, return_inverse=True, return_counts=True)
        means = torch.from_numpy(np.bincount(pairs, initial_weights.double().abs()) / counts)
        weights.update(initial_strength=means, relative_weights=initial_weights / means[pairs])
        indices["pairs"] = pairs
    return weights | {name: torch.from_numpy(at.astype(np.int32)) for name, at in indices.items()}


def graph_of(wiring: Wiring) -> Graph:
    return Graph(*(wiring[field.name] for field in fields(Graph)))


@torch.inference_mode(False)
def contraction_wiring(wiring: Wiring, weights: Tensor) -> Wiring:
    """What a contracting network needs besides: each edge's row, and its ratio for ``weights``."""
    starts, senders = (wiring[name].cpu().numpy() for name in ("row_starts", "senders"))
    n, values = len(starts) - 1, weights.detach().cpu().double().numpy()
    rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(starts))
    apart = rows != senders
    diagonal = np.bincount(rows[~apart], abs(values[~apart]), n).astype(float)
    edges = Edges(n, rows[apart], senders[apart], values[apart], diagonal)
    ratios, _ = loop_ratios(edges, rows, senders, weights.dtype)
    return {"rows": torch.from_numpy(rows), "ratios": ratios}


def rows_of(wiring: Wiring) -> Rows:
    graph = graph_of(wiring)
    return Rows(partial(row_sums, graph), lambda values: values.index_select(0, wiring["rows"]))


@torch.inference_mode(False)
def load_wiring(entries: Mapping[str, Any], like: Wiring) -> Wiring:
    """A state dict's wiring, checked, since the sparse kernels trust their indices."""
    if (version := entries["format_version"].tolist()) != VERSION:
        raise ValueError(f"it has format {version}, and this release reads {VERSION}; upgrade")
    for name in stored(like):
        if entries[name].shape != like[name].shape:
            raise ValueError(
                f"its {name} has shape {tuple(entries[name].shape)}, and this network's has "
                f"{tuple(like[name].shape)}; build the network from the same matrix and units"
            )
    copies = {name: entries[name].detach().to("cpu", copy=True) for name in stored(like)}
    weights = copies.pop("initial_weights")
    indices = {name: index.long().numpy() for name, index in copies.items()}
    starts, n = indices["row_starts"], len(like["row_starts"]) - 1
    units = np.concatenate([indices[name] for name in ("senders", "inputs", "outputs")])
    if (
        any(index.is_floating_point() for index in copies.values())
        or (starts[0], starts[-1]) != (0, len(weights))
        or (np.diff(starts) < 0).any()
        or ((units < 0) | (units >= n)).any()
    ):
        raise ValueError("its indices are damaged; they must stay the integers that were saved")
    wiring = build_wiring(weights, **indices)
    if "pairs" in like and not (
        torch.equal(wiring["cell_types"], like["cell_types"].cpu())
        and wiring["initial_strength"].shape == like["initial_strength"].shape
    ):
        raise ValueError("it has other cell types; build the network with the same, and its matrix")
    for name in "inputs", "outputs":
        if not torch.equal(wiring[name], like[name].cpu()):
            warn_caller(
                f"the state dict's {name} replace those that this SparseRateRNN was built with; to "
                f"keep its own, load state | {{'{name}': rnn.state_dict()['{name}']}}"
            )
    return wiring


def fingerprint(wiring: Wiring) -> list[float]:
    """A checksum as 32 zeros and ones, which any number type holds exactly."""
    checksum = 0
    for values in stored(wiring).values():
        values = (values.float() if values.is_floating_point() else values).cpu()
        checksum = zlib.crc32(values.numpy().data, checksum)
    return [float(checksum >> bit & 1) for bit in range(32)]
