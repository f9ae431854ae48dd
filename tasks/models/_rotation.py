"""The exponential of a skew-symmetric matrix, made of products that autograd follows cheaply.

``torch.linalg.matrix_exp`` gets its gradient from the exponential of a matrix of twice the size,
which at 64 to 128 units costs more than the whole recurrence.
"""

import math

import torch
from torch import Tensor

from torch_dagger._support.eager import is_eager

_FIXED_HALVINGS = 16
_C = [1 / math.factorial(k) for k in range(9)]


def rotation(skew: Tensor) -> Tensor:
    """exp(S) = exp(S / 2ᵏ)^(2ᵏ), with the inner factor from a Taylor polynomial of degree 8."""
    if not is_eager(skew):
        return _without_branches(skew)
    # Below this norm the first omitted term, ‖S‖⁹ / 9!, is lost in rounding.
    reach = (torch.finfo(skew.dtype).eps * math.factorial(9)) ** (1 / 9)
    norm = skew.detach().abs().sum(0).max().item()
    halvings = math.ceil(math.log2(norm / reach)) if reach < norm < math.inf else 0
    with torch.autocast(skew.device.type, enabled=False):
        first = skew / 2**halvings
        second = first @ first
        third = second @ first
        identity = torch.eye(len(skew), dtype=skew.dtype, device=skew.device)
        low, middle, high = (
            (_C[k] * identity).add(first, alpha=_C[k + 1]).add(second, alpha=_C[k + 2])
            for k in (0, 3, 6)
        )
        result = low.addmm(third, middle.addmm(third, high))
        for _ in range(halvings):
            result = result @ result
    return result


def _without_branches(skew: Tensor) -> Tensor:
    """For tracers, which cannot follow a count of halvings that depends on the values.

    It carries exp(S) − I, in which many halvings lose no digits.
    """
    with torch.autocast("cpu" if skew.is_meta else skew.device.type, enabled=False):
        small = skew.to(torch.promote_types(skew.dtype, torch.float32)) / 2**_FIXED_HALVINGS
        excess = small / 6
        for order in (5, 4, 3, 2, 1):
            excess = (small + small @ excess) / order
        for _ in range(_FIXED_HALVINGS):
            excess = 2 * excess + excess @ excess
    return (excess + torch.eye(skew.shape[0], device=skew.device)).to(skew.dtype)
