"""Whether Euler's method keeps a leaky network stable.

A mode of τ dh/dt = −h + W h with eigenvalue λ decays when Re λ < 1. A step multiplies it by
1 + (dt/τ)(λ − 1), which can exceed 1 in modulus all the same if the mode oscillates or decays fast.
"""

import warnings

import torch
from torch import Tensor

from ._convert import to_edges
from ._spectral import spectral_bound

_MAX_HALVINGS = 30


def warn_if_step_is_unstable(weight: Tensor, *, dt: float, tau: float) -> None:
    """Warn if the step, and not ``weight`` itself, is what makes the linear system unstable."""
    weight = weight.detach().to("cpu", torch.float64)
    identity = torch.eye(len(weight), dtype=weight.dtype, device="cpu")

    def growth(step: float) -> float:
        update = identity.lerp(weight, step / tau)
        return spectral_bound(to_edges(update), discrete=True)

    factor = growth(dt)
    if factor < 1:
        return
    if spectral_bound(to_edges(weight), discrete=False) < 1:
        steps = (dt / 2**k for k in range(1, _MAX_HALVINGS))
        stable = next((step for step in steps if growth(step) < 1), None)
        advice = "use a smaller dt" if stable is None else f"dt={stable:g} is stable"
    elif dt >= 2 * tau:
        advice = "the leak alone needs dt < 2 tau"
    else:
        return  # No step would help: a raw connectome, say, that has yet to be rescaled.
    warnings.warn(
        f"the step dt={dt:g} with tau={tau:g} makes the discretised network unstable "
        f"(a mode grows by a factor of {factor:.6g} a step); {advice}",
        stacklevel=2,
    )
