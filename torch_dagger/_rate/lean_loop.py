"""SparseRateRNN's time loop for large states, with its backward pass written by hand.

Autograd would keep every state. It also leaves small nodes between them on the heap, which then
grows to four times what is in use, with or without checkpointing. This loop works in place. It
keeps the first state of each segment of steps, and on the way back recomputes one segment at a
time. States are (units, batch).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import get_device_states, set_device_states

from .sparse_product import Graph, add_overlaps_, multiplier

_SEGMENT_BYTES = 3 * 2**26  # the last segment is never recomputed, so a longer one saves time
_FIRST_ORDER_ONLY = (
    "with states this large a SparseRateRNN gives first derivatives in reverse mode only; "
    "set rnn.recompute = False for the others"
)


@dataclass(frozen=True, eq=False)
class LeanLoop:
    graph: Graph
    inputs: Tensor
    outputs: Tensor
    activation: Callable[[Tensor], Tensor]
    share: Tensor  # dt/τ, as a column
    noise: float

    def __call__(
        self, state: Tensor, input: Tensor, weights: Tensor, weight_ih: Tensor, bias: Tensor
    ) -> tuple[Tensor, Tensor]:
        """From input (time, batch, channels) to rates (time, outputs, batch) and last state."""
        tensors = [x.to(weights.dtype) for x in (state, input, weights, weight_ih, bias)]
        training = torch.is_grad_enabled() and any(x.requires_grad for x in tensors)
        with torch.autocast(state.device.type, enabled=False):
            rates, last = _Run.apply(self, training, *tensors)
        return rates.to(state.dtype), last.to(state.dtype)


def has_slope(activation: Callable[[Tensor], Tensor], state: Tensor) -> bool:
    """Whether ``activation`` acts on each entry by itself, and trains nothing of its own."""
    generator = torch.Generator().manual_seed(0)
    current, coin = torch.randn(2, 2, state.shape[-1], generator=generator, device="cpu").to(state)
    if activation(current.clone()).requires_grad:
        return False
    target = activation(current.requires_grad_().clone())
    if not target.requires_grad:
        return False
    return not torch.autograd.grad(target[coin > 0].sum(), current)[0][coin <= 0].any()


class _Segment:
    """Room for the states of a few steps, and for the slopes f′ that their gradient needs."""

    def __init__(self, loop: LeanLoop, steps: int, like: Tensor, *parameters: Tensor) -> None:
        weights, self._weight_ih, self._bias = parameters
        self._loop, self.multiply = loop, multiplier(loop.graph, weights)
        # Two states give the slope of tanh, unless the step is so short that rounding hides it.
        self._tanh = type(loop.activation) is nn.Tanh and bool(loop.share.min() >= 0.01)
        affordable = _SEGMENT_BYTES // max(1, like.nbytes * (1 if self._tanh else 2))
        self.length = min(steps, max(affordable, 1 + math.isqrt(steps // 2)))
        self.states = like.new_empty(self.length + 1, *like.shape)
        self._slopes = like.new_empty(1 if self._tanh else self.length, *like.shape)

    def run(self, first: Tensor, input: Tensor, with_slopes: bool) -> None:
        loop, states = self._loop, self.states
        states[0] = first
        for k, drive in enumerate(input):
            current = self.multiply(states[k]).add_(self._bias[:, None])
            current.index_add_(0, loop.inputs, self._weight_ih @ drive.T)
            if loop.noise:
                current.addcmul_(loop.noise * (2 / loop.share).sqrt(), torch.randn_like(current))
            if self._tanh:
                target = current.tanh_()
            elif with_slopes:
                with torch.enable_grad():
                    target = loop.activation(current.requires_grad_().T.clone()).T
                self._slopes[k] = torch.autograd.grad(target, current, self._slopes[k].fill_(1))[0]
            else:
                target = loop.activation(current.T).T
            torch.lerp(states[k], target, loop.share, out=states[k + 1])

    def slope(self, k: int) -> Tensor:
        """f′ at step k, which the caller may overwrite."""
        if not self._tanh:
            return self._slopes[k]
        before, after = self.states[k : k + 2]
        target = torch.sub(after, before, out=self._slopes[0]).div_(self._loop.share).add_(before)
        return target.square_().neg_().add_(1)


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, loop: LeanLoop, training: bool, *tensors: Tensor) -> tuple:
        state, input, *parameters = tensors
        steps = len(input)
        segment = _Segment(loop, steps if training else 1, state, *parameters)
        ctx.spans = list(pairwise([0, *range(steps, 0, -segment.length)[::-1]]))
        ctx.loop, ctx.segment, ctx.random = loop, segment, []
        firsts = state.new_empty(len(ctx.spans) if training else 0, *state.shape)
        rates = state.new_empty(steps, len(loop.outputs), state.shape[1])
        for k, (start, stop) in enumerate(ctx.spans):
            if training:
                firsts[k] = state
                ctx.random.append((torch.get_rng_state(), *get_device_states(state)))
            segment.run(state, input[start:stop], with_slopes=training and stop == steps)
            reached = segment.states[1 : 1 + stop - start]
            rates[start:stop], state = reached.index_select(1, loop.outputs), reached[-1]
        ctx.save_for_backward(firsts, input, *parameters)
        return rates, state.clone()

    @staticmethod
    def backward(ctx: Any, by_rates: Tensor, by_last: Tensor) -> tuple:
        if torch.is_grad_enabled():
            raise NotImplementedError(_FIRST_ORDER_ONLY)
        with torch.autocast(by_last.device.type, enabled=False):
            return None, None, *_gradients(ctx, by_rates, by_last)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        raise NotImplementedError(_FIRST_ORDER_ONLY)


def _gradients(ctx: Any, by_rates: Tensor, by_last: Tensor) -> tuple[Tensor, ...]:
    loop, (firsts, input, *parameters) = ctx.loop, ctx.saved_tensors
    by_state = by_last.clone(memory_format=torch.contiguous_format)
    by_input, by_weights, by_weight_ih, by_bias = map(torch.zeros_like, (input, *parameters))
    # The segment gets overwritten, so a second backward pass starts from an empty one.
    left_over, ctx.segment = ctx.segment, None
    segment = left_over or _Segment(loop, len(input), by_state, *parameters)
    for k, (start, stop) in reversed(list(enumerate(ctx.spans))):
        if not left_over or stop < len(input):
            (cpu_state, devices, device_states), device = ctx.random[k], firsts.device.type
            with torch.random.fork_rng(devices, device_type=device):
                torch.set_rng_state(cpu_state)
                set_device_states(devices, device_states, device_type=device)
                segment.run(firsts[k], input[start:stop], with_slopes=True)
        for t in reversed(range(start, stop)):
            by_state.index_add_(0, loop.outputs, by_rates[t])
            by_current = segment.slope(t - start).mul_(by_state).mul_(loop.share)
            by_drive = by_current.index_select(0, loop.inputs)
            by_input[t] = by_drive.T @ parameters[1]
            by_weight_ih.addmm_(by_drive, input[t])
            by_bias += by_current.sum(1)
            if ctx.needs_input_grad[4]:
                add_overlaps_(by_weights, by_current, segment.states[t - start], loop.graph)
            by_state.mul_(1 - loop.share).add_(segment.multiply(by_current, transpose=True))
    return by_state, by_input, by_weights, by_weight_ih, by_bias
