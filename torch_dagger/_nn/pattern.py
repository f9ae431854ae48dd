"""The pattern of one weight, and the projection that holds it.

With a mask m and signs s in {−1, 0, 1}, where 0 leaves the sign free, the nearest weight that has
the pattern is

    P(w) = 0 where m = 0 or s·w < 0,    P(w) = w elsewhere.

The derivative of P is 0 past zero, which would switch an edge off for good, and passing every
gradient through would let w sink without limit. So a value past zero gets only the gradients that
lead back, and a value at exactly zero gets all of them.
"""

from typing import Any

import torch
from torch import Tensor, nn


def empty_pattern(weight: Tensor) -> nn.Module:
    """A plain module, so that pickles name nothing private, with a weight's mask and signs."""
    pattern = nn.Module()
    # Floats, read by sign alone, because weight averaging also averages buffers: it fails on
    # booleans and can truncate an integer 1 to 0.
    pattern.register_buffer("mask", torch.zeros_like(weight))
    pattern.register_buffer("signs", torch.zeros_like(weight))
    return pattern


@torch.no_grad()
def read_pattern_(pattern: Any, weight: Tensor, *, hold_signs: bool) -> None:
    """Take the pattern that ``weight`` has now."""
    pattern.mask.copy_(weight != 0)
    pattern.signs.copy_(weight.sign() * hold_signs)


@torch.no_grad()
def project_(weight: Tensor, pattern: Any) -> None:
    """Replace ``weight`` by P(weight)."""
    gate = pattern.mask.sign() + _minus_one_if_negative(weight * pattern.signs)
    weight.copy_(_keep(weight, gate))


def project(weight: Tensor, pattern: Any) -> Tensor:
    """P(weight), with the gradient described above."""
    # The graph keeps tensors derived from the buffers, never the buffers, which
    # DistributedDataParallel overwrites before each call.
    edges = pattern.mask.sign()
    crossed = _minus_one_if_negative(weight.detach() * pattern.signs) * pattern.signs.sign()
    # The compiler refuses a function that has a forward-mode rule.
    function = _Project if torch.compiler.is_compiling() else _ProjectWithTangent
    return function.apply(weight, edges, crossed)


class _Project(torch.autograd.Function):
    """P(w). ``crossed`` is the sign of w where that is the forbidden one, and 0 elsewhere."""

    generate_vmap_rule = True

    @staticmethod
    def forward(weight: Tensor, edges: Tensor, crossed: Tensor) -> Tensor:
        return _keep(weight, edges - crossed.abs())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        edges, crossed = ctx.saved_tensors
        leads_away = _minus_one_if_negative(gradient * crossed)
        return _keep(gradient, edges + leads_away), None, None


class _ProjectWithTangent(_Project):
    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:])
        ctx.save_for_forward(*inputs[1:])

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: Any) -> Tensor:
        return _Project.forward(tangent, *ctx.saved_tensors)


def _minus_one_if_negative(values: Tensor) -> Tensor:
    return values.sign().clamp(max=0)


def _keep(values: Tensor, gate: Tensor) -> Tensor:
    # torch.where(gate > 0, values, 0), which on a CPU is ten times slower. A product would let a
    # NaN fill an absent edge.
    return torch.ops.aten.threshold_backward(values, gate, 0)
