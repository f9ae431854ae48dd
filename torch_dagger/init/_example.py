"""Start a whole cell from an example of its input, for learning real signals. Not in the paper.

Each unit of a gated cell gets a time constant τ, spread evenly on a log scale from one step to a
few times the signal's length, so that every octave of time has as many units. A gate with the bias
log τ keeps τ / (1 + τ) of the state at each step. Setting gates by a time constant is the chrono
init of Tallec and Ollivier (2018), and the log scale is usual in state-space models.

The input weights are drawn so that each unit's input has a variance of 1, where a tanh or a sigmoid
begins to bend. They whiten correlated channels, or every unit would see only what those share. With
few channels all units see nearly the same thing in any case. So some are made steeper, and bend at
another place in the input's range, after Nguyen and Widrow (1990). The block that feeds the state
back is the paper's DAGGER.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from .._support import warn_caller
from ._cell import Cell, Values
from ._gate_blocks import rescaled
from ._masks import balanced_by_row, obeys_dales_law
from ._options import Options
from ._paper import checked_substrate, reweighted

_SLOWEST = 3.0  # in lengths; such a unit still has 70% of the first step at the last
_STEEPEST = 5.0  # for one channel; C channels share the units, and get the Cth root of this
_UNGATED_DRIVE = 0.2  # With no gate in its way, the input is amplified until it saturates a tanh.
_OUTPUT_GATE_BIAS = 1.0  # A half-shut gate would halve both the output and the feedback.


def start(cell: Cell, drawn: Tensor, options: Options) -> Values:
    """The recurrent weight, the input weights and the biases."""
    assert cell.signal
    _say_what_is_left(cell)
    values = [(cell.recurrent, _recurrent_weight(cell, drawn, options))]
    if not cell.input:
        return values
    rows, channels = cell.input.read().shape
    # On the CPU, so that one seed gives the same network on every device.
    with torch.device("cpu"):
        feed, biases = torch.randn(rows, channels) / cell.signal.size, torch.zeros(rows)
        if cell.signal.whitening is not None:
            feed = feed @ cell.signal.whitening.to(feed)
        if not cell.is_gated:
            feed *= _UNGATED_DRIVE
        else:
            slopes = _STEEPEST ** (torch.rand(rows) / channels)
            feed, biases = feed * slopes[:, None], _gated_biases(cell, slopes)
    return [*values, (cell.input, feed.to(drawn)), *cell.bias_values(biases.to(drawn))]


def _recurrent_weight(cell: Cell, drawn: Tensor, options: Options) -> Tensor:
    blocks = checked_substrate(drawn, options).split(drawn.shape[1])
    roles = cell.gates or (0,) * len(blocks)
    return torch.cat([_block(*each, options) for each in zip(blocks, roles, strict=True)])


def _block(block: Tensor, is_gate: int, options: Options) -> Tensor:
    # Under Dale's law the excitation adds up, and would saturate every unit at once.
    balances = options.balance or obeys_dales_law(block)
    if is_gate:
        return balanced_by_row(block) if balances else block
    options = replace(options, mask=None, signs=None)
    if not balances or options.gain is not None or options.frequencies is not None:
        return reweighted(block, options)  # Balancing would move the gain or the frequencies.
    block = balanced_by_row(reweighted(block, replace(options, balance=False, contracting=False)))
    return rescaled(block, options)


def _gated_biases(cell: Cell, slopes: Tensor) -> Tensor:
    """Torch's blocks are an LSTM's input, forget, candidate, output; a GRU's reset, update, new."""
    assert cell.gates and cell.signal
    slopes = slopes.view(len(cell.gates), -1)
    biases = torch.zeros_like(slopes)
    biases[1].uniform_(0, math.log(_SLOWEST * cell.signal.length))
    biases[2] = (slopes[2] - 1) * torch.randn_like(slopes[2])
    if len(cell.gates) == 4:  # An LSTM's input gate lets in as much as is forgotten.
        biases[0], biases[3] = -biases[1], _OUTPUT_GATE_BIAS
    return biases.flatten()


def _say_what_is_left(cell: Cell) -> None:
    module = type(cell.recurrent.owner).__name__
    if not cell.input:
        warn_caller(
            f"{cell.recurrent.path} is started, but in a {module} we cannot recognise "
            f"{cell.unknown()}, so the example sets nothing there; name the input weights "
            "weight_ih beside weight_hh, or use one of torch's cells"
        )
    elif cell.is_gated and not cell.biases:
        warn_caller(
            f"without biases a {module}'s gates cannot be given time constants; use bias=True"
        )
