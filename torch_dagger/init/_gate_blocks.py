"""Treat each square gate block of a torch weight by itself."""

from collections.abc import Callable

import torch

from .._algorithm import rescale_only
from ._fillable import check_weight


def rescaled(
    weight: torch.Tensor, *, dynamics: str = "discrete", margin: float = 0.03
) -> torch.Tensor:
    """``weight`` with each block brought to the margin and nothing rearranged."""
    check_weight(weight)
    return by_block(
        weight, lambda block: rescale_only(block, dynamics=dynamics, margin=margin).matrix
    )


def by_block(
    weight: torch.Tensor, transform: Callable[[torch.Tensor], torch.Tensor]
) -> torch.Tensor:
    return torch.cat([transform(block) for block in weight.detach().split(weight.shape[1])])
