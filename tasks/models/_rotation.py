"""The exponential of a skew-symmetric matrix, made of products that autograd follows cheaply.

``torch.linalg.matrix_exp`` gets its gradient from the exponential of a matrix of twice the size,
which at 64 to 128 units costs more than the whole recurrence.
"""

import math

import torch
from torch import Tensor

_C = [1 / math.factorial(k) for k in range(9)]


def rotation(skew: Tensor) -> Tensor:
    """exp(S) = exp(S / 2ᵏ)^(2ᵏ), with the inner factor from a Taylor polynomial of degree 8."""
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
