"""Get batch-first states out of any recurrent module, whatever its layout and the padding."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence, pad_sequence

from torch_dagger import DaggerRNN


def states_of(network: nn.Module, inputs: Tensor, batch_first: bool) -> Tensor:
    """From inputs shaped (batch, time, ...) to states shaped (batch, time, units)."""
    if isinstance(_unwrapped(network), nn.RNNCellBase):
        state, states = None, []
        for step in inputs.unbind(1):
            state = network(step, state)
            states.append(_first(state))
        return torch.stack(states, 1)
    given = inputs if batch_first else inputs.transpose(0, 1)
    found = _first(network(given))
    if not torch.jit.is_tracing() and (found.ndim != 3 or found.shape[:2] != given.shape[:2]):
        raise ValueError(
            f"for inputs of shape {tuple(given.shape)}, {type(network).__name__} must return a "
            f"state for each step, shaped {(*given.shape[:2], 'units')}; got {tuple(found.shape)}"
        )
    return found if batch_first else found.transpose(0, 1)


def unpadded_states(
    network: nn.Module, inputs: Tensor, lengths: Tensor, batch_first: bool
) -> Tensor:
    """The states of a network that looks ahead, which must not be shown the padding."""
    steps = inputs.shape[1]
    if isinstance(_unwrapped(network), nn.RNNBase):
        packed = pack_padded_sequence(inputs, lengths.cpu(), True, enforce_sorted=False)
        return pad_packed_sequence(network(packed)[0], True, total_length=steps)[0]
    each: dict[int, Tensor] = {}
    for length in lengths.unique().tolist():
        rows = (lengths == length).nonzero()[:, 0].tolist()
        states = states_of(network, inputs[rows, :length], batch_first)
        each.update(zip(rows, states, strict=True))
    padded = pad_sequence([each[row] for row in range(len(inputs))], batch_first=True)
    return nn.functional.pad(padded, (0, 0, 0, steps - padded.shape[1]))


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


def takes_batch_first(network: nn.Module, inputs: Tensor) -> bool:
    """Tell a module's layout by trial: in the right one, two copies of a batch get equal states."""

    def keeps_copies_apart(batch_first: bool) -> bool:
        with _undisturbed(network):
            states = states_of(network, torch.cat([inputs, inputs]), batch_first)
        return _close(*states.chunk(2))

    # A module that draws noise passes in neither.
    return keeps_copies_apart(True) or not keeps_copies_apart(False)


def looks_ahead(network: nn.Module, inputs: Tensor, batch_first: bool) -> bool:
    """Whether a state depends on later inputs, and so would depend on padding."""
    if isinstance(_unwrapped(network), nn.RNNBase):
        return bool(network.bidirectional)
    half = max(inputs.shape[1] // 2, 1)
    with _undisturbed(network):
        whole = states_of(network, inputs, batch_first)
    with _undisturbed(network):
        return not _close(whole[:, :half], states_of(network, inputs[:, :half], batch_first))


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


def _close(first: Tensor, second: Tensor) -> bool:
    tolerance = 100 * torch.finfo(first.dtype).eps * first.abs().max()
    return not ((first - second).abs() > tolerance).any()


def _unwrapped(network: nn.Module) -> nn.Module:
    return network.module if isinstance(network, DaggerRNN) else network


def _first(returned: Any) -> Tensor:
    return returned if isinstance(returned, Tensor) else returned[0]
