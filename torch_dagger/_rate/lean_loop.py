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

from .rate_model import ACTIVATIONS
from .sparse_product import Graph, add_overlaps_, multiplier

_SEGMENT_BYTES = 3 * 2**26  # the last segment is never recomputed, so a longer one saves time
_FIRST_ORDER_ONLY = (
    "with states this large a SparseRateRNN gives first derivatives in reverse mode only; "
    "set rnn.recompute = False for the others"
)


class TrainedActivation(Exception):
    """The activation has come to use a trained tensor, whose gradient this loop would lose."""


@dataclass(frozen=True, eq=False)
class LeanLoop:
    graph: Graph
    inputs: Tensor
    outputs: Tensor
    activation: Callable[[Tensor], Tensor]
    noise: float
    silent: Tensor | None

    def __call__(self, state: Tensor, input: Tensor, *parameters: Tensor) -> tuple[Tensor, Tensor]:
        """From input (time, batch, channels) to rates (time, outputs, batch) and last state.

        The ``parameters`` are the edges' weights, U, b, and dt/τ as a column.
        """
        tensors = [x.to(parameters[0].dtype) for x in (state, input, *parameters)]
        with torch.autocast(state.device.type, enabled=False):
            rates, last = _Run.apply(self, torch.is_grad_enabled(), *tensors)
        return rates.to(state.dtype), last.to(state.dtype)


def is_hooked(activation: Callable[[Tensor], Tensor]) -> bool:
    parts = activation.modules() if isinstance(activation, nn.Module) else ()
    hooks = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
    on_all = any(getattr(nn.modules.module, "_global" + name) for name in hooks)
    return on_all or any(getattr(part, name) for part in parts for name in hooks)


def has_slope(activation: Callable[[Tensor], Tensor], state: Tensor) -> bool:
    """Whether ``activation`` acts on each entry by itself, and trains nothing of its own."""
    if type(activation) in ACTIVATIONS.values():
        return True
    rewind = _bookmark(state.device)
    current, coin = state.new_empty(2, 2, state.shape[-1]).normal_()
    trained = activation(current.clone()).requires_grad
    target = activation(current.requires_grad_().clone())
    rewind()
    if trained or not target.requires_grad:
        return False
    return not torch.autograd.grad(target[coin > 0].sum(), current)[0][coin <= 0].any()


class _Segment:
    """Room for the states of a few steps, and for the slopes f′ and the noise in their gradient."""

    def __init__(self, loop: LeanLoop, steps: int, like: Tensor, *parameters: Tensor) -> None:
        weights, self._weight_ih, self._bias, self._share = parameters
        self._loop, self.multiply = loop, multiplier(loop.graph, weights)
        self.spread = loop.noise * (2 / self._share).sqrt()
        # Two states give the slope of tanh, unless the step is so short that rounding hides it.
        # Another device would have to be waited for to tell.
        plain = type(loop.activation) is nn.Tanh and not is_hooked(loop.activation)
        self.tanh = plain and like.is_cpu and bool(self._share.min() >= 0.01)
        keeps_draws = bool(loop.noise) and self._share.requires_grad
        affordable = _SEGMENT_BYTES // max(1, like.nbytes * (2 - self.tanh + keeps_draws))
        self.length = min(steps, max(affordable, 1 + math.isqrt(steps // 2)))
        self.states = like.new_empty(self.length + 1, *like.shape)
        self.draws = like.new_empty(self.length if keeps_draws else 1, *like.shape)
        self._slopes = like.new_empty(1 if self.tanh else self.length, *like.shape)

    def run(self, first: Tensor, input: Tensor, with_grad: bool, with_slopes: bool) -> None:
        loop, states = self._loop, self.states
        states[0] = first
        for k, drive in enumerate(input):
            current = self.multiply(states[k]).add_(self._bias[:, None])
            current.index_add_(0, loop.inputs, self._weight_ih @ drive.T)
            if loop.noise:
                current.addcmul_(self.spread, self.draws[k % len(self.draws)].normal_())
            if self.tanh:
                target = current.tanh_()
            elif with_slopes:
                with torch.enable_grad():
                    target = loop.activation(current.requires_grad_().T.clone()).T
                self._slopes[k] = torch.autograd.grad(target, current, self._slopes[k].fill_(1))[0]
            else:
                with torch.set_grad_enabled(with_grad):
                    target = loop.activation(current.T).T
                if with_grad and target.requires_grad:
                    raise TrainedActivation
            torch.lerp(states[k], target, self._share, out=states[k + 1])
            if loop.silent is not None:
                states[k + 1].masked_fill_(loop.silent, 0)

    def slope(self, k: int) -> Tensor:
        """f′ at step k, which the caller may overwrite."""
        if not self.tanh:
            return self._slopes[k]
        before, after = self.states[k : k + 2]
        target = torch.sub(after, before, out=self._slopes[0]).div_(self._share).add_(before)
        return target.square_().neg_().add_(1)


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, loop: LeanLoop, with_grad: bool, *tensors: Tensor) -> tuple:
        state, input, *parameters = tensors
        steps, training = len(input), with_grad and any(ctx.needs_input_grad)
        segment = _Segment(loop, steps if training else 1, state, *parameters)
        # Only a step without slopes can notice a trained activation, so the first is one.
        watched = 0 if segment.tanh else 1
        ctx.spans = list(pairwise(sorted({0, watched, *range(steps, 0, -segment.length)})))
        keeps_last = training and steps > watched
        ctx.loop, ctx.segment, ctx.rewinds = loop, segment if keeps_last else None, []
        firsts = state.new_empty(len(ctx.spans) if training else 0, *state.shape)
        rates = state.new_empty(steps, len(loop.outputs), state.shape[1])
        for k, (start, stop) in enumerate(ctx.spans):
            if training:
                firsts[k] = state
                ctx.rewinds.append(_bookmark(state.device))
            segment.run(state, input[start:stop], with_grad, keeps_last and stop == steps)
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
    _, weight_ih, _, share = parameters
    by_state = by_last.clone(memory_format=torch.contiguous_format)
    by_input, by_weights, by_weight_ih, by_bias = map(torch.zeros_like, (input, *parameters[:3]))
    by_log_share = by_state.new_zeros(len(by_state), 1)
    # The segment gets overwritten, so a second backward pass starts from an empty one.
    left_over, ctx.segment = ctx.segment, None
    segment = left_over or _Segment(loop, len(input), by_state, *parameters)
    for k, (start, stop) in reversed(list(enumerate(ctx.spans))):
        if not left_over or stop < len(input):
            resume = _bookmark(firsts.device)
            ctx.rewinds[k]()
            segment.run(firsts[k], input[start:stop], with_grad=True, with_slopes=True)
            resume()
        for t in reversed(range(start, stop)):
            before, after = segment.states[t - start : t - start + 2]
            by_state.index_add_(0, loop.outputs, by_rates[t])
            if loop.silent is not None:
                by_state.masked_fill_(loop.silent, 0)
            by_current = segment.slope(t - start).mul_(by_state).mul_(share)
            by_drive = by_current.index_select(0, loop.inputs)
            by_input[t] = by_drive.T @ weight_ih
            by_weight_ih.addmm_(by_drive, input[t])
            by_bias += by_current.sum(1)
            if ctx.needs_input_grad[4]:
                add_overlaps_(by_weights, by_current, before, loop.graph)
            if share.requires_grad:  # A step goes as the share, and its noise as 1/√share.
                terms = (after - before).mul_(by_state)
                if loop.noise:
                    terms.addcmul_(segment.draws[t - start].mul_(by_current), -segment.spread / 2)
                by_log_share += terms.sum(1, keepdim=True)
            by_state.mul_(1 - share).add_(segment.multiply(by_current, transpose=True))
    return by_state, by_input, by_weights, by_weight_ih, by_bias, by_log_share / share


def _bookmark(device: torch.device) -> Callable[[], object]:
    """A function that takes the random draws of the CPU and of ``device`` back to this point."""
    on_cpu = torch.get_rng_state()
    if device.type == "cpu":
        return lambda: torch.set_rng_state(on_cpu)
    module = torch.get_device_module(device)
    on_device = module.get_rng_state(device)
    return lambda: (torch.set_rng_state(on_cpu), module.set_rng_state(on_device, device))  # type: ignore[func-returns-value]
