"""DAGGER's result for a torch weight, which may stack several square gate blocks."""

from collections.abc import Callable
from typing import Any

import torch

from .._algorithm.path import find_path, path_options, warn_if_too_weak
from .._algorithm.pipeline import dagger, rescale_only
from .._matrix import to_edges
from .constraints import balanced, check_weight, constrain

# Small at any size, so that the diagonal, which DAGGER keeps, leaves room for the margin.
A_DRAW = "torch.nn.init.normal_(weight, std=0.01)"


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
    substrate = constrain(weight, mask, signs, dynamics)
    if not weight.isfinite().all():
        raise ValueError(f"the weight holds NaN or Inf; draw it again, with {A_DRAW}")
    if not substrate.any():
        cause, way_out = (
            ("the mask leaves no non-zero weight", "put ones in the mask where the edges are")
            if weight.any()
            else ("the weight is all zeros", f"draw the weights first, with {A_DRAW}")
        )
        raise ValueError(f"{cause}, and DAGGER rearranges the values it finds; {way_out}")
    result = _by_block(
        substrate,
        lambda block: dagger(block, beta, dynamics=dynamics, margin=margin, **options).matrix,
    )
    if not balance:
        return result
    # Only now, since DAGGER deals the magnitudes out without regard to sign.
    return rescaled(_by_block(result, balanced), dynamics=dynamics, margin=margin)


def delay_line(
    weight: torch.Tensor,
    beta: float,
    *,
    mask: Any,
    signs: Any,
    dynamics: str,
    margin: float,
    balance: bool = False,
) -> torch.Tensor:
    """What ``dagger_path_`` stores in ``weight``."""

    def line(block: torch.Tensor) -> torch.Tensor:
        order, links = find_path(to_edges(block).adjacency())
        options = path_options(order, links)
        result = reweighted(block, beta, dynamics=dynamics, margin=margin, **options)
        warn_if_too_weak(to_edges(result), order, dynamics)
        return result

    return _by_block(constrain(weight, mask, signs, dynamics, balance), line)


def rescaled(
    weight: torch.Tensor, *, dynamics: str = "discrete", margin: float = 0.03
) -> torch.Tensor:
    """``weight`` with each block brought to the margin and nothing rearranged."""
    check_weight(weight)
    return _by_block(
        weight, lambda block: rescale_only(block, dynamics=dynamics, margin=margin).matrix
    )


def _by_block(
    weight: torch.Tensor, transform: Callable[[torch.Tensor], torch.Tensor]
) -> torch.Tensor:
    return torch.cat([transform(block) for block in weight.detach().split(weight.shape[1])])
