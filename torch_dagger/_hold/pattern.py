"""The pattern of one weight, and the projection that holds it.

With a mask m and signs s in {−1, 0, 1}, where 0 leaves the sign free, each entry may lie between
two bounds, either of which is zero or infinite. The nearest weight that has the pattern is

    P(w) = clamp(w, low, high).

The derivative of P is 0 past zero, which would switch an edge off for good, so every edge passes
its gradient on as it is.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._matrix.torch_convert import is_distributed


class Pattern(NamedTuple):
    # Floats, read by sign alone, because weight averaging also averages buffers: it fails on
    # booleans and can truncate an integer 1 to 0.
    mask: Tensor
    signs: Tensor

    @classmethod
    def of(cls, weight: Tensor, edges: Tensor, signs: Tensor, hold: str) -> "Pattern":
        """``edges``, with the signs prescribed, or else those that ``weight`` has."""
        mask = (edges != 0).to(weight.dtype)
        signs = torch.where(signs != 0, signs, weight.detach().sign())
        return cls(mask, mask * signs * (hold == "signs"))

    def bounds(self, weight: Tensor) -> tuple[Tensor, Tensor]:
        mask, signs = (part.to(weight.device) for part in self)
        free = torch.zeros_like(mask, dtype=weight.dtype).masked_fill(mask > 0, torch.inf)
        low, high = (-free).masked_fill(signs > 0, 0), free.masked_fill(signs < 0, 0)
        return sharded_like(weight, low), sharded_like(weight, high)

    def projected(self, weight: Tensor) -> Tensor:
        """P(weight), through which the gradient reaches every edge."""
        values = weight.detach()
        return values.clamp(*self.bounds(weight)) + self.on_edges(weight - values)

    def excess(self, weight: Tensor) -> Tensor:
        """The sign of weight − P(weight)."""
        values = weight.detach()
        return (values - values.clamp(*self.bounds(weight))).sign().nan_to_num()

    def on_edges(self, values: Tensor) -> Tensor:
        # Not a product, which would let a NaN fill an absent edge.
        return values.masked_fill(sharded_like(values, self.mask.to(values.device) <= 0), 0)


class Bounds:
    """A pattern's bounds for one weight, to be kept from call to call."""

    def __init__(self, pattern: Pattern, weight: Tensor) -> None:
        # The pattern is kept too, so that no other tensors can take its ids.
        self._pattern, self._key = pattern, _key(pattern, weight)
        self._low, self._high = pattern.bounds(weight)
        self._barred = None
        # the tensors that NumPy can read, and the types that it compares quickly
        if weight.is_cpu and not is_distributed(weight) and weight.itemsize >= 4:
            self._barred = (self._low == 0).numpy(), (self._high == 0).numpy()

    def suit(self, pattern: Pattern, weight: Tensor) -> bool:
        return self._key == _key(pattern, weight)

    def project_(self, weight: Tensor) -> Tensor:
        """Through ``.data``, so that graphs stay valid and the gradient passes as it is."""
        if self._barred:  # On the CPU a look is cheaper than a write, which empties the caches.
            values, (negative, positive) = weight.data.numpy(), self._barred
            if not ((negative & (values < 0)).any() or (positive & (values > 0)).any()):
                return weight
        weight.data.clamp_(self._low, self._high)
        return weight


def sharded_like(weight: Any, whole: Tensor) -> Tensor:
    """This rank's share of ``whole``, if ``weight`` is sharded. No rank waits for another."""
    if not is_distributed(weight):
        return whole
    from torch.distributed.tensor import DTensor

    return DTensor.from_local(whole, weight.device_mesh).redistribute(placements=weight.placements)


def _key(pattern: Pattern, weight: Tensor) -> tuple:
    marks = [(id(part), part.is_inference() or part._version) for part in pattern]
    return weight.device, weight.dtype, marks


def check_hold(hold: str) -> None:
    if hold not in ("signs", "sparsity"):
        raise ValueError(f"hold must be 'signs' or 'sparsity', got {hold!r}")
