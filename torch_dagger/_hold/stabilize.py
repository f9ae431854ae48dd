"""Shrinking a weight that training has carried past the stability margin.

Unlike DAGGER's rescale, this scales the diagonal too: it is trained like any other entry, and can
pass the margin by itself. Radius and abscissa are both homogeneous, ρ(cW) = c·ρ(W), so one
eigenvalue gives the factor. That cannot make a positive abscissa negative, so where the margin asks
for one ("continuous" dynamics) the diagonal is the leak, and only the other entries are scaled.
"""

from torch import Tensor

from .._matrix.convert import precision_of, to_edges
from .._matrix.dynamics import get_dynamics
from .._spectral import spectral_bound
from ..init._gate_blocks import by_block, rescaled
from ..init._options import Options


def stabilized(weight: Tensor, *, dynamics: str, margin: float) -> Tensor:
    """A copy of ``weight`` in which no square gate block is past the margin."""
    return by_block(weight, lambda block: _stabilized_block(block, dynamics, margin))


def _stabilized_block(block: Tensor, dynamics: str, margin: float) -> Tensor:
    system = get_dynamics(dynamics)
    target = system.target(margin)
    _, tolerance = precision_of(block).tolerances(margin)
    exact = block.cpu().double()
    factor = 1.0
    # A second round checks the rounded result; more are needed only in the narrow types.
    while (bound := spectral_bound(to_edges(block), discrete=system.discrete)) > target + tolerance:
        if target <= 0:
            return rescaled(block, Options(dynamics=dynamics, margin=margin))
        factor *= target / bound
        block = (exact * factor).to(block)
    return block
