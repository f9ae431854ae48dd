"""DAGGER's result for a torch weight, which may stack several square gate blocks."""

from collections.abc import Callable
from typing import Any

import torch

from .._algorithm.pipeline import dagger, rescale_only
from ._fillable import A_DRAW, check_weight
from ._masks import balanced, masked


def reweighted(
    weight: torch.Tensor,
    beta: float | None,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    dynamics: str = "discrete",
    margin: float = 0.03,
    **options: Any,
) -> torch.Tensor:
    """What ``dagger_`` stores in ``weight``."""
    if balance and options.get("gain") is not None:
        raise ValueError("balancing would change the gain afterwards; give beta, or drop balance")
    if balance and options.get("frequencies") is not None:
        raise ValueError("balancing would change the frequencies afterwards; drop balance")
    substrate = masked(weight, mask, signs, dynamics)
    if not weight.isfinite().all():
        raise ValueError(f"the weight holds NaN or Inf; draw it again, with {A_DRAW}")
    if not substrate.any():
        cause, way_out = (
            ("the mask leaves no non-zero weight", "put ones in the mask where the edges are")
            if weight.any()
            else ("the weight is all zeros", f"draw the weights first, with {A_DRAW}")
        )
        raise ValueError(f"{cause}, and DAGGER rearranges the values it finds; {way_out}")
    result = by_block(
        substrate,
        lambda block: dagger(block, beta, dynamics=dynamics, margin=margin, **options).matrix,
    )
    if not balance:
        return result
    # Only now, since DAGGER deals the magnitudes out without regard to sign.
    return rescaled(by_block(result, balanced), dynamics=dynamics, margin=margin)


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
