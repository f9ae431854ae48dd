"""Treat each square gate block of a torch weight by itself."""

from collections.abc import Callable
from functools import partial

import torch

from .._algorithm import rescale_only
from ._options import Options


def rescaled(weight: torch.Tensor, options: Options) -> torch.Tensor:
    """``weight`` with each block brought to the margin and nothing rearranged."""
    rescale = partial(
        rescale_only,
        dynamics=options.dynamics,
        margin=options.margin,
        contracting=options.contracting,
    )
    return by_block(weight, lambda block: rescale(block).matrix)


def refuse_gates(weight: torch.Tensor) -> None:
    if len(weight) != weight.shape[1]:
        raise ValueError(
            "contracting=True cannot hold for a gated cell: its gates multiply the state, so no "
            "bound on each block makes trajectories converge. The gates keep its output between "
            "-1 and 1 as it is; drop contracting, or use nn.RNN or RateRNN"
        )


def by_block(
    weight: torch.Tensor, transform: Callable[[torch.Tensor], torch.Tensor]
) -> torch.Tensor:
    return torch.cat([transform(block) for block in weight.detach().split(weight.shape[1])])
