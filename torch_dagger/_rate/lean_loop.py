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

from .activations import ACTIVATIONS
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
    rewind = bookmark_draws(state.device)
    current, coin = state.new_empty(2, 2, state.shape[-1]).normal_()
    trained = activation(current.clone()).requires_grad
    target = activation(current.requires_grad_().clone())
    rewind()
    if trained or not target.requires_grad:
        return False
    return not torch.autograd.grad(target[coin > 0].sum(), current)[0][coin <= 0].any()


class _Segment:
    """Room for the states of a few steps, and for the slopes f′ and noise that gradients need."""

    def __init__(self, loop: LeanLoop, steps: int, like: Tensor, *parameters: Tensor) -> None:
        weights, self._weight_ih, self._bias, self._dt_over_tau = parameters
        self._loop, self.multiply = loop, multiplier(loop.graph, weights)
        self.noise_scale = loop.noise * (2 / self._dt_over_tau).sqrt()
        # The slope of tanh follows from the states before and after a step, which saves storing it,
        # unless the step is so short that rounding hides the change. To check for that on another
        # device than the CPU would be to wait for it.
        plain_tanh = type(loop.activation) is nn.Tanh and not is_hooked(loop.activation)
        self.slope_from_states = (
            plain_tanh and like.is_cpu and bool(self._dt_over_tau.min() >= 0.01)
        )
        keeps_draws = bool(loop.noise) and self._dt_over_tau.requires_grad
        tensors_per_step = 1 + (not self.slope_from_states) + keeps_draws
        affordable = _SEGMENT_BYTES // max(1, like.nbytes * tensors_per_step)
        # With shorter segments than √(steps / 2), their first states would take the more memory.
        self.length = min(steps, max(affordable, 1 + math.isqrt(steps // 2)))
        self.states = like.new_empty(self.length + 1, *like.shape)
        self.draws = like.new_empty(self.length if keeps_draws else 1, *like.shape)
        self._slopes = like.new_empty(1 if self.slope_from_states else self.length, *like.shape)

    def run(self, first: Tensor, input: Tensor, with_grad: bool, with_slopes: bool) -> None:
        loop, states = self._loop, self.states
        states[0] = first
        for k, drive in enumerate(input):
            current = self.multiply(states[k]).add_(self._bias[:, None])
            current.index_add_(0, loop.inputs, self._weight_ih @ drive.T)
            if loop.noise:
                current.addcmul_(self.noise_scale, self.draws[k % len(self.draws)].normal_())
            if self.slope_from_states:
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
            torch.lerp(states[k], target, self._dt_over_tau, out=states[k + 1])
            if loop.silent is not None:
                states[k + 1].masked_fill_(loop.silent, 0)

    def slope(self, k: int) -> Tensor:
        """f′ at step k, which the caller may overwrite."""
        if not self.slope_from_states:
            return self._slopes[k]
        before, after = self.states[k : k + 2]
        target = torch.sub(after, before, out=self._slopes[0]).div_(self._dt_over_tau).add_(before)
        return target.square_().neg_().add_(1)


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, loop: LeanLoop, with_grad: bool, *tensors: Tensor) -> tuple:
        state, input, *parameters = tensors
        steps, training = len(input), with_grad and any(ctx.needs_input_grad)
        segment = _Segment(loop, steps if training else 1, state, *parameters)
        # An activation that trains a tensor of its own is noticed only in a step that stores no
        # slope. So the first step is a segment by itself, and is run without.
        lone_steps = 0 if segment.slope_from_states else 1
        ctx.spans = list(pairwise(sorted({0, lone_steps, *range(steps, 0, -segment.length)})))
        keeps_last = training and steps > lone_steps
        ctx.loop, ctx.segment, ctx.rewinds = loop, segment if keeps_last else None, []
        firsts = state.new_empty(len(ctx.spans) if training else 0, *state.shape)
        rates = state.new_empty(steps, len(loop.outputs), state.shape[1])
        for k, (start, stop) in enumerate(ctx.spans):
            if training:
                firsts[k] = state
                ctx.rewinds.append(bookmark_draws(state.device))
            segment.run(state, input[start:stop], with_grad, keeps_last and stop == steps)
            reached = segment.states[1 : 1 + stop - start]
            rates[start:stop], state = reached.index_select(1, loop.outputs), reached[-1]
        ctx.save_for_backward(firsts, input, *parameters)
        return rates, state.clone()

    @staticmethod
    def backward(ctx: Any, grad_rates: Tensor, grad_last: Tensor) -> tuple:
        if torch.is_grad_enabled():
            raise NotImplementedError(_FIRST_ORDER_ONLY)
        with torch.autocast(grad_last.device.type, enabled=False):
            return None, None, *_gradients(ctx, grad_rates, grad_last)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> None:
        raise NotImplementedError(_FIRST_ORDER_ONLY)


def _gradients(ctx: Any, grad_rates: Tensor, grad_last: Tensor) -> tuple[Tensor, ...]:
    loop, (firsts, input, *parameters) = ctx.loop, ctx.saved_tensors
    _, weight_ih, _, dt_over_tau = parameters
    grad_state = grad_last.clone(memory_format=torch.contiguous_format)
    grad_input, grad_weights, grad_weight_ih, grad_bias = map(
        torch.zeros_like, (input, *parameters[:3])
    )
    grad_log_dt_over_tau = grad_state.new_zeros(len(grad_state), 1)
    # The segment gets overwritten, so a second backward pass starts from an empty one.
    left_over, ctx.segment = ctx.segment, None
    segment = left_over or _Segment(loop, len(input), grad_state, *parameters)
    for k, (start, stop) in reversed(list(enumerate(ctx.spans))):
        if not left_over or stop < len(input):
            resume = bookmark_draws(firsts.device)
            ctx.rewinds[k]()
            segment.run(firsts[k], input[start:stop], with_grad=True, with_slopes=True)
            resume()
        for t in reversed(range(start, stop)):
            before, after = segment.states[t - start : t - start + 2]
            grad_state.index_add_(0, loop.outputs, grad_rates[t])
            if loop.silent is not None:
                grad_state.masked_fill_(loop.silent, 0)
            grad_current = segment.slope(t - start).mul_(grad_state).mul_(dt_over_tau)
            grad_drive = grad_current.index_select(0, loop.inputs)
            grad_input[t] = grad_drive.T @ weight_ih
            grad_weight_ih.addmm_(grad_drive, input[t])
            grad_bias += grad_current.sum(1)
            if ctx.needs_input_grad[4]:
                add_overlaps_(grad_weights, grad_current, before, loop.graph)
            if dt_over_tau.requires_grad:
                # A step is proportional to dt/τ, and the noise in its current to 1/√(dt/τ).
                terms = (after - before).mul_(grad_state)
                if loop.noise:
                    terms.addcmul_(
                        segment.draws[t - start].mul_(grad_current), -segment.noise_scale / 2
                    )
                grad_log_dt_over_tau += terms.sum(1, keepdim=True)
            grad_state.mul_(1 - dt_over_tau).add_(segment.multiply(grad_current, transpose=True))
    return (
        grad_state,
        grad_input,
        grad_weights,
        grad_weight_ih,
        grad_bias,
        grad_log_dt_over_tau / dt_over_tau,
    )


def bookmark_draws(device: torch.device) -> Callable[[], object]:
    """A function that takes the random draws of the CPU and of ``device`` back to this point."""
    on_cpu = torch.get_rng_state()
    if device.type == "cpu":
        return lambda: torch.set_rng_state(on_cpu)
    module = torch.get_device_module(device)
    on_device = module.get_rng_state(device)
    return lambda: (torch.set_rng_state(on_cpu), module.set_rng_state(on_device, device))  # type: ignore[func-returns-value]
