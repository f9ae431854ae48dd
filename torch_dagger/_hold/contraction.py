"""Keeps a dense weight contracting, by the rule that it shares with the sparse network."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._matrix.torch_convert import is_distributed
from .._rate.contraction import dense_loop_ratios, projected, ratios_as, scaling_factors, shrinkage
from .._rate.contraction_checks import checked_margin
from .._support import warn_caller
from ..init._cell import Cell
from ..init._starts import check_can_contract
from ..init._stored_weight import StoredWeight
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

    def shrinks(self, weight: Tensor) -> bool:
        """Whether ``weight`` is past the limit by more than rounding. This waits for the device."""
        rows, ratios = self._rows(weight.detach()), self.ratios.to(weight.device)
        return bool(shrinkage(scaling_factors(rows, ratios, self.margin), weight.dtype))

    def _nearest(self, weight: Tensor) -> Tensor:
        return self._rows(projected(self._rows(weight), self.ratios.to(weight.device), self.margin))

    def _rows(self, weight: Tensor) -> Tensor:
        return weight.T if self.transposed else weight


def check_can_be_held(stored: StoredWeight, dynamics: str, margin: float) -> None:
    checked_margin(margin)
    check_can_contract(Cell.around(stored))
    if dynamics == "continuous":
        raise ValueError(
            "under dynamics='continuous' the diagonal is the leak, which training could remove; "
            "keep the leak out of the weight and pass dynamics='leaky', or drop contracting"
        )


def empty_ratios(weight: Tensor) -> Tensor:
    return torch.zeros_like(weight, dtype=torch.promote_types(weight.dtype, torch.float32))


def ratios_of(weight: Tensor, margin: float) -> Tensor:
    ratios, is_proved = _best_ratios(weight, weight, margin)
    if not is_proved:
        raise ValueError(
            f"the weight does not contract with margin={margin:g}, and initialize=False would keep "
            "it as it is; drop initialize=False, or lower the margin"
        )
    return ratios


def supply_ratios(state: dict[str, Any], prefix: str, stored: StoredWeight, margin: float) -> None:
    """Find the ratios for a wrapper's state dict that has none, or has them in half precision."""
    store = f"{prefix}pattern.{stored.path}"
    name = f"{prefix}module.{stored.path.removesuffix(stored.name)}{stored.key}"
    weight, mask, ratios = map(state.get, (name, f"{store}.mask", f"{store}.ratios"))
    if ratios is not None and ratios.itemsize >= 4:
        state[f"{store}.ratios"] = ratios_as(ratios, stored.tensor.dtype)
        return
    if weight is None or mask is None or weight.is_meta or weight.shape != stored.tensor.shape:
        return  # Torch names what is missing or does not fit.
    ratios, is_proved = _best_ratios(stored.oriented(weight), stored.oriented(mask), margin)
    state[f"{store}.ratios"] = ratios_as(ratios, stored.tensor.dtype)
    if not is_proved:
        state[name] = Contraction(ratios, margin, stored.transposed).projected(weight.detach())
        warn_caller(
            f"the loaded {stored.path} does not contract with margin={margin:g}, so its edges on "
            "loops were shrunk; to keep them, pass contracting=False"
        )


def _best_ratios(weight: Tensor, mask: Tensor, margin: float) -> tuple[Tensor, bool]:
    """The ratios that suit ``weight`` best, and whether they prove it to have the margin."""
    ratios, proved = dense_loop_ratios(weight, mask)
    return ratios, proved >= 0.99 * margin - torch.finfo(weight.dtype).eps
