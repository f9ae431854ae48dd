"""The init that makes a delay line. Not in the paper."""

from dataclasses import replace
from typing import Any

import torch

from .._algorithm.path import find_path, path_options, warn_if_too_weak
from .._matrix import to_edges
from ._cell import Cell, Values
from ._fill import fill
from ._gate_blocks import by_block, refuse_gates
from ._masks import masked
from ._options import PATH_BETA, Options
from ._paper import reweighted


def dagger_path_(
    tensor: torch.Tensor,
    beta: float = PATH_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    dynamics: str = "discrete",
    margin: float = 0.03,
    contracting: bool = False,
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
    options = Options("path", beta, margin, dynamics, mask, signs, balance, contracting)
    return fill(tensor, _delay_line, options)


def start(cell: Cell, drawn: torch.Tensor, options: Options) -> Values:
    """The recurrent weight alone. The rest of the cell stays as it is."""
    return [(cell.recurrent, _delay_line(drawn, options))]


def _delay_line(drawn: torch.Tensor, options: Options) -> torch.Tensor:
    on_a_block = replace(options, init="dagger", mask=None, signs=None, balance=False)

    def line(block: torch.Tensor) -> torch.Tensor:
        order, links = find_path(to_edges(block).adjacency())
        along_path = replace(on_a_block, **path_options(order, links))
        result = reweighted(block, along_path)
        warn_if_too_weak(to_edges(result), order, options.dynamics)
        return result

    substrate = masked(drawn, options.mask, options.signs, options.dynamics, options.balance)
    if options.contracting:
        refuse_gates(drawn)
    return by_block(substrate, line)
