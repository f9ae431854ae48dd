"""The rule that keeps a network contracting while it trains, dense or sparse.

The vector d that proves contraction at the start is kept. The edge from j to i has the ratio
d[j] / d[i], or 0 if it lies on no loop, and a row's load is the sum of its magnitudes times their
ratios. While no load passes 1 − margin, d is still a proof. Once the ratios are found, nothing here
solves for an eigenvalue or waits for the device.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._matrix.dynamics import DYNAMICS
from .._matrix.edges import Edges
from .._spectral.contraction import prove_contraction
from .._support.eager import is_eager

# A projection's price is sought between these powers of two, and found to within 12%.
_LEAST_POWER, _GREATEST_POWER, _BISECTIONS = -126, 34, 10


class Rows(NamedTuple):
    """How the entries lie in rows."""

    sums: Callable[[Tensor], Tensor]  # from a value for each entry to one for each row
    spread: Callable[[Tensor], Tensor]  # and back


DENSE = Rows(lambda entries: entries.sum(-1, keepdim=True), lambda rows: rows)


def loop_ratios(
    edges: Edges, receivers: np.ndarray, senders: np.ndarray, dtype: torch.dtype
) -> tuple[Tensor, float]:
    """The ratios of the entries named, and the margin that they prove for ``edges``.

    ``edges`` must list every entry that may grow, even if it is zero now. The ratios are on the
    CPU, in ``dtype`` or in float32, whichever is wider.
    """
    # No ratio is above 1 / magnitude, so with this floor none overflows.
    least = torch.finfo(torch.promote_types(dtype, torch.float32)).tiny
    floored = edges.with_weights(np.maximum(edges.magnitudes, least))
    proof = prove_contraction(floored, DYNAMICS["leaky"])
    ratios = proof.ratios(receivers, senders).clip(least)
    ratios[proof.component[receivers] != proof.component[senders]] = 0
    return ratios_as(torch.from_numpy(ratios), dtype), 1 - float(proof.bounds.max())


def ratios_as(ratios: Tensor, dtype: torch.dtype) -> Tensor:
    """``ratios`` for weights of ``dtype``. Half precision has neither their range nor their digits.

    None may become infinite: times a weight of zero that is NaN, which no limit would stop.
    """
    dtype = torch.promote_types(dtype, torch.float32)
    limits = torch.finfo(dtype)
    return torch.where(ratios > 0, ratios.to(dtype).clamp(limits.tiny, limits.max), 0)


def dense_loop_ratios(weight: Tensor, mask: Tensor) -> tuple[Tensor, float]:
    """``loop_ratios`` for a square weight whose entries may be non-zero wherever ``mask`` is."""
    values = weight.detach().cpu().double().numpy()
    allowed = (mask.cpu() != 0).numpy() | (values != 0)
    receivers, senders = np.nonzero(allowed & ~np.eye(len(values), dtype=bool))
    index = receivers.astype(np.int32), senders.astype(np.int32)
    edges = Edges(len(values), *index, values[index], values.diagonal())
    rows, columns = np.nonzero(allowed)
    found, margin = loop_ratios(edges, rows, columns, weight.dtype)
    ratios = found.new_zeros(values.shape).masked_scatter_(torch.from_numpy(allowed), found)
    return ratios.to(weight.device), margin


def scaling_factors(weights: Tensor, ratios: Tensor, margin: float, rows: Rows = DENSE) -> Tensor:
    """For each entry, the factor that scales its row back to the limit. It carries gradients."""
    loads, limit = rows.sums(weights.abs() * ratios), 1 - margin
    factors = limit / torch.where(_is_overloaded(loads, limit), loads, loads.new_full((), limit))
    return torch.where(ratios > 0, rows.spread(factors), 1)


def shrinkage(factors: Tensor, dtype: torch.dtype) -> float:
    """The largest share that ``factors`` take off a weight, or 0 if rounding explains it.

    ``dtype`` is that of the parameters. This waits for the device.
    """
    share = 1 - float(factors.min()) if factors.numel() else 0.0
    return share if share > max(1e-3, 4 * torch.finfo(dtype).eps) else 0.0


@torch.no_grad()
def projected(weights: Tensor, ratios: Tensor, margin: float, rows: Rows = DENSE) -> Tensor:
    """About the nearest weights with no row overloaded. No magnitude grows, and no sign flips.

    An overloaded row loses a price times its ratio from each magnitude, down to zero. So the edges
    that close strong loops pay first. To scale the whole row instead would let an optimiser's
    small steps on those edges, whose ratios can be in the millions, wipe out the rest of the row.
    """
    magnitudes, limit = weights.abs().to(ratios.dtype), 1 - margin
    overloaded = _is_overloaded(rows.sums(magnitudes * ratios), limit)
    if weights.is_cpu and is_eager(weights) and not overloaded.any():
        return weights

    if weights.dtype != ratios.dtype:  # leave room for the rounding to half precision
        margin += torch.finfo(weights.dtype).eps / 2 * limit

    def after_paying(prices: Tensor) -> Tensor:
        return magnitudes.addcmul(rows.spread(prices), ratios, value=-1).relu_()

    powers = torch.full_like(overloaded, _GREATEST_POWER, dtype=ratios.dtype)
    for step in range(1, _BISECTIONS + 1):
        lower = powers - (_GREATEST_POWER - _LEAST_POWER) / 2**step
        is_enough = rows.sums(after_paying(lower.exp2()).mul_(ratios)) <= 1 - margin
        powers = torch.where(is_enough, lower, powers)
    left = after_paying(powers.exp2())
    left *= scaling_factors(left, ratios, margin, rows)  # in case no price was high enough
    return torch.where(
        rows.spread(overloaded), _rounded(left, weights.dtype).copysign(weights), weights
    )


def _is_overloaded(loads: Tensor, limit: float) -> Tensor:
    """Rounding does not count, so that a second projection changes nothing."""
    return loads > limit + max(16 * torch.finfo(loads.dtype).eps, 1e-8)


def _rounded(magnitudes: Tensor, dtype: torch.dtype) -> Tensor:
    """To the nearest value, except for subnormal numbers, which that could double."""
    if (rounded := magnitudes.to(dtype)) is magnitudes:
        return rounded
    grown = (rounded > magnitudes) & (magnitudes < torch.finfo(dtype).tiny)
    return torch.where(grown, rounded.nextafter(torch.zeros_like(rounded)), rounded)
