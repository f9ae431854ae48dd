"""The networks of ``SequenceModel``: a cell, its recurrent matrix, its inputs and its pattern."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import orthogonal

from torch_dagger import DaggerRNN, RateRNN, dagger_init_
from torch_dagger.init import align_input_, dagger_module_, dagger_path_, dagger_ring_

from ._elman import ElmanRNN
from ._inits import CHAINS, at_radius, initial_matrix
from ._nnrnn import NonNormalRNN
from ._recurrence import Activation

Cell = Literal["rnn", "rate", "nnrnn", "orthogonal", "lstm", "gru"]
Init = Literal[
    "default",
    "identity",
    "orthogonal",
    "random",
    "chain",
    "feedback-chain",
    "chrono",
    "dagger",
    "dagger-path",
    "ring",
    "colei",
    "song",
    "pattern",
]

DEFAULT_INPUT_SCALE = 0.9
_GATED = {"lstm": nn.LSTM, "gru": nn.GRU}
_GATED_INITS = ("default", "orthogonal", "chrono", "dagger", "ring")
#: The library's own inits, with the name that ``DaggerRNN`` has for each.
_OURS: dict[str, Any] = {"dagger": "dagger", "dagger-path": "path", "ring": "ring"}
_RATE_ACTIVATIONS: dict[str, Any] = {"tanh": "tanh", "relu": "relu", "elu": nn.functional.elu}


@dataclass(frozen=True)
class Recipe:
    """The arguments of ``SequenceModel`` that decide its network."""

    input_size: int
    hidden_size: int
    cell: Cell
    init: Init
    options: dict[str, Any]
    activation: Activation
    align_input: bool
    input_scale: float
    pattern: Tensor | None
    dt: float
    length: int | None
    example: Any

    @property
    def dynamics(self) -> str:
        return "leaky" if self.cell == "rate" else "discrete"

    @property
    def is_whole_ring(self) -> bool:
        return self.init == "ring" and self.length is not None


@torch.no_grad()
def build_network(recipe: Recipe, *, initialize: bool) -> nn.Module:
    """A batch-first module. Without ``initialize`` it only has the shape to load a checkpoint."""
    _check_combination(recipe)
    if initialize:  # A checkpoint keeps the length, and not the example that went with it.
        _check_length_and_example(recipe)
    network = _bare_cell(recipe)
    try:
        network = _initialized(network, recipe) if initialize else _blank(network, recipe)
    except TypeError as error:
        raise ValueError(f"init_options do not suit init={recipe.init!r}: {error}") from error
    if recipe.cell == "orthogonal":
        return orthogonal(network, "weight_hh", orthogonal_map="cayley")
    return network


def _initialized(cell: Any, recipe: Recipe) -> nn.Module:
    if recipe.is_whole_ring:
        return _with_our_init(cell, recipe, length=recipe.length, **recipe.options)
    if recipe.cell in _GATED and recipe.example is None:
        _set_gate_biases(cell, recipe)
    if recipe.init not in _OURS:
        _fill_rival(cell, recipe)
        _fill_input(cell, recipe)
        return cell if recipe.pattern is None else DaggerRNN(cell, initialize=False)
    options = dict(recipe.options)
    radius = options.pop("radius", None)
    if recipe.example is not None:
        options |= {"example": recipe.example, "length": recipe.length}
    network = _with_our_init(cell, recipe, **options)
    _fill_input(cell, recipe)  # Before the radius, as only a stable matrix can be aligned with.
    if radius is not None:
        blocks = _recurrent(cell).split(recipe.hidden_size)
        _store(cell, torch.cat([at_radius(block, radius) for block in blocks]))
    return network


def _with_our_init(cell: Any, recipe: Recipe, **options: Any) -> nn.Module:
    init, n = _OURS[recipe.init], recipe.hidden_size
    is_whole_cell = recipe.is_whole_ring or recipe.cell in _GATED or "example" in options
    if recipe.pattern is not None:
        signs = recipe.pattern.sign()
        if not is_whole_cell:  # Torch's draw, whatever the cell's own.
            _store(cell, initial_matrix("default", n, None, {}))
        if init == "dagger" and not {"gain", "frequencies", "example"} & options.keys():
            options.setdefault("balance", bool(signs.min() < 0 < signs.max()))
        return DaggerRNN(cell, init=init, mask=signs, **options)
    if is_whole_cell:
        return dagger_module_(cell, init=init, **options)
    options.setdefault("dynamics", recipe.dynamics)
    matrix = initial_matrix("default", n, None, {})
    if init == "ring":
        dagger_ring_(matrix, mask=1 - torch.eye(n), **options)
    else:
        (dagger_init_ if init == "dagger" else dagger_path_)(matrix, **options)
    _store(cell, matrix)
    return cell


def _blank(cell: nn.Module, recipe: Recipe) -> nn.Module:
    if recipe.pattern is None:
        return cell
    if recipe.init != "ring":
        return DaggerRNN(cell, initialize=False)
    # A ring on neighbours costs nothing, and lets a later reset make one on the loaded pattern.
    forward = torch.eye(recipe.hidden_size).roll(1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"length": recipe.length, **recipe.options}
        options.pop("radius", None)
        return DaggerRNN(cell, init="ring", mask=forward + forward.T, **options)


def _fill_rival(cell: Any, recipe: Recipe) -> None:
    init = {"orthogonal": "orthogonal"}.get(recipe.cell, recipe.init)
    if recipe.cell == "nnrnn" and init == "default":
        return _set_moduli(cell, **recipe.options)
    if init in ("default", "chrono") and recipe.cell in _GATED and recipe.pattern is None:
        return None
    init, n = "default" if init == "chrono" else init, recipe.hidden_size
    gates = range(len(_recurrent(cell)) // n)
    blocks = [initial_matrix(init, n, recipe.pattern, recipe.options) for _ in gates]
    return _store(cell, torch.cat(blocks))


def _set_moduli(cell: NonNormalRNN, *, radius: float = 1.0) -> None:
    cell.moduli.fill_(radius)


def _set_gate_biases(cell: Any, recipe: Recipe) -> None:
    """The second block is an LSTM's forget gate, and a GRU's update gate."""
    n = recipe.hidden_size
    if recipe.init == "chrono" and recipe.length:  # Tallec and Ollivier (2018)
        keep = torch.empty(n).uniform_(1, max(recipe.length - 1, 1)).log()
        cell.bias_hh_l0.zero_()
        cell.bias_ih_l0.zero_()[n : 2 * n] = keep
        if recipe.cell == "lstm":
            cell.bias_ih_l0[:n] = -keep
    elif recipe.cell == "lstm":
        cell.bias_hh_l0[n : 2 * n] += 1


def _fill_input(cell: Any, recipe: Recipe) -> None:
    weight = cell.weight_ih_l0 if recipe.cell in _GATED else cell.weight_ih
    (units, inputs), scale = weight.shape, recipe.input_scale
    if recipe.align_input:
        align_input_(weight, _recurrent(cell), scale, dynamics=recipe.dynamics)
    elif recipe.cell in _GATED or recipe.example is not None:
        weight *= scale / DEFAULT_INPUT_SCALE
    elif recipe.init in CHAINS:
        # Inputs beyond the last unit start again at the first, so that none is left unheard.
        weight.copy_(scale * torch.eye(units)[:, torch.arange(inputs) % units])
    else:
        weight.normal_(std=scale / units**0.5)


def _recurrent(cell: Any) -> Tensor:
    return getattr(cell, "weight_hh_l0" if isinstance(cell, nn.RNNBase) else "weight_hh")


def _store(cell: nn.Module, matrix: Tensor) -> None:
    if isinstance(cell, NonNormalRNN):
        cell.load_matrix_(matrix)
    else:
        _recurrent(cell).copy_(matrix)


def _check_combination(recipe: Recipe) -> None:
    cell, init, is_gated = recipe.cell, recipe.init, recipe.cell in _GATED
    if cell not in get_args(Cell):
        raise ValueError(f"cell must be one of {get_args(Cell)}, got {cell!r}")
    if init not in (inits := _GATED_INITS if is_gated else get_args(Init)):
        raise ValueError(f"with cell={cell!r}, init must be one of {inits}, got {init!r}")
    if init == "chrono" and not is_gated:
        raise ValueError("init='chrono' sets the biases of gates; use cell='lstm' or 'gru'")
    if recipe.is_whole_ring and (recipe.align_input or cell in ("nnrnn", "orthogonal")):
        raise ValueError(
            "init='ring' with length needs no align_input, and a cell of 'rnn', 'rate', 'lstm' or "
            "'gru'"
        )
    if recipe.is_whole_ring and recipe.input_scale != DEFAULT_INPUT_SCALE:
        warnings.warn("the ring with length scales its own inputs; drop input_scale", stacklevel=2)
    if recipe.pattern is not None and cell in ("nnrnn", "orthogonal"):
        raise ValueError(f"cell={cell!r} cannot keep a pattern; drop density, or use 'rnn'")
    if cell == "orthogonal" and (init != "default" or recipe.options or recipe.align_input):
        raise ValueError(f"cell={cell!r} has its own init; drop init, init_options and align_input")
    if init in ("default", "chrono") and recipe.options and cell != "nnrnn":
        raise ValueError(f"init={init!r} takes no init_options, got {recipe.options}")


def _check_length_and_example(recipe: Recipe) -> None:
    cell, init = recipe.cell, recipe.init
    if recipe.example is not None:
        if init != "dagger" or cell == "nnrnn" or recipe.align_input:
            raise ValueError(
                "example needs init='dagger', no align_input, and a cell other than 'nnrnn'"
            )
    elif recipe.length is not None and init not in ("ring", "chrono"):
        raise ValueError(
            "length needs init='ring' or init='chrono', or an example. A checkpoint keeps none, so "
            "to load one with strict=False, pass example= again"
        )
    elif recipe.length is None and cell in _GATED and init in ("ring", "chrono"):
        raise ValueError(f"in cell={cell!r}, init={init!r} needs length, the steps to remember for")


def _bare_cell(recipe: Recipe) -> nn.Module:
    sizes, activation = (recipe.input_size, recipe.hidden_size), recipe.activation
    if recipe.cell in _GATED:
        return _GATED[recipe.cell](*sizes, batch_first=True)
    if recipe.cell != "rate":
        kind = NonNormalRNN if recipe.cell == "nnrnn" else ElmanRNN
        return kind(*sizes, activation=activation)
    if activation not in _RATE_ACTIVATIONS:
        raise ValueError(
            f"cell='rate' needs an activation from {list(_RATE_ACTIVATIONS)}, got {activation!r}"
        )
    return RateRNN(*sizes, dt=recipe.dt, activation=_RATE_ACTIVATIONS[activation], batch_first=True)
