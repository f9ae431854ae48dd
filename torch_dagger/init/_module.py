"""An init on every recurrent weight of a model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import nn

from .._algorithm.cover import Cover
from ._discovery import nothing_found, recurrent_weights
from ._fillable import RECOMPUTED, check_weight, has_values
from ._masks import conformed, warn_of_lost_edges
from ._options import InitName, Options
from ._ring_watch import watch_ring
from ._signals import signals
from ._starts import all_or_nothing, check_combination, initial_values
from ._stored_weight import StoredWeight

_Module = TypeVar("_Module", bound=nn.Module)


def dagger_module_(
    module: _Module,
    beta: float | None = None,
    *,
    example: Any = None,
    init: InitName = "dagger",
    length: int | None = None,
    mask: Any = None,
    signs: Any = None,
    balance: bool = False,
    transposed: bool = False,
    dynamics: str | None = None,
    margin: float | None = None,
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
    cover: Cover | None = None,
) -> _Module:
    """Initialise every recurrent weight in ``module``, or, if one fails, none.

    The recurrent weights are those named ``weight_hh``, in every layer and direction. A pruned one
    keeps its pruning mask, and a held one its pattern. For the rest, see :func:`dagger_`.

    Args:
        example: One batch of the inputs that ``module`` is called with: a tensor, an array or a
            ``PackedSequence``. The whole cell is then set up for such signals, and trains under
            a plain ``Adam(model.parameters())``. Its input weights are fitted to the size and the
            correlations of the batch, its gates get time constants from one step to three times
            the batch's length, and under Dale's law each unit's inhibition balances its
            excitation. With the ring, the batch gives the length and the scale of the inputs. It
            is not kept. Not in the paper.
        init: "dagger", "ring" or "path": what :func:`dagger_`, :func:`dagger_ring_` or
            :func:`dagger_path_` would store, each with its own default ``beta`` and ``margin``.
        length: The number of steps over which a signal has to last. With ``example`` it replaces
            the batch's, which a cell or a stream that is cut into pieces needs. With the ring, the
            whole cell then starts as a plain ring: its diagonal is zero, its gates are held open
            or shut, its other biases are zero, and its input weights suit inputs whose norm is
            about 1. Train that with :func:`torch_dagger.parameter_groups`. Not in the paper.
        transposed: True for modules that compute ``h @ W``.
        dynamics: By default a submodule's own ``dynamics`` attribute, or else "discrete".
        cover: As in :func:`dagger_ring_`. With ``length``, a leaky cell's default is "pairs".

    Example:
        >>> gru = torch_dagger.init.dagger_module_(nn.GRU(16, 128, num_layers=2), beta=2)
        >>> batch = torch.randn(100, 32, 16)  # time, examples, channels
        >>> lstm = torch_dagger.init.dagger_module_(nn.LSTM(16, 128), example=batch)
    """
    options = Options(
        init=init,
        beta=beta,
        margin=margin,
        contracting=contracting,
        balance=balance,
        length=length,
        cover=cover,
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
    check_combination(options, example is not None)
    if not isinstance(module, nn.Module):
        raise TypeError(f"expected a module, got a {type(module).__name__}; use dagger_ on tensors")
    weights = recurrent_weights(module, transposed)
    if not weights:
        raise nothing_found(
            module,
            "Call dagger_ on module.get_parameter({name!r}), or on its .T if the module computes "
            "h @ W",
        )
    distinct: dict[int, StoredWeight] = {}  # A weight shared between modules is started once.
    for stored in weights:
        with stored.naming():
            if stored.tensor is None:
                raise ValueError(RECOMPUTED)
            if stored.held and stored.held.margin:
                raise ValueError(
                    "a DaggerRNN keeps this weight contracting, by a proof that new values would "
                    "not fit; call its reset_parameters instead"
                )
        if has_values(stored.tensor):
            distinct.setdefault(id(stored.tensor), stored)
    if not (weights := list(distinct.values())):
        return module
    started = []
    with all_or_nothing() as write:
        # First, as running the example would set to zero what is against a held sign.
        write([(stored, _inside_pattern(stored)) for stored in weights if stored.held])
        for stored, signal in signals(module, weights, example, options.length):
            own = replace(
                options,
                mask=stored.oriented(mask),
                signs=stored.oriented(signs),
                dynamics=dynamics or stored.dynamics,
            )
            with stored.naming():
                check_weight(drawn := stored.read().detach())
                values = initial_values(stored, drawn, own, signal)
                _check_held_signs(stored, values[0][1])
            if not stored.held and stored.pruning is None:  # Those zeros are meant.
                warn_of_lost_edges(drawn, own.mask)
            write(values)
            started.append((stored, signal))
    for stored, signal in started:
        watch_ring(stored, options, signal)
    return module


def _inside_pattern(stored: StoredWeight) -> torch.Tensor:
    weight = stored.tensor.detach()
    inside = conformed(weight, *(part.to(weight) for part in stored.pattern))
    return stored.oriented(stored.pruned(inside))


def _check_held_signs(stored: StoredWeight, weight: torch.Tensor) -> None:
    if stored.held and stored.pattern.excess(stored.oriented(weight)).any():
        raise ValueError(
            "these signs contradict those that are held; call unconstrain_ first, or for a "
            "DaggerRNN wrap its export() with the new signs"
        )
