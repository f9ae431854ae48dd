"""Get batch-first states out of any recurrent module, whatever its layout and the padding."""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import Parameter, signature
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence, pad_sequence

from torch_dagger import DaggerRNN

_NO_CELLS = (
    "a network is given whole sequences and nothing else; put a cell of your own in a module whose "
    "forward(inputs) loops over time and stacks the states"
)
_NO_LENGTHS = (
    "the learner handles padding itself; drop that argument and any packing, and return the states "
    "of all steps"
)


def states_of(
    network: nn.Module, inputs: Tensor, batch_first: bool, every_step: bool = False
) -> Tensor:
    """From inputs shaped (batch, time, ...) to states shaped (batch, time, units).

    Unless ``every_step`` is read, the states may have another number of steps than the inputs.
    """
    if _is_cell(network):
        state, states = None, []
        for step in inputs.unbind(1):
            state = network(step, state)
            states.append(_first(state))
        return torch.stack(states, 1)
    given = inputs if batch_first else inputs.transpose(0, 1)
    found = _first(network(given))
    if not torch.jit.is_tracing():
        _check_states(type(network).__name__, given, found, batch_first, every_step)
    return found if batch_first else found.transpose(0, 1)


def _check_states(
    name: str, given: Tensor, found: Tensor, batch_first: bool, every_step: bool
) -> None:
    batch, time = (0, 1) if batch_first else (1, 0)
    if found.ndim != 3 or found.shape[batch] != given.shape[batch]:
        raise ValueError(
            f"for inputs of shape {tuple(given.shape)}, {name} must return a state for each step, "
            f"shaped {(*given.shape[:2], 'units')}; got {tuple(found.shape)}. If it has only a "
            f"last state, return state.unsqueeze({time})"
        )
    if every_step and found.shape[time] != given.shape[time]:
        raise ValueError(
            f"the objective reads every step, but {name} turns {given.shape[time]} steps into "
            f"{found.shape[time]}, as a stride, pooling or an unpadded convolution does; use "
            "stride=1 and padding='same', or upsample the states to the inputs' length"
        )


def unpadded_states(
    network: nn.Module, inputs: Tensor, lengths: Tensor, batch_first: bool, every_step: bool
) -> tuple[Tensor, Tensor]:
    """The states of a network that must not be shown the padding, and how many each row has."""
    steps = inputs.shape[1]
    if isinstance(_unwrapped(network), nn.RNNBase):
        packed = pack_padded_sequence(inputs, lengths.cpu(), True, enforce_sorted=False)
        return pad_packed_sequence(network(packed)[0], True, total_length=steps)[0], lengths
    each: dict[int, Tensor] = {}
    for length in lengths.unique().tolist():
        rows = (lengths == length).nonzero()[:, 0].tolist()
        states = states_of(network, inputs[rows, :length], batch_first, every_step)
        each.update(zip(rows, states, strict=True))
    in_order = [each[row] for row in range(len(inputs))]
    padded = pad_sequence(in_order, batch_first=True)
    if every_step:
        padded = nn.functional.pad(padded, (0, 0, 0, steps - padded.shape[1]))
    return padded, lengths.new_tensor([len(row) for row in in_order])


def final_states(network: nn.Module, states: Tensor, lengths: Tensor | None) -> Tensor:
    """The states that have seen each whole sequence. A backward pass ends at the first step."""
    if lengths is None:
        last = states[:, -1]
    else:
        last = states[torch.arange(len(states), device=states.device), lengths - 1]
    if not getattr(network, "bidirectional", False):
        return last
    half = states.shape[2] // 2
    return torch.cat([last[:, :half], states[:, 0, half:]], 1)


def check_takes_sequences(network: nn.Module) -> None:
    arguments = _positional_arguments(network)
    if len(arguments) > 1 and arguments[1].default is Parameter.empty and not _is_cell(network):
        needed = arguments[1].name
        advice = _NO_LENGTHS if "len" in needed or "mask" in needed else _NO_CELLS
        raise TypeError(f"{type(network).__name__} needs {needed!r}, but {advice}")


def takes_batch_first(network: nn.Module, inputs: Tensor) -> bool:
    """Tell a module's layout by trial: in the right one, no example affects another."""
    if _is_cell(network):
        return True
    pair = torch.cat([inputs, inputs])
    with _undisturbed(network):
        found = _first(network(pair))
        if found.ndim == 3 and len(found) != len(pair) and found.shape[1] == pair.shape[1]:
            return False  # It strides along the first axis.
        states_of(network, inputs, True)  # So that an error gives the shape of the user's batch.
    if _spreads(network, pair, True, axis=0):
        # A module that draws noise, or keeps its state between calls, seems to mix them in both.
        return _spreads(network, pair, False, axis=0)
    takes_state = len(_positional_arguments(network)) > 1
    if takes_state and inputs.shape[1] > 1 and not _spreads(network, inputs, True, axis=1):
        raise ValueError(
            f"{type(network).__name__} carries nothing from one step to the next, as if it were a "
            f"cell, but {_NO_CELLS}. If it is meant so, pass batch_first="
        )
    return True


def minds_padding(network: nn.Module, inputs: Tensor, batch_first: bool) -> bool:
    """Whether a state depends on later inputs, or the states do not line up with the steps."""
    if isinstance(_unwrapped(network), nn.RNNBase):
        return bool(network.bidirectional)
    with _undisturbed(network):
        keeps_length = states_of(network, inputs, batch_first).shape[1] == inputs.shape[1]
    return not keeps_length or _spreads(network, inputs, batch_first, axis=1, backwards=True)


def _spreads(
    network: nn.Module, inputs: Tensor, batch_first: bool, *, axis: int, backwards: bool = False
) -> bool:
    """Whether other inputs in the first half of ``axis`` change the states in the second half.

    Both calls have one shape and so round alike, which spares a tolerance for each precision.
    """
    source, target = (1, 0) if backwards else (0, 1)
    changed = inputs.clone()
    half = changed.tensor_split(2, axis)[source]
    half.copy_(half == 0)  # Another value everywhere, which is also valid as a token.
    found = []
    for given in inputs, changed:
        with _undisturbed(network):
            found.append(states_of(network, given, batch_first).tensor_split(2, axis)[target])
    return not torch.equal(found[0].nan_to_num(), found[1].nan_to_num())


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Evaluation mode, after which each part gets its own mode back."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        yield
    finally:
        for part, mode in modes:
            part.training = mode


@contextmanager
def _undisturbed(network: nn.Module) -> Iterator[None]:
    """A call that draws no dropout, updates no statistics and leaves the random stream alone."""
    with evaluating(network), torch.no_grad(), torch.random.fork_rng(devices=[]):
        yield


def _positional_arguments(network: nn.Module) -> list[Parameter]:
    try:
        arguments = signature(_unwrapped(network).forward).parameters.values()
    except ValueError:  # A traced module has no signature.
        return []
    return [each for each in arguments if each.kind is Parameter.POSITIONAL_OR_KEYWORD]


def _is_cell(network: nn.Module) -> bool:
    return isinstance(_unwrapped(network), nn.RNNCellBase)


def _unwrapped(network: nn.Module) -> nn.Module:
    return network.module if isinstance(network, DaggerRNN) else network


def _first(returned: Any) -> Tensor:
    return returned if isinstance(returned, Tensor) else returned[0]
