"""Whether Euler's method keeps a leaky network stable.

A mode of τ dh/dt = −h + W h with eigenvalue λ decays when Re λ < 1. A step multiplies it by
1 + (dt/τ)(λ − 1), which can exceed 1 in modulus all the same if the mode oscillates or decays fast.
"""

import warnings

import torch
from torch import Tensor

from .._matrix.convert import to_edges
from .._spectral import spectral_bound

_MAX_HALVINGS = 30


def warn_if_step_is_unstable(weight: Tensor, *, dt: float, tau: float) -> None:
    """Warn if the step, and not ``weight`` itself, is what makes the linear system unstable."""
    try:
        finding = _diagnose(weight.detach().cpu().double(), dt, tau)
    except RuntimeError as error:  # The eigenvalues did not converge, but the network is usable.
        finding = f"could not be checked for stability: {error}"
    if finding:
        warnings.warn(f"the step dt={dt:g} with tau={tau:g} {finding}", stacklevel=2)


def _diagnose(weight: Tensor, dt: float, tau: float) -> str | None:
    identity = torch.eye(len(weight), dtype=weight.dtype, device="cpu")

    def growth(step: float) -> float:
        update = identity.lerp(weight, step / tau)
        return spectral_bound(to_edges(update), discrete=True)

    factor = growth(dt)
    if factor < 1:
        return None
    if spectral_bound(to_edges(weight), discrete=False) < 1:
        steps = (dt / 2**k for k in range(1, _MAX_HALVINGS))
        stable = next((step for step in steps if growth(step) < 1), None)
        advice = "use a smaller dt" if stable is None else f"dt={stable:g} is stable"
    elif dt >= 2 * tau:
        advice = "the leak alone needs dt < 2 tau"
    else:
        return None  # No step would help: a raw connectome, say, that has yet to be rescaled.
    # One digit, so that a training loop does not give a new message at every step.
    percent = float(f"{100 * (factor - 1):.1g}")
    return f"makes the discretised network unstable (a mode grows {percent:g}% a step); {advice}"
