"""The paper's init."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch

from .._algorithm import dagger
from ._cell import Cell, Values
from ._fill import fill
from ._fillable import A_DRAW
from ._gate_blocks import by_block, refuse_gates, rescaled
from ._masks import balanced, masked
from ._options import Options


def dagger_(
    tensor: torch.Tensor,
    beta: float | None = None,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    dynamics: str = "discrete",
    margin: float = 0.03,
    contracting: bool = False,
    budget: float | None = None,
    gain: float | None = None,
    frequencies: tuple[float, float] | None = None,
    ordering: str | Callable[..., Any] = "eades",
    score: str | Callable[..., Any] = "forwardness",
    cycle_penalty: float = 0.1,
    tilt: str | Callable[..., Any] = "exponential",
    refine: str | None = None,
    steps: int | None = None,
    generator: torch.Generator | int | None = None,
    progress: Callable[[str], object] | None = None,
) -> torch.Tensor:
    """Rearrange the magnitudes in ``tensor``, in place, so that it is stable and amplifies inputs.

    Unlike the rest of ``torch.nn.init`` this reads its tensor: the signs, zeros and diagonal in it
    are kept. Each square gate block of a stacked LSTM or GRU weight is treated by itself. If the
    call fails, the tensor is unchanged. For the rest, see :func:`torch_dagger.dagger`.

    Args:
        tensor: a recurrent weight, of shape (n, n) or (gates · n, n).
        beta: how strongly to amplify; 0 keeps the magnitudes up to one factor. It is 2 unless
            ``budget`` or ``gain`` is given.
        mask: the weight becomes zero where this is zero. It has one block's shape or the whole
            tensor's. If it has negative entries, it also prescribes the signs.
        signs: a matrix of signs, or one for each sending unit (Dale's law). 0 keeps a sign as is.
            Booleans say which are excitatory, and a diagonal matrix stands for its diagonal.
        balance: scale the negative edges so that they cancel the positive ones in sum. Without it,
            mostly excitatory signs give one large eigenvalue, which takes the whole margin.
        dynamics: ``"discrete"`` for torch's RNNs, ``"leaky"`` for rate models, or ``"continuous"``.
        margin: under ``"discrete"``, the spectral radius becomes 1 − margin.
        contracting: keep the spectral radius of the magnitudes below 1 too, so that the network
            cannot run away under a rectifier or a lesion. Not for gated cells. Not in the paper.
        generator: for the draws of a refinement; nothing else is random.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_(rnn.weight_hh, beta=2)
    """
    options = Options(
        beta=beta,
        mask=mask,
        signs=signs,
        balance=balance,
        dynamics=dynamics,
        margin=margin,
        contracting=contracting,
        budget=budget,
        gain=gain,
        frequencies=frequencies,
        ordering=ordering,
        score=score,
        cycle_penalty=cycle_penalty,
        tilt=tilt,
        refine=refine,
        steps=steps,
        generator=generator,
        progress=progress,
    )
    return fill(tensor, reweighted, options)


def dagger_init_(
    weight: torch.Tensor,
    mask: Any = None,
    beta: float | None = None,
    *,
    signs: Any = None,
    balance: bool = False,
    dynamics: str = "discrete",
    margin: float = 0.03,
    contracting: bool = False,
    budget: float | None = None,
    gain: float | None = None,
    frequencies: tuple[float, float] | None = None,
    ordering: str | Callable[..., Any] = "eades",
    score: str | Callable[..., Any] = "forwardness",
    cycle_penalty: float = 0.1,
    tilt: str | Callable[..., Any] = "exponential",
    refine: str | None = None,
    steps: int | None = None,
    generator: torch.Generator | int | None = None,
    progress: Callable[[str], object] | None = None,
) -> torch.Tensor:
    """:func:`dagger_`, with the mask second.

    Example:
        >>> weight, mask = torch.nn.RNNCell(16, 128).weight_hh, torch.rand(128, 128) < 0.2
        >>> _ = torch_dagger.dagger_init_(weight, mask, beta=2)
    """
    return dagger_(
        weight,
        beta=beta,
        mask=mask,
        signs=signs,
        balance=balance,
        dynamics=dynamics,
        margin=margin,
        contracting=contracting,
        budget=budget,
        gain=gain,
        frequencies=frequencies,
        ordering=ordering,
        score=score,
        cycle_penalty=cycle_penalty,
        tilt=tilt,
        refine=refine,
        steps=steps,
        generator=generator,
        progress=progress,
    )


def start(cell: Cell, drawn: torch.Tensor, options: Options) -> Values:
    """The recurrent weight alone. The rest of the cell stays as it is."""
    return [(cell.recurrent, reweighted(drawn, options))]


def reweighted(drawn: torch.Tensor, options: Options) -> torch.Tensor:
    """What ``dagger_`` makes of a recurrent weight."""
    if options.balance and options.gain is not None:
        raise ValueError("balancing would change the gain afterwards; give beta, or drop balance")
    if options.balance and options.frequencies is not None:
        raise ValueError("balancing would change the frequencies afterwards; drop balance")
    substrate = checked_substrate(drawn, options)
    # Shrinking comes last, or the rescale after balancing would make up for it with forward edges.
    first = replace(options, contracting=False) if options.balance else options
    result = by_block(substrate, lambda block: dagger(block, **first.for_dagger()).matrix)
    if not options.balance:
        return result
    # Only now, since DAGGER deals the magnitudes out without regard to sign.
    return rescaled(by_block(result, balanced), options)


def checked_substrate(drawn: torch.Tensor, options: Options) -> torch.Tensor:
    """``drawn`` on the mask and with the signs, if that leaves something to rearrange."""
    substrate = masked(drawn, options.mask, options.signs, options.dynamics)
    if options.contracting:
        refuse_gates(drawn)
    if not drawn.isfinite().all():
        raise ValueError(f"the weight holds NaN or Inf; draw it again, with {A_DRAW}")
    if not substrate.any():
        cause, way_out = (
            ("the mask leaves no non-zero weight", "put ones in the mask where the edges are")
            if drawn.any()
            else ("the weight is all zeros", f"draw the weights first, with {A_DRAW}")
        )
        raise ValueError(f"{cause}, and DAGGER rearranges the values it finds; {way_out}")
    return substrate
