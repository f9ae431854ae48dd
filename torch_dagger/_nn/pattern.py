"""The pattern of one weight, and the projection that holds it.

With a mask m and signs s in {−1, 0, 1}, where 0 leaves the sign free, the nearest weight that has
the pattern is

    P(w) = 0 where m = 0 or s·w < 0,    P(w) = w elsewhere.

The derivative of P is 0 past zero, which would switch an edge off for good, and passing every
gradient through would let w sink without limit. So a value past zero gets only the gradients that
lead back, and a value at exactly zero gets all of them.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


class Pattern(NamedTuple):
    # Floats, read by sign alone, because weight averaging also averages buffers: it fails on
    # booleans and can truncate an integer 1 to 0.
    mask: Tensor
    signs: Tensor


def add_pattern(root: nn.Module, name: str, weight: Tensor) -> None:
    """Give ``root`` an empty pattern at a dotted name, in plain modules, which any pickle opens."""
    for key in name.split("."):
        if key not in root._modules:
            root.add_module(key, nn.Module())
        root = root.get_submodule(key)
    for buffer in Pattern._fields:
        root.register_buffer(buffer, torch.zeros_like(weight))


def get_pattern(root: Any, name: str) -> Pattern:
    for key in name.split("."):
        root = root._modules[key]
    return Pattern(root._buffers["mask"], root._buffers["signs"])


@torch.no_grad()
def read_pattern_(pattern: Pattern, weight: Tensor, *, hold_signs: bool) -> None:
    """Take the pattern that ``weight`` has now."""
    pattern.mask.copy_(weight != 0)
    pattern.signs.copy_(weight.sign() * hold_signs)


@torch.no_grad()
def project_(weight: Tensor, pattern: Pattern) -> None:
    """Replace ``weight`` by P(weight)."""
    weight.copy_(_keep(weight, _allowed(weight, pattern)))


@torch.no_grad()
def off_pattern(weight: Tensor, pattern: Pattern) -> Tensor:
    """Where P changes ``weight``."""
    return (weight != 0) & (_allowed(weight, pattern) <= 0)


def reflect(weight: Tensor, pattern: Pattern) -> Tensor:
    """``weight`` on the pattern, with the wrong signs turned round and not dropped."""
    return _keep(torch.where(weight * pattern.signs < 0, -weight, weight), pattern.mask)


def crossings(weight: Tensor, pattern: Pattern) -> Tensor:
    """The sign of ``weight`` where that is the forbidden one, and 0 elsewhere."""
    return _minus_one_if_negative(weight.detach() * pattern.signs) * pattern.signs.sign()


def gated(gradient: Tensor, edges: Tensor, crossed: Tensor | None) -> Tensor:
    """The part of a gradient of P(w) that w gets."""
    leads_away = 0 if crossed is None else _minus_one_if_negative(gradient * crossed)
    return _keep(gradient, edges + leads_away)


def project(weight: Tensor, pattern: Pattern) -> Tensor:
    """P(weight), with the gradient described above."""
    # The graph keeps tensors derived from the buffers, never the buffers, which
    # DistributedDataParallel overwrites before each call.
    edges, crossed = pattern.mask.sign(), crossings(weight, pattern)
    # The compiler refuses a function that has a forward-mode rule.
    function = _Project if torch.compiler.is_compiling() else _ProjectWithTangent
    return function.apply(weight, edges, crossed)


class _Project(torch.autograd.Function):
    """P(w), given the edges and the ``crossings`` of w."""

    generate_vmap_rule = True

    @staticmethod
    def forward(weight: Tensor, edges: Tensor, crossed: Tensor) -> Tensor:
        return _keep(weight, edges - crossed.abs())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gated(gradient, *ctx.saved_tensors), None, None


class _ProjectWithTangent(_Project):
    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:])
        ctx.save_for_forward(*inputs[1:])

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: Any) -> Tensor:
        return _Project.forward(tangent, *ctx.saved_tensors)


def _allowed(weight: Tensor, pattern: Pattern) -> Tensor:
    return pattern.mask.sign() + _minus_one_if_negative(weight * pattern.signs)


def _minus_one_if_negative(values: Tensor) -> Tensor:
    return values.sign().clamp(max=0)


def _keep(values: Tensor, gate: Tensor) -> Tensor:
    # torch.where(gate > 0, values, 0), which on a CPU is ten times slower. A product would let a
    # NaN fill an absent edge.
    return torch.ops.aten.threshold_backward(values, gate, 0)
