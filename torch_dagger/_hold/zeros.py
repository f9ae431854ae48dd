"""Zeros in a module's own draw, where a pattern has edges. An init keeps every zero it finds."""

import torch
from torch import Tensor


def without_zeros(drawn: Tensor) -> Tensor:
    """``drawn`` with a random one of its other values in place of each zero."""
    values = drawn[drawn != 0]
    if len(values) in (0, drawn.numel()):
        return drawn
    picks = torch.randint(len(values), drawn.shape, device=drawn.device)
    return torch.where(drawn == 0, values[picks], drawn)
