"""Read the user's ``mask`` and ``signs``, and apply them to a weight whose second axis sends."""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from .._support import warn_caller
from ._fillable import A_DRAW, check_weight


def masked(
    weight: Tensor,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    balance: bool = False,
) -> Tensor:
    """A copy of a recurrent weight with zeros where ``mask`` has them, and the prescribed signs.

    The diagonal obeys both, except under ``"continuous"``, where it is the leak and no synapse.
    """
    check_weight(weight)
    n = weight.shape[1]
    result = conformed(weight.detach(), *read_mask_and_signs(weight, mask, signs, block=n))
    if dynamics == "continuous":
        rows = torch.arange(len(weight), device=weight.device)
        result[rows, rows % n] = weight.detach()[rows, rows % n]
    return torch.cat([balanced(block) for block in result.split(n)]) if balance else result


def conformed(weight: Tensor, edges: Tensor, signs: Tensor) -> Tensor:
    """``weight`` on ``edges`` alone, with the values that are against ``signs`` negated."""
    return torch.where(edges != 0, torch.where(signs * weight < 0, -weight, weight), 0)


def read_mask_and_signs(weight: Tensor, mask: Any, signs: Any, block: int) -> tuple[Tensor, Tensor]:
    """The edges allowed and the signs prescribed (0 for none), in the shape of ``weight``.

    Either may be given for the first ``block`` rows alone, as for one gate.
    """
    edges = torch.ones(weight.shape, dtype=torch.int8, device=weight.device)
    wanted = torch.zeros_like(edges)
    if mask is not None:
        edges = _spread("mask", _as_tensor("mask", mask), weight, block)
    if signs is not None:
        given = _as_signs(_as_tensor("signs", signs), _senders(weight))
        wanted = _spread("signs", given, weight, block)
    if not (edges < 0).any():
        return edges, wanted
    if (edges * wanted < 0).any():
        raise ValueError(
            "mask has negative entries, so it prescribes signs, and signs contradicts it; "
            "pass abs(mask), or drop signs"
        )
    return edges.abs(), edges


def warn_of_lost_edges(drawn: Tensor, mask: Any) -> None:
    """An init keeps every zero that it finds, even where the mask asks for an edge."""
    if mask is None:
        return
    n = drawn.shape[1]
    edges = read_mask_and_signs(drawn, mask, None, block=n)[0].reshape(-1, n, n) != 0
    edges.diagonal(dim1=1, dim2=2).zero_()  # Many modules have no self-connections by design.
    wanted, kept = int(edges.sum()), int((edges.reshape(-1, n) & (drawn != 0)).sum())
    by_chance = 1 + 2 * torch.finfo(drawn.dtype).eps * wanted  # A dense draw can hit zero.
    if kept and wanted - kept > by_chance:
        warn_caller(
            f"only {kept:,} of the mask's {wanted:,} edges are left, as the weight is zero on the "
            f"others; fill it first, with {A_DRAW}"
        )


def balanced(block: Tensor) -> Tensor:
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
    exact = block.cpu().double()
    return _stored_like(block, torch.where(edges < 0, exact * (excitation / inhibition), exact))


def obeys_dales_law(block: Tensor) -> bool:
    """Whether each unit only excites or only inhibits the others, and there are both kinds."""
    edges = block.clone().fill_diagonal_(0)
    excites, inhibits = (edges > 0).any(0), (edges < 0).any(0)
    return bool(excites.any() and inhibits.any() and not (excites & inhibits).any())


def balanced_by_row(block: Tensor) -> Tensor:
    """``block`` with each unit's inhibition scaled to cancel its excitation, where it has both."""
    exact = block.cpu().double()
    edges = exact.clone().fill_diagonal_(0)
    factors = edges.clamp(min=0).sum(1, keepdim=True) / -edges.clamp(max=0).sum(1, keepdim=True)
    return _stored_like(block, torch.where((edges < 0) & (factors > 0), exact * factors, exact))


def _stored_like(block: Tensor, exact: Tensor) -> Tensor:
    result = exact.to(block)
    if block.isfinite().all() and not (result.isfinite() & (result.sign() == block.sign())).all():
        raise ValueError(f"balancing takes weights out of range in {block.dtype}; use a wider type")
    return result


def _senders(weight: Tensor) -> int:
    return weight.shape[min(1, weight.ndim - 1)]


def _as_signs(given: Tensor, n: int) -> Tensor:
    """Read the other spellings of Dale's law: the D of W = |W| D, and ``is_excitatory``."""
    if given.shape == (n, n) and given.count_nonzero() == given.diagonal().count_nonzero():
        given = given.diagonal()
    if given.dtype == torch.bool:
        return torch.where(given, 1, -1)
    if given.shape == (n,) and given.min() == 0 and given.max() == 1:
        warn_caller(
            "signs holds only 1 and 0, and 0 leaves a unit's signs as they are; if it means "
            "inhibitory, pass signs > 0, and if not, repeat signs in every row of a matrix"
        )
    return given


def _spread(name: str, given: Tensor, weight: Tensor, block: int) -> Tensor:
    """The signs (−1, 0, 1) of ``given``, in the weight's shape."""
    shapes = [(block, *weight.shape[1:]), tuple(weight.shape)]
    shapes += [(_senders(weight),)] if name == "signs" else []
    if tuple(given.shape) not in shapes:
        allowed = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{name} must have shape {allowed}, got {tuple(given.shape)}")
    pattern = ((given > 0).to(torch.int8) - (given < 0).to(torch.int8)).to(weight.device)
    if pattern.ndim < weight.ndim:
        return pattern.view(-1, *[1] * (weight.ndim - 2)).expand_as(weight)
    return torch.cat([pattern] * (len(weight) // len(pattern)))


def _as_tensor(name: str, value: Any) -> Tensor:
    if not isinstance(value, Tensor):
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
    value = value.detach().to_dense()
    if not value.isfinite().all():
        raise ValueError(f"{name} holds NaN or Inf; use 1, 0 and -1")
    return value
