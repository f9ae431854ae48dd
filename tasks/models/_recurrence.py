"""The loop h_t = φ(drive_t + W h_{t−1}), with its gradient written out.

Autograd would record several nodes a step and add up one outer product a step for W. Here the
backward loop is one product and one multiplication a step,

    δ_t = (∂L/∂h_t + Wᵀ δ_{t+1}) ⊙ φ′_t,

and ∂L/∂W = Σ δ_t h_{t−1}ᵀ is a single product after it. Each φ′ is a function of φ's output, so
only the states are kept. The price is that there are no second derivatives.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

Activation = Literal["tanh", "relu", "elu", "modrelu"]


class _Nonlinearity(NamedTuple):
    apply_: Callable[[Tensor, Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


def _modrelu_(z: Tensor, threshold: Tensor) -> Tensor:
    sign = z.sign()
    return torch.addcmul(threshold, z, sign, out=z).relu_().mul_(sign)


ACTIVATIONS = {
    "tanh": _Nonlinearity(lambda z, _: z.tanh_(), lambda h: 1 - h * h),
    "relu": _Nonlinearity(lambda z, _: z.relu_(), torch.sign),
    "elu": _Nonlinearity(lambda z, _: torch.nn.functional.elu_(z), lambda h: h.clamp(max=0) + 1),
    "modrelu": _Nonlinearity(_modrelu_, lambda h: h.sign().abs_()),
}


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, drive: Tensor, start: Tensor, weight: Tensor, bias: Tensor, activation: str
    ) -> Tensor:
        activate_ = ACTIVATIONS[activation].apply_
        states = drive.clone(memory_format=torch.contiguous_format)
        if activation != "modrelu":
            states += bias
        transposed, previous = weight.T.contiguous(), start
        for state in states.unbind():
            previous = activate_(state.addmm_(previous, transposed), bias)
        ctx.save_for_backward(states, start, weight)
        ctx.activation = activation
        return states

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        states, start, weight = ctx.saved_tensors
        slopes = ACTIVATIONS[ctx.activation].slope(states).unbind()
        errors = gradient.clone(memory_format=torch.contiguous_format)
        steps = errors.unbind()
        later = steps[-1].mul_(slopes[-1])
        for error, slope in zip(steps[-2::-1], slopes[-2::-1], strict=True):
            later = error.addmm_(later, weight).mul_(slope)
        for_weight = (steps[0].T @ start).addmm_(
            errors[1:].flatten(0, 1).T, states[:-1].flatten(0, 1)
        )
        for_bias = states.sign().mul_(errors) if ctx.activation == "modrelu" else errors
        return errors, steps[0] @ weight, for_weight, for_bias.sum((0, 1)), None


def recur(drive: Tensor, start: Tensor, weight: Tensor, bias: Tensor, activation: str) -> Tensor:
    """Return the states, shaped (time, batch, units) like ``drive``.

    ``bias`` is added to the drive, except in modReLU(z) = sign(z)·max(|z| + bias, 0).
    """
    # Under autocast the products arrive in a narrower type, which in-place operations reject.
    drive, start, weight = (tensor.to(bias.dtype) for tensor in (drive, start, weight))
    return _Recurrence.apply(drive, start, weight, bias, activation)
