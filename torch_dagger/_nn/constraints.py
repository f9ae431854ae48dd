"""Check a recurrent weight, and apply the user's ``mask`` and ``signs`` to it."""

from typing import Any

import numpy as np
import torch
from scipy import sparse

from .._matrix.torch_convert import refuse_distributed


def check_weight(weight: torch.Tensor) -> None:
    if not isinstance(weight, torch.Tensor):
        raise TypeError(
            f"expected a torch tensor, got a {type(weight).__name__}; use dagger_module_ for a "
            "module and torch_dagger.dagger for a NumPy or SciPy matrix"
        )
    refuse_distributed(weight)
    if not weight.is_floating_point():
        raise TypeError(
            f"the weight must be a real floating-point tensor, got {weight.dtype}; convert it with "
            ".float(), or pass integer counts to torch_dagger.dagger"
        )
    if weight.layout != torch.strided:
        raise TypeError("a sparse tensor cannot be filled in place; pass it to torch_dagger.dagger")
    if weight.ndim != 2 or weight.shape[0] % weight.shape[1]:
        raise ValueError(
            f"a recurrent weight is square or a stack of square gate blocks, got shape "
            f"{tuple(weight.shape)}; pass weight_hh (an LSTM with proj_size has no square blocks, "
            "so drop proj_size or use another init)"
        )


def constrain(
    weight: torch.Tensor, mask: Any = None, signs: Any = None, dynamics: str = "discrete"
) -> torch.Tensor:
    """A copy of ``weight`` with zeros where ``mask`` has them, and the prescribed signs.

    The diagonal obeys both, except under ``"continuous"``, where it is the leak and no synapse.
    """
    check_weight(weight)
    result = weight.detach().clone()
    prescribed = None
    if mask is not None:
        pattern = _pattern("mask", mask, weight)
        result = torch.where(pattern == 0, 0, result)
        if (pattern < 0).any():
            prescribed = pattern
    if signs is not None:
        wanted = _pattern("signs", signs, weight)
        if prescribed is not None and (prescribed * wanted < 0).any():
            raise ValueError(
                "mask has negative entries, so it prescribes signs, and signs contradicts it; "
                "pass mask.abs(), or drop signs"
            )
        prescribed = wanted if prescribed is None else prescribed
    if prescribed is not None:
        result = torch.where(prescribed * result < 0, -result, result)
    if dynamics == "continuous":
        rows = torch.arange(len(weight), device=weight.device)
        result[rows, rows % weight.shape[1]] = weight.detach()[rows, rows % weight.shape[1]]
    return result


def _pattern(name: str, value: Any, weight: torch.Tensor) -> torch.Tensor:
    """The signs (−1, 0, 1) of a mask or of ``signs``, in the weight's shape."""
    if not isinstance(value, torch.Tensor):
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
        value = torch.from_numpy(array.astype(float))
    if value.is_complex():
        raise TypeError(f"{name} must hold real numbers, got {value.dtype}")
    rows, n = weight.shape
    shapes = [(n, n), (rows, n)] + ([(n,)] if name == "signs" else [])
    if tuple(value.shape) not in shapes:
        allowed = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{name} must have shape {allowed}, got {tuple(value.shape)}")
    value = value.detach().to_dense()
    if not value.isfinite().all():
        raise ValueError(f"{name} holds NaN or Inf; use 1, 0 and -1")
    pattern = (value > 0).to(torch.int8) - (value < 0).to(torch.int8)
    return pattern.to(weight.device).reshape(-1, n).tile(rows // pattern.reshape(-1, n).shape[0], 1)
