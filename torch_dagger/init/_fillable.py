"""Filling a tensor in place, if it can be."""

from collections.abc import Callable
from typing import Any

import torch
from torch import nn

from .._nn.constraints import check_weight

RECOMPUTED = (
    "this weight is computed from other tensors (it is parametrised or pruned), so filling it in "
    "place would do nothing; for a pruned module use torch_dagger.init.dagger_module_; otherwise "
    "remove the parametrisation first. weight_norm can be added again afterwards, but one that "
    "changes the values, like spectral_norm or orthogonal, would undo the init"
)


def has_values(tensor: torch.Tensor) -> bool:
    """False for meta and empty tensors, which inits leave alone. Other types fail later."""
    return not isinstance(tensor, torch.Tensor) or not (tensor.is_meta or tensor.numel() == 0)


def check_plain(tensor: torch.Tensor) -> None:
    """Refuse a tensor that shows it is recomputed from others, where an init would be lost."""
    stored = tensor if tensor._base is None else tensor._base
    if not isinstance(stored, nn.Parameter) and stored.grad_fn is not None:
        raise ValueError(RECOMPUTED)


def fill(tensor: torch.Tensor, values: Callable[..., torch.Tensor], **options: Any) -> torch.Tensor:
    """Store ``values(tensor, **options)`` in ``tensor``, which a failure leaves as it was."""
    if has_values(tensor):
        check_weight(tensor)
        check_plain(tensor)
        result = values(tensor, **options)
        with torch.no_grad():
            tensor.copy_(result)
    return tensor
