"""The paper's algorithm on one weight."""

from typing import Any

import torch

from .._algorithm.pipeline import DEFAULT_BETA
from .._nn.constraints import check_weight
from .._nn.gate_blocks import reweighted
from ._fillable import check_plain, has_values


def dagger_(
    tensor: torch.Tensor,
    beta: float | None = DEFAULT_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    margin: float = 0.03,
    generator: torch.Generator | None = None,
    **options: Any,
) -> torch.Tensor:
    """Rearrange the magnitudes in ``tensor``, in place, so that it is stable and amplifies inputs.

    Unlike the rest of ``torch.nn.init`` this reads its tensor: the signs, zeros and diagonal in it
    are kept. Each square gate block of a stacked LSTM or GRU weight is treated by itself. If the
    call fails, the tensor is unchanged.

    Args:
        tensor: a recurrent weight, of shape (n, n) or (gates · n, n).
        beta: how strongly to amplify; 0 keeps the magnitudes up to one factor.
        mask: the weight becomes zero where this is zero. It has one block's shape or the whole
            tensor's. If it has negative entries, it also prescribes the signs.
        signs: a matrix of signs, or one for each sending unit (Dale's law). 0 keeps a sign as is.
        dynamics: ``"discrete"`` for torch's RNNs, ``"leaky"`` for rate models, or ``"continuous"``.
        margin: under ``"discrete"``, the spectral radius becomes 1 − margin.
        generator: for the draws of a refinement; nothing else is random.
        options: those of :func:`torch_dagger.dagger`.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_(rnn.weight_hh, beta=2)
    """
    if has_values(tensor):
        check_weight(tensor)
        check_plain(tensor)
        options |= {"dynamics": dynamics, "margin": margin, "generator": generator}
        result = reweighted(tensor, beta, mask=mask, signs=signs, **options)
        with torch.no_grad():
            tensor.copy_(result)
    return tensor


def dagger_init_(
    weight: torch.Tensor, mask: Any = None, beta: float | None = DEFAULT_BETA, **options: Any
) -> torch.Tensor:
    """:func:`dagger_`, with the mask second."""
    return dagger_(weight, beta, mask=mask, **options)
