"""The loop h_t = φ(drive_t + W h_{t−1}), with its gradient written out.

Autograd would record several nodes a step and add up one outer product a step for W. Here the
backward loop is one product and one multiplication a step,

    δ_t = (∂L/∂h_t + Wᵀ δ_{t+1}) ⊙ φ′_t,

and ∂L/∂W = Σ δ_t h_{t−1}ᵀ is a single product after it. Each φ′ is a function of φ's output, so
only the states are kept. That serves plain training. Tracers, compilers, forward-mode derivatives
and ``torch.func`` get the loop in ordinary operations, and so does a gradient that is itself
differentiated or batched.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_dagger._support.eager import is_eager

Activation = Literal["tanh", "relu", "elu", "modrelu"]


class _Nonlinearity(NamedTuple):
    apply: Callable[[Tensor, Tensor], Tensor]
    apply_: Callable[[Tensor, Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]


def _modrelu_(z: Tensor, threshold: Tensor) -> Tensor:
    sign = z.sign()
    return torch.addcmul(threshold, z, sign, out=z).relu_().mul_(sign)


ACTIVATIONS = {
    "tanh": _Nonlinearity(lambda z, _: z.tanh(), lambda z, _: z.tanh_(), lambda h: 1 - h * h),
    "relu": _Nonlinearity(lambda z, _: z.relu(), lambda z, _: z.relu_(), torch.sign),
    "elu": _Nonlinearity(
        lambda z, _: functional.elu(z),
        lambda z, _: functional.elu_(z),
        lambda h: h.clamp(max=0) + 1,
    ),
    "modrelu": _Nonlinearity(
        lambda z, threshold: z.sign() * (z.abs() + threshold).relu(),
        _modrelu_,
        lambda h: h.sign().abs_(),
    ),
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
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        states, start, weight = ctx.saved_tensors
        slopes = ACTIVATIONS[ctx.activation].slope(states).unbind()
        if torch.is_grad_enabled() or not is_eager(gradient):
            errors = _errors(gradient, slopes, weight)
        else:
            errors = _errors_in_place(gradient, slopes, weight)
        units = len(weight)
        for_weight = torch.addmm(
            errors[0].T @ start, errors[1:].reshape(-1, units).T, states[:-1].reshape(-1, units)
        )
        for_bias = states.sign() * errors if ctx.activation == "modrelu" else errors
        return errors, errors[0] @ weight, for_weight, for_bias.sum((0, 1)), None


def _errors_in_place(gradient: Tensor, slopes: tuple[Tensor, ...], weight: Tensor) -> Tensor:
    errors = gradient.clone(memory_format=torch.contiguous_format)
    steps = errors.unbind()
    later = steps[-1].mul_(slopes[-1])
    for error, slope in zip(steps[-2::-1], slopes[-2::-1], strict=True):
        later = error.addmm_(later, weight).mul_(slope)
    return errors


def _errors(gradient: Tensor, slopes: tuple[Tensor, ...], weight: Tensor) -> Tensor:
    errors: list[Tensor] = []
    for direct, slope in zip(gradient.unbind()[::-1], slopes[::-1], strict=True):
        errors.append((direct + errors[-1] @ weight if errors else direct) * slope)
    return torch.stack(errors[::-1])


def recur(drive: Tensor, start: Tensor, weight: Tensor, bias: Tensor, activation: str) -> Tensor:
    """Return the states, shaped (time, batch, units) like ``drive``.

    ``bias`` is added to the drive, except in modReLU(z) = sign(z)·max(|z| + bias, 0).
    """
    # Under autocast the products arrive in a narrower type, which in-place operations reject.
    drive, start, weight = (tensor.to(bias.dtype) for tensor in (drive, start, weight))
    if is_eager(drive, start, weight, bias):
        return _Recurrence.apply(drive, start, weight, bias, activation)
    states = [start]
    for step in (drive if activation == "modrelu" else drive + bias).unbind():
        states.append(ACTIVATIONS[activation].apply(step + states[-1] @ weight.T, bias))
    return torch.stack(states[1:])
