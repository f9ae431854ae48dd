"""The ring for a torch weight, which may stack several square gate blocks."""

from typing import Any

import torch

from .._algorithm.ring import ring_edges
from .._matrix.convert import from_edges, precision_of, to_edges
from .constraints import constrain
from .gate_blocks import A_DRAW


def ring_weight(
    weight: torch.Tensor,
    beta: float,
    *,
    mask: Any,
    signs: Any,
    dynamics: str,
    margin: float,
    cover: str = "long",
) -> torch.Tensor:
    """What ``dagger_ring_`` stores in ``weight``."""
    substrate = constrain(weight, mask, signs, dynamics)
    if not weight.any():
        raise ValueError(
            "the weight is all zeros, and a ring runs along the edges it finds; draw the weights "
            f"first, with {A_DRAW}"
        )
    blocks = []
    for block in substrate.split(weight.shape[1]):
        ringed, _ = ring_edges(to_edges(block), beta, dynamics, margin, cover, precision_of(block))
        blocks.append(from_edges(ringed, block))
    return torch.cat(blocks)
