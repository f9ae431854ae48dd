"""Keeps a dense weight contracting, by the rule that it shares with the sparse network."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._matrix.torch_convert import is_distributed
from .._rate.contraction import dense_loop_ratios, projected, scaling_factors
from .pattern import sharded_like


class Contraction(NamedTuple):
    """For a weight that is on its pattern already. Nothing here flips a sign or adds an edge."""

    ratios: Tensor  # of the vector that proves it, with rows that receive
    margin: float
    transposed: bool

    def projected(self, weight: Tensor) -> Tensor:
        """The nearest weight that contracts, through which the gradient passes as it is."""
        return self._nearest(weight.detach()) + (weight - weight.detach())

    def project_(self, weight: Any) -> None:
        if not is_distributed(weight):
            weight.data.copy_(self._nearest(weight.data))
        elif not self.transposed:  # A shard has whole rows. If not, each call projects a copy.
            ratios: Any = sharded_like(weight, self.ratios.to(weight.device))
            self._replace(ratios=ratios.to_local()).project_(weight.data.to_local())

    def guard_(self, weight: Tensor) -> None:
        """A cheaper way back, for calls at which nothing is known to have changed."""
        rows = self._rows(weight.data)
        rows.mul_(scaling_factors(rows, self.ratios.to(weight.device), self.margin))

    def _nearest(self, weight: Tensor) -> Tensor:
        return self._rows(projected(self._rows(weight), self.ratios.to(weight.device), self.margin))

    def _rows(self, weight: Tensor) -> Tensor:
        return weight.T if self.transposed else weight


def proving_ratios(weight: Tensor, mask: Tensor, margin: float) -> tuple[Tensor, bool]:
    """The ratios that suit ``weight`` best, and whether they prove it to have the margin."""
    ratios, proved = dense_loop_ratios(weight, mask)
    rounding = torch.finfo(weight.dtype).eps
    return ratios, proved >= 0.99 * margin - rounding
