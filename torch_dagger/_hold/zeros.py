"""Zeros in a module's own draw, where a pattern has edges. An init keeps every zero it finds."""

from typing import Any

import torch
from torch import Tensor

from .._support import warn_caller
from ..init._masks import read_mask_and_signs


def without_zeros(drawn: Tensor) -> Tensor:
    """``drawn`` with a random one of its other values in place of each zero."""
    values = drawn[drawn != 0]
    if len(values) in (0, drawn.numel()):
        return drawn
    picks = torch.randint(len(values), drawn.shape, device=drawn.device)
    return torch.where(drawn == 0, values[picks], drawn)


def warn_of_lost_edges(weight: Tensor, mask: Any) -> None:
    n = weight.shape[1]
    edges = read_mask_and_signs(weight, mask, None, block=n)[0].view(-1, n, n) != 0
    edges.diagonal(dim1=1, dim2=2).zero_()  # Many modules have no self-connections by design.
    wanted, kept = int(edges.sum()), int((edges.view(-1, n) & (weight != 0)).sum())
    if 0 < kept < 0.99 * wanted:  # A dense draw can hit zero by chance.
        warn_caller(
            f"only {kept:,} of the mask's {wanted:,} edges can be trained, as the weight is zero "
            "on the others; draw it densely (density=1 for a RateRNN), or use constrain_"
        )
