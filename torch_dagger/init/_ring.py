"""The init that is orthogonal inside a pattern. Not in the paper."""

from typing import Any

import torch

from .._algorithm.cover import Cover
from .._algorithm.ring import RING_BETA, RING_MARGIN, ring_edges
from .._matrix.convert import from_edges, precision_of, to_edges
from .._support import warn_caller
from ._fillable import A_DRAW, fill
from ._gate_blocks import by_block
from ._masks import masked

_HARMLESS_FADING = 0.003


def dagger_ring_(
    tensor: torch.Tensor,
    beta: float = RING_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    margin: float = RING_MARGIN,
    cover: Cover = "long",
) -> torch.Tensor:
    """Turn ``tensor``, in place, into a ring that runs along its own edges: an init for training.

    This is the simple cycle reservoir of Rodan and Tiňo (2011), threaded through a pattern. Every
    sign, every zero and the diagonal are kept. **The magnitudes are not**: the links get about
    1 − margin, and the other edges become tiny, for training to grow. With a zero diagonal and
    β = 0 the result is orthogonal, up to the margin. Where cycles cannot cover every unit, a
    warning says how many they do. Each gate block is treated by itself, nothing is random, and if
    the call fails the tensor is unchanged.

    Args:
        tensor: a recurrent weight, of shape (n, n) or (gates · n, n).
        beta: the tilt. The forward links rise and the closing one falls, so that a pulse grows by
            nearly e^β in one lap. The eigenvalues stay as they are.
        mask: as in :func:`dagger_`. Leave the diagonal out of it for the longest memory.
        signs: as in :func:`dagger_`.
        dynamics: as in :func:`dagger_`.
        margin: the least distance from the stability boundary. Memory lasts about 1 / margin steps.
        cover: ``"long"`` puts every unit it can on a few long rings, and keeps one of them to
            positive links, which a rectifier needs. ``"positive"`` allows no other links.
            ``"pairs"`` makes rings of two units that excite each other, which suits ReLU networks
            that hold or add up values.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_ring_(rnn.weight_hh, mask=1 - torch.eye(128))
        >>> torch.allclose(rnn.weight_hh.T @ rnn.weight_hh, torch.eye(128), atol=1e-3)
        True
    """
    options = dict(locals())
    return fill(options.pop("tensor"), ring_weight, **options)


def ring_weight(
    weight: torch.Tensor,
    beta: float,
    *,
    mask: Any,
    signs: Any,
    dynamics: str,
    margin: float,
    cover: str = "long",
    balance: bool = False,  # A ring sets every magnitude, and has no outlier to balance away.
) -> torch.Tensor:
    """What ``dagger_ring_`` stores in ``weight``."""
    substrate = masked(weight, mask, signs, dynamics)
    if not weight.any():
        raise ValueError(
            "the weight is all zeros, and a ring runs along the edges it finds; draw the weights "
            f"first, with {A_DRAW}"
        )

    def ring(block: torch.Tensor) -> torch.Tensor:
        ringed, _ = ring_edges(to_edges(block), beta, dynamics, margin, cover, precision_of(block))
        return from_edges(ringed, block)

    result = by_block(substrate, ring)
    diagonal = torch.cat([block.diagonal() for block in result.split(weight.shape[1])]).float()
    fading = 2 * diagonal.mean().abs() + diagonal.square().mean()  # at worst, in one step
    if dynamics == "discrete" and fading > _HARMLESS_FADING + margin:
        warn_caller(
            "the diagonal is kept, and beside it the ring is not orthogonal, so signals fade; "
            "leave it out of the mask, or start a module with init='ring' and length="
        )
    return result
