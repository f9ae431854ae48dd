"""The loop over time steps, and ways to run it when the states are large."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import get_device_states, set_device_states

# From a state and the drive of each step to the rates of each step and the last state.
Loop = Callable[[Tensor, Sequence[Tensor]], tuple[list[Tensor], Tensor]]

_SLICE_BYTES, _CACHE_LINE = 2**22, 64
_FIRST_ORDER_ONLY = (
    "a SparseRateRNN that recomputes its states gives first derivatives in reverse mode only; "
    "set rnn.recompute = False for the others"
)


def time_loop(step: Callable[[Tensor, Tensor], Tensor], read: Callable[[Tensor], Tensor]) -> Loop:
    """Take a ``step`` for each drive and ``read`` the rates. Packed sequences drop out early."""

    def loop(state: Tensor, drives: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
        rates, finished = [], []
        for drive in drives:
            if drive.shape[:-1] != state.shape[:-1]:
                finished.append(state[len(drive) :])
                state = state[: len(drive)]
            state = step(state, drive)
            rates.append(read(state))
        return rates, torch.cat([state, *reversed(finished)]) if finished else state

    return loop


def in_slices(loop: Loop, state: Tensor, drives: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
    """Run ``loop`` with the units first in memory, and on a CPU a slice of the batch at a time.

    A slice stays in the cache, and the holes that it leaves in the heap are small.
    """
    width = max(_CACHE_LINE, _SLICE_BYTES // state.shape[1]) // state.element_size()
    parts = state.split(width) if state.is_cpu else [state]
    rates, lasts = [], []
    for k, part in enumerate(parts):
        start = k * width
        own = [drive[start : start + len(part)] for drive in drives if not k or len(drive) > start]
        more, last = loop(part.T.contiguous().T, own)
        rates.append(more)
        lasts.append(last)
    steps = zip_longest(*rates, fillvalue=rates[0][0][:0])
    return [torch.cat(step) for step in steps], torch.cat(lasts)


def recomputing(loop: Loop, used: Sequence[Tensor]) -> Loop:
    """``loop`` in memory that grows as the root of the steps, for a second forward pass.

    ``used`` must list whatever ``loop`` reads that needs a gradient, besides its arguments.
    """

    def in_segments(state: Tensor, drives: Sequence[Tensor]) -> tuple[list[Tensor], Tensor]:
        rates, length = [], 1 + math.isqrt(len(drives) // 2)
        for start in range(0, len(drives), length):
            arguments = state, *drives[start : start + length]
            *more, state = _Segment.apply(loop, len(arguments), *arguments, *used)
            rates += more
        return rates, state

    return in_segments


class _Segment(torch.autograd.Function):
    """Runs without a graph, and again with one when the gradient is needed.

    torch's reentrant checkpoint breaks DDP and ``autograd.grad``. Its other one keeps the graph's
    small nodes between the large states, so that the heap grows to four times what is in use.
    """

    @staticmethod
    def forward(ctx: Any, loop: Loop, count: int, *tensors: Tensor) -> tuple:
        ctx.loop, ctx.count, ctx.used = loop, count, tensors[count:]
        ctx.save_for_backward(*tensors)  # also notices if one of them is changed meanwhile
        ctx.device = device = tensors[0].device.type
        ctx.random = torch.get_rng_state(), *get_device_states(tensors[0])
        ctx.autocast = torch.get_autocast_dtype(device), torch.is_autocast_enabled(device)
        rates, last = loop(tensors[0], tensors[1:count])
        return *rates, last

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple:
        if torch.is_grad_enabled():
            raise NotImplementedError(_FIRST_ORDER_ONLY)
        arguments = [tensor.detach().requires_grad_() for tensor in ctx.saved_tensors[: ctx.count]]
        cpu_state, devices, device_states = ctx.random
        with (
            torch.random.fork_rng(devices, device_type=ctx.device),
            torch.autocast(ctx.device, *ctx.autocast),
            torch.enable_grad(),
        ):
            torch.set_rng_state(cpu_state)
            set_device_states(devices, device_states, device_type=ctx.device)
            rates, last = ctx.loop(arguments[0], arguments[1:])
        return None, None, *torch.autograd.grad([*rates, last], [*arguments, *ctx.used], grads)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        raise NotImplementedError(_FIRST_ORDER_ONLY)
