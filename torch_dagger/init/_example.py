"""Start a whole cell from an example of its input, for learning real signals. Not in the paper.

Each unit of a gated cell gets a time constant τ, spread evenly on a log scale between one step and
the signal's length, so that every octave of time has as many units. A gate with the bias log τ
keeps τ / (1 + τ) of the state at each step. Setting gates by a time constant is the chrono init of
Tallec and Ollivier (2018), and the log scale is usual in state-space models.

The input weights are drawn so that each unit's input has a variance of 1, where a tanh or a sigmoid
begins to bend. The block that feeds the state back is the paper's DAGGER.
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


def start(cell: Cell, drawn: Tensor, options: Options) -> Values:
    """The recurrent weight, the input weights and the biases."""
    assert cell.signal
    _say_what_is_left(cell)
    values = [(cell.recurrent, _recurrent_weight(cell, drawn, options))]
    if cell.input:
        feed = torch.randn(cell.input.read().shape, device="cpu") / cell.signal.size
        values.append((cell.input, feed.to(cell.input.tensor)))
    if cell.gates:
        values += cell.bias_values(_gate_biases(cell, drawn.shape[1]).to(drawn))
    return values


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
    block = balanced_by_row(reweighted(block, replace(options, balance=False)))
    return rescaled(block, options)


def _gate_biases(cell: Cell, units: int) -> Tensor:
    assert cell.gates and cell.signal
    biases = torch.zeros(len(cell.gates), units, device="cpu")
    if cell.is_gated:
        # The second block keeps the state: it is an LSTM's forget gate, and a GRU's update gate.
        biases[1].uniform_(0, math.log(cell.signal.length))
    if len(cell.gates) == 4:  # An LSTM's input gate lets in as much as is forgotten.
        biases[0] = -biases[1]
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
