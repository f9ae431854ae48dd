"""Put a cell, an initial matrix, input weights and a pattern together."""

from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import orthogonal

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger.init import align_input_, dagger_module_

from ._elman import ElmanRNN
from ._inits import CHAINS, Init, initial_matrix
from ._nnrnn import NonNormalRNN
from ._recurrence import Activation

Cell = Literal["rnn", "rate", "nnrnn", "orthogonal", "lstm", "gru"]

_GATED = {"lstm": nn.LSTM, "gru": nn.GRU}
_RATE_ACTIVATIONS: dict[str, Any] = {"tanh": "tanh", "relu": "relu", "elu": nn.functional.elu}


@torch.no_grad()
def build_network(
    input_size: int,
    hidden_size: int,
    *,
    cell: Cell,
    init: Init,
    init_options: dict[str, Any],
    activation: Activation,
    align_input: bool,
    input_scale: float,
    pattern: Tensor | None,
    dt: float,
    length: int | None,
    initialize: bool,
) -> nn.Module:
    """A batch-first recurrent module that returns ``(states, last)``."""
    _check_combination(cell, init, init_options, pattern, align_input, length)
    network: Any = _bare_cell(cell, input_size, hidden_size, activation, dt)
    ring: dict[str, Any] = {"init": "ring", "length": length, **init_options}
    if length is not None:
        if not initialize:
            return network if pattern is None else _held(network, **ring)
        if pattern is None:
            return dagger_module_(network, **ring)
        return DaggerRNN(network, mask=pattern.sign(), **ring)
    if cell == "lstm":
        network.bias_hh_l0[hidden_size : 2 * hidden_size] += 1  # start with the forget gate open
    if cell in _GATED:
        return network
    dynamics = "leaky" if cell == "rate" else "discrete"
    if initialize:
        init = "orthogonal" if cell == "orthogonal" else init
        if cell != "nnrnn" or init != "default":
            matrix = initial_matrix(init, hidden_size, pattern, dynamics, init_options)
            (network.load_matrix_ if cell == "nnrnn" else network.weight_hh.copy_)(matrix)
        _fill_input(network, init, align_input, input_scale, dynamics)
    if cell == "orthogonal":
        return orthogonal(network, "weight_hh", orthogonal_map="cayley")
    if pattern is None:
        return network
    return _held(network, **ring) if init == "ring" else DaggerRNN(network, initialize=False)


def _held(network: nn.Module, length: int | None, **ring: Any) -> DaggerRNN:
    """A wrapper that skips the ring now, and makes it anew at a reset."""
    wrapped = DaggerRNN(network, initialize=False, **ring)
    wrapped._initialize, wrapped._length = True, length
    return wrapped


def _fill_input(network: Any, init: Init, align: bool, scale: float, dynamics: str) -> None:
    units, inputs = network.weight_ih.shape
    if align:
        align_input_(network.weight_ih, network.weight_hh, scale, dynamics=dynamics)
    elif init in CHAINS:
        # Inputs beyond the last unit start again at the first, so that none is left unheard.
        network.weight_ih.copy_(scale * torch.eye(units)[:, torch.arange(inputs) % units])
    else:
        network.weight_ih.normal_(std=scale / units**0.5)


def _check_combination(
    cell: Cell,
    init: Init,
    options: dict[str, Any],
    pattern: Tensor | None,
    align_input: bool,
    length: int | None,
) -> None:
    if cell not in get_args(Cell):
        raise ValueError(f"cell must be one of {get_args(Cell)}, got {cell!r}")
    if length is not None:
        if init != "ring" or align_input or cell in ("nnrnn", "orthogonal"):
            raise ValueError(
                "length needs init='ring', no align_input, and a cell of 'rnn', 'rate', 'lstm' or "
                "'gru'"
            )
        return
    if cell in _GATED and (pattern is not None or init == "ring"):
        raise ValueError(
            f"cell={cell!r} takes a pattern or a ring only with init='ring' and length"
        )
    if pattern is not None and cell not in ("rnn", "rate"):
        raise ValueError(f"cell={cell!r} cannot keep a pattern; drop density, or use 'rnn'")
    if cell in (*_GATED, "orthogonal") and (init != "default" or options or align_input):
        raise ValueError(f"cell={cell!r} has its own init; drop init, init_options and align_input")
    if init == "default" and options:
        raise ValueError(f"init='default' takes no init_options, got {options}; choose an init")


def _bare_cell(
    cell: Cell, input_size: int, hidden_size: int, activation: Activation, dt: float
) -> nn.Module:
    if cell in _GATED:
        return _GATED[cell](input_size, hidden_size, batch_first=True)
    if cell != "rate":
        kind = NonNormalRNN if cell == "nnrnn" else ElmanRNN
        return kind(input_size, hidden_size, activation=activation)
    if activation not in _RATE_ACTIVATIONS:
        raise ValueError(
            f"cell='rate' needs an activation from {list(_RATE_ACTIVATIONS)}, got {activation!r}"
        )
    function = _RATE_ACTIVATIONS[activation]
    return RateRNN(input_size, hidden_size, dt=dt, activation=function, batch_first=True)
