"""Run an example through a model, to see what each recurrent layer receives."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence, pack_padded_sequence

from .._support import warn_caller
from ._cell import Cell, Signal
from ._stored_weight import StoredWeight

Batch = Tensor | PackedSequence

# Adam moves each input weight by about its learning rate, whatever the units of the input, so no
# scale of the weights makes up for inputs that are further than this from standard.
_LARGEST_CHANNEL, _LARGEST_OFFSET, _SMALLEST_SIZE = 5.0, 3.0, 0.1
_NOISE_FLOOR = 0.1  # of a channel's power; what is much weaker than this is not worth raising
_MOST_WHITENED = 1024  # channels; the cost grows as their cube


def signals(
    model: nn.Module, weights: list[StoredWeight], example: Any, length: int | None
) -> Iterator[tuple[StoredWeight, Signal | None]]:
    """Each weight with its signal, in the order that the example reaches them.

    The caller starts each weight before it asks for the next, which is measured on the result.
    """
    if example is None:
        yield from ((stored, None) for stored in weights)
        return
    example = _as_batch(example, weights[0].tensor)
    waiting: dict[nn.Module, list[StoredWeight]] = {}
    for stored in weights:
        if Cell.around(stored).input:
            waiting.setdefault(stored.owner, []).append(stored)
        else:  # There is nothing to scale.
            yield stored, Signal(1.0, length or 1)
    is_first = True
    while waiting:
        owner, calls = (model, [example]) if model in waiting else _trace(model, waiting, example)
        steps = length or _steps(owner, calls)
        calls = [_without_padding(owner, call) for call in calls]
        rows = _rows(calls, waiting[owner][0])
        if is_first:
            warn_of_raw_units(rows)
        is_first, depth = False, 0
        for stored in sorted(waiting.pop(owner), key=_layer):
            while depth < _layer(stored):
                calls, depth = [_output(owner, depth, call) for call in calls], depth + 1
                rows = _rows(calls, stored)
            yield stored, Signal(_size(rows), steps, _whitening(rows))


def warn_of_raw_units(rows: Tensor) -> None:
    """``rows`` has the input of one step in each row."""
    largest = float(rows.square().mean(0).max().sqrt())
    offset, spread = float(rows.mean(0).norm()), float(rows.std(0, correction=0).norm())
    # Symbols that are mostly one blank have a large mean too, but the others stand clear of it.
    stays_near_mean = (rows - rows.mean(0)).norm(dim=1).max() < offset
    if largest > _LARGEST_CHANNEL:
        finding = f"a channel of the inputs has a root mean square of {largest:.3g}"
    elif stays_near_mean and offset > _LARGEST_OFFSET * spread > 0:
        finding = f"the inputs' mean is {offset / spread:.3g} times their spread"
    elif 0 < _size(rows) < _SMALLEST_SIZE:
        finding = f"the inputs have a root mean square of only {_size(rows):.3g}"
    else:
        return
    warn_caller(
        f"{finding}, and the network will learn badly from them. Standardise each channel first, "
        "with the training set's figures: x = (x - x.mean((0, 1))) / x.std((0, 1))"
    )


def takes_sequences(owner: nn.Module) -> bool:
    """False for a cell, which is called once for each step."""
    return not isinstance(owner, nn.RNNCellBase) and hasattr(owner, "batch_first")


def _as_batch(example: Any, weight: Any) -> Batch:
    if isinstance(example, np.ndarray):
        example = torch.from_numpy(example.copy())
    if not isinstance(example, Batch):
        raise TypeError(
            f"example must be one batch of inputs without its targets: a tensor, an array or a "
            f"PackedSequence; got a {type(example).__name__}. From a loader, take "
            "next(iter(loader))[0]"
        )
    if weight.is_meta or example.data.is_meta:
        raise ValueError("example needs values to run on; leave the meta device first")
    if not example.data.numel():
        raise ValueError("example is empty; pass a batch of inputs from the training set")
    if not example.data.isfinite().all():
        raise ValueError(
            "example holds NaN or Inf; fill in or drop the missing values, and pass sequences of "
            "unequal length as a PackedSequence"
        )
    # Integers may be tokens for an embedding.
    return example.to(weight) if example.data.is_floating_point() else example.to(weight.device)


@torch.no_grad()
def _trace(model: nn.Module, owners: Any, example: Batch) -> tuple[nn.Module, list[Batch]]:
    """The first of ``owners`` that the model calls, and its input at each call."""
    calls: dict[nn.Module, list[Batch]] = {}

    def record(owner: nn.Module, args: tuple, kwargs: dict[str, Any]) -> None:
        calls.setdefault(owner, []).append([*args, *kwargs.values()][0])

    with ExitStack() as stack:
        for owner in owners:
            stack.enter_context(owner.register_forward_pre_hook(record, with_kwargs=True))
        for buffer in model.buffers():  # such as the running mean of a batch norm
            if not nn.parameter.is_lazy(buffer):
                stack.callback(buffer.data.copy_, buffer.clone())
        for part in model.modules():
            for attributes in vars(part), part._buffers:
                stack.callback(_forget_states, attributes, dict(attributes))
        try:
            model(example)
        except (RuntimeError, TypeError, IndexError, AttributeError) as error:
            raise ValueError(
                f"{type(model).__name__} could not be called on the example ({error}); pass a "
                "batch that it takes, or start the recurrent module alone, with its own inputs"
            ) from error
    if not calls:
        raise ValueError(
            f"the example never reaches {next(iter(owners.values()))[0].path}; start that module "
            "alone, with a batch of its inputs"
        )
    return next(iter(calls.items()))


def _forget_states(attributes: dict[str, Any], before: dict[str, Any]) -> None:
    """Undo what a module keeps from call to call, such as its last hidden state."""
    for name, value in list(attributes.items()):
        if isinstance(value, Tensor | tuple):
            if name in before:
                attributes[name] = before[name]
            else:
                del attributes[name]


def _rows(calls: list[Batch], stored: StoredWeight) -> Tensor:
    """The input of every step and example, one to a row."""
    feed, shape = Cell.around(stored).input, tuple(calls[0].data.shape)
    assert feed
    if not shape or shape[-1] != (width := feed.read().shape[1]):
        raise ValueError(
            f"{feed.path} takes {feed.read().shape[1]} channels in the last axis, but the example "
            f"has shape {shape} there; for one channel, add the axis with example[..., None]"
        )
    rows = torch.cat([call.data.reshape(-1, width).cpu().double() for call in calls])
    if not (rows.any() and rows.isfinite().all()):
        raise ValueError(
            f"the example gives {feed.path} only zeros, or NaN, so it shows no scale; pass a batch "
            "of real inputs"
        )
    return rows


def _without_padding(owner: nn.Module, call: Batch) -> Batch:
    """Zeros at the end of a sequence would make its signal look weaker than it is."""
    if isinstance(call, PackedSequence) or call.ndim != 3 or not takes_sequences(owner):
        return call
    by_step = call.transpose(0, 1) if owner.batch_first else call
    lengths = len(by_step) - by_step.any(2).flip(0).int().argmax(0).cpu()
    return pack_padded_sequence(by_step, lengths, enforce_sorted=False)


def _size(rows: Tensor) -> float:
    return float(rows.square().sum(1).mean().sqrt())


def _whitening(rows: Tensor) -> Tensor | None:
    """The inverse square root of the channels' correlations, scaled to keep the inputs' size."""
    if rows.shape[1] > _MOST_WHITENED:
        return None
    channels = nn.functional.normalize(rows, dim=0)
    correlations = (channels.T @ channels).fill_diagonal_(1)  # A silent channel is left as it is.
    powers, directions = torch.linalg.eigh(correlations)
    whitening = directions * (powers + _NOISE_FLOOR).rsqrt() @ directions.T
    return (whitening * _size(rows) / _size(rows @ whitening)).float()


def _steps(owner: nn.Module, calls: list[Batch]) -> int:
    first = calls[0]
    if isinstance(first, PackedSequence):
        steps = len(first.batch_sizes)
    elif not takes_sequences(owner):
        steps = len(calls)
    else:
        steps = (
            first.shape[1 if first.ndim == 3 and owner.batch_first else 0] if first.ndim > 1 else 1
        )
        steps = steps if steps > 1 else len(calls)
    if steps == 1:
        raise ValueError(
            f"the example does not show over how many steps {type(owner).__name__} has to keep a "
            "signal, as it sees one step at a time; pass length="
        )
    return steps


def _layer(stored: StoredWeight) -> int:
    """Which layer of one of torch's stacked RNNs the weight is in."""
    is_stacked = isinstance(stored.owner, nn.RNNBase)
    return (
        int(stored.name.removeprefix("weight_hh_l").removesuffix("_reverse")) if is_stacked else 0
    )


@torch.no_grad()
def _output(stack: Any, layer: int, inputs: Batch) -> Batch:
    """What one layer of a stack passes to the next. Torch shows only the top one's output."""
    kind = {"LSTM": nn.LSTM, "GRU": nn.GRU}.get(stack.mode, nn.RNN)
    settings = {name: getattr(stack, name) for name in ("bias", "batch_first", "bidirectional")}
    settings |= {"nonlinearity": stack.nonlinearity} if kind is nn.RNN else {}
    alone = kind(inputs.data.shape[-1], stack.hidden_size, **settings, device="meta")
    weights = {
        name: StoredWeight(stack, name.replace("_l0", f"_l{layer}")).read().clone()
        for name, _ in alone.named_parameters()
    }
    alone.load_state_dict(weights, assign=True)
    return alone(inputs.to(stack.weight_hh_l0))[0]
