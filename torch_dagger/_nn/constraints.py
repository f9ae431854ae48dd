"""Check a recurrent weight, and apply the user's ``mask`` and ``signs`` to it."""

from typing import Any

import numpy as np
import torch
from scipy import sparse

from .._matrix.torch_convert import refuse_distributed
from .._support import warn_caller

_DAGGER = "torch_dagger.dagger(matrix, dynamics='discrete'), or 'leaky' for a rate model"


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


def constrain(
    weight: torch.Tensor,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    balance: bool = False,
) -> torch.Tensor:
    """A copy of ``weight`` with zeros where ``mask`` has them, and the prescribed signs.

    The diagonal obeys both, except under ``"continuous"``, where it is the leak and no synapse.
    """
    check_weight(weight)
    result = weight.detach().clone()
    prescribed = None
    if mask is not None:
        pattern = _tiled(_read("mask", mask, weight), weight)
        result = torch.where(pattern == 0, 0, result)
        if (pattern < 0).any():
            prescribed = pattern
    if signs is not None:
        wanted = _tiled(_signs(_read("signs", signs, weight)), weight)
        if prescribed is not None and (prescribed * wanted < 0).any():
            raise ValueError(
                "mask has negative entries, so it prescribes signs, and signs contradicts it; "
                "pass abs(mask), or drop signs"
            )
        prescribed = wanted if prescribed is None else prescribed
    if prescribed is not None:
        result = torch.where(prescribed * result < 0, -result, result)
    if dynamics == "continuous":
        rows = torch.arange(len(weight), device=weight.device)
        result[rows, rows % weight.shape[1]] = weight.detach()[rows, rows % weight.shape[1]]
    if balance:
        return torch.cat([balanced(block) for block in result.split(weight.shape[1])])
    return result


def balanced(block: torch.Tensor) -> torch.Tensor:
    """``block`` with its negative edges scaled to cancel its positive ones, and its diagonal kept.

    One factor for all: balancing row by row undoes more of DAGGER's placement, and loses gain.
    """
    edges = block.cpu().to(torch.float64, copy=True).fill_diagonal_(0)
    excitation, inhibition = edges.clamp(min=0).sum(), -edges.clamp(max=0).sum()
    if excitation == 0 or inhibition == 0:
        raise ValueError(
            "balance=True needs both positive and negative edges; give signs of both kinds, or "
            "drop balance"
        )
    inhibitory = (edges < 0).to(block.device)
    result = torch.where(inhibitory, (edges * (excitation / inhibition)).to(block), block)
    if block.isfinite().all() and not (result.isfinite() & (result.sign() == block.sign())).all():
        raise ValueError(f"balancing takes weights out of range in {block.dtype}; use a wider type")
    return result


def _signs(given: torch.Tensor) -> torch.Tensor:
    """Read the other spellings of Dale's law: the D of W = |W| D, and ``is_excitatory``."""
    if given.ndim == 2 and given.count_nonzero() == given.diagonal().count_nonzero():
        given = given.diagonal()
    if given.dtype == torch.bool:
        return torch.where(given, 1, -1)
    if given.ndim == 1 and given.min() == 0 and given.max() == 1:
        warn_caller(
            "signs holds only 1 and 0, and 0 leaves a unit's signs as they are; if it means "
            "inhibitory, pass signs > 0, and if not, repeat signs in every row of a matrix"
        )
    return given


def _tiled(given: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
    """The signs (−1, 0, 1) of ``given``, in the weight's shape."""
    pattern = (given > 0).to(torch.int8) - (given < 0).to(torch.int8)
    pattern = pattern.to(weight.device).reshape(-1, weight.shape[1])
    return pattern.tile(len(weight) // len(pattern), 1)


def _read(name: str, value: Any, weight: torch.Tensor) -> torch.Tensor:
    """A mask or ``signs`` as a dense tensor that fits ``weight``."""
    if not isinstance(value, torch.Tensor):
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
        value = torch.from_numpy(array.astype(bool if array.dtype == bool else float))
    if value.is_meta:
        raise ValueError(
            f"{name} is a meta tensor, which has no values; make it outside torch.device('meta')"
        )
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
    return value
