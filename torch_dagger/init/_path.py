"""The init that makes a delay line. Not in the paper."""

from typing import Any

import torch

from .._algorithm.path import find_path, path_options, warn_if_too_weak
from .._matrix import to_edges
from .._support import non_negative
from ._fillable import fill
from ._gate_blocks import by_block, reweighted
from ._masks import masked

PATH_BETA = 5.5


def dagger_path_(
    tensor: torch.Tensor,
    beta: float = PATH_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    dynamics: str = "discrete",
    margin: float = 0.03,
) -> torch.Tensor:
    """Turn ``tensor``, in place, into a delay line that runs along its own edges.

    The links of a long path all get e^β times the mean of the largest magnitudes, and the other
    edges share the remaining magnitudes in their old order. The rescale, and what is kept, are as
    in :func:`dagger_`, whose arguments these are. A path through n units holds about n steps.
    Its links weaken as n grows, and a warning says when they are too weak for that;
    :func:`dagger_ring_` has no such limit.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_path_(rnn.weight_hh)
    """
    beta = non_negative("beta", beta)
    options = dict(locals())
    return fill(options.pop("tensor"), delay_line, **options)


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

    return by_block(masked(weight, mask, signs, dynamics, balance), line)
