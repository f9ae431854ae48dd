"""Whether a tensor is a recurrent weight, and can be filled in place."""

import torch
from torch import nn

from .._matrix.torch_convert import refuse_distributed

_DAGGER = "torch_dagger.dagger(matrix, dynamics='discrete'), or 'leaky' for a rate model"
# Small at any size, so that the diagonal, which DAGGER keeps, leaves room for the margin.
A_DRAW = "torch.nn.init.normal_(weight, std=0.01)"
RECOMPUTED = (
    "this weight is computed from other tensors (it is parametrised or pruned), so filling it in "
    "place would do nothing; for a pruned module use torch_dagger.init.dagger_module_; otherwise "
    "remove the parametrisation first. weight_norm can be added again afterwards, but one that "
    "changes the values, like spectral_norm or orthogonal, would undo the init"
)


def has_values(tensor: torch.Tensor) -> bool:
    """False for meta and empty tensors, which inits leave alone. Other types fail later."""
    return not isinstance(tensor, torch.Tensor) or not (tensor.is_meta or tensor.numel() == 0)


def check_weight(weight: torch.Tensor) -> None:
    if not isinstance(weight, torch.Tensor):
        raise TypeError(
            f"expected a torch tensor, got a {type(weight).__name__}; use dagger_module_ for a "
            f"module, and for a NumPy or SciPy matrix {_DAGGER}"
        )
    refuse_distributed(weight)
    if not weight.is_floating_point():
        raise TypeError(
            f"the weight must be a real floating-point tensor, got {weight.dtype}; convert it with "
            f".float(), or for integer counts use {_DAGGER}"
        )
    if weight.layout != torch.strided:
        raise TypeError(f"a sparse tensor cannot be filled in place; use {_DAGGER}")
    if weight.ndim != 2 or weight.shape[0] % weight.shape[1]:
        raise ValueError(
            f"a recurrent weight is square or a stack of square gate blocks, got shape "
            f"{tuple(weight.shape)}; pass weight_hh. If the gates lie side by side, as in h @ W, "
            "pass W.T, or transposed=True with a module. An LSTM with proj_size has no square "
            "blocks, so drop proj_size or use another init"
        )


def check_plain(tensor: torch.Tensor) -> None:
    """Refuse a tensor that shows it is recomputed from others, where an init would be lost."""
    stored = tensor if tensor._base is None else tensor._base
    if not isinstance(stored, nn.Parameter) and stored.grad_fn is not None:
        raise ValueError(RECOMPUTED)
