"""What training never changes in a SparseRateRNN, as a dict of tensors.

They are not buffers: weight averaging would round the indices to other neurons, ``to_empty`` would
fill them with garbage, and DDP would send them all again at each step.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

# The entries of the state dict, besides the version. The transpose is derived from them.
STORED = ("row_starts", "senders", "initial_weights", "inputs", "outputs")
VERSION = 1

Wiring = dict[str, Tensor]


def build_wiring(initial_weights: Tensor, **indices: np.ndarray) -> Wiring:
    """From the entries named in ``STORED``."""
    numbered = sparse.csr_array(
        (np.arange(len(initial_weights)), indices["senders"], indices["row_starts"]),
        shape=(len(indices["row_starts"]) - 1,) * 2,
    ).tocsc()
    indices.update(
        column_starts=numbered.indptr, receivers=numbered.indices, by_sender=numbered.data
    )
    wiring = {name: torch.from_numpy(index.astype(np.int32)) for name, index in indices.items()}
    return wiring | {"initial_weights": initial_weights}


@torch.inference_mode(False)
def load_wiring(entries: Mapping[str, Any], like: Wiring) -> Wiring:
    """A state dict's wiring, checked, since the sparse kernels trust their indices."""
    if (version := entries["format_version"].tolist()) != VERSION:
        raise ValueError(f"it has format {version}, and this release reads {VERSION}; upgrade")
    for name in STORED:
        if entries[name].shape != like[name].shape:
            raise ValueError(
                f"its {name} has shape {tuple(entries[name].shape)}, and this network's has "
                f"{tuple(like[name].shape)}; build the network from the same matrix and units"
            )
    stored = {name: entries[name].detach().to("cpu", copy=True) for name in STORED}
    weights = stored.pop("initial_weights")
    indices = {name: index.long().numpy() for name, index in stored.items()}
    starts, n = indices["row_starts"], len(like["row_starts"]) - 1
    units = np.concatenate([indices[name] for name in ("senders", "inputs", "outputs")])
    if (
        any(index.is_floating_point() for index in stored.values())
        or (starts[0], starts[-1]) != (0, len(weights))
        or (np.diff(starts) < 0).any()
        or ((units < 0) | (units >= n)).any()
    ):
        raise ValueError("its indices are damaged; they must stay the integers that were saved")
    return build_wiring(weights, **indices)


def fingerprint(wiring: Wiring) -> list[float]:
    """A checksum as 32 zeros and ones, which any number type holds exactly."""
    checksum = 0
    for name in STORED:
        values = wiring[name].cpu()
        values = values.float() if values.is_floating_point() else values
        checksum = zlib.crc32(values.numpy().data, checksum)
    return [float(checksum >> bit & 1) for bit in range(32)]
