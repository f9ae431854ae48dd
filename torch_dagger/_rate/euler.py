"""Whether Euler's method keeps a leaky network stable.

A mode of τ dh/dt = −h + W h with eigenvalue λ decays when Re λ < 1. A step multiplies it by
1 + (dt/τ)(λ − 1), which can exceed 1 in modulus all the same if the mode oscillates or decays fast.
Unequal time constants change the modes themselves, and can undo the stability of W at any step.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from .._matrix.convert import to_edges
from .._matrix.edges import Edges
from .._spectral import spectral_bound
from .._support import warn_caller


def warn_if_step_is_unstable(weight: Any, *, dt: float, tau: Any) -> None:
    """Warn if the step or ``tau``, and not the matrix, is what makes the linear system unstable."""
    edges = to_edges(weight)
    taus = np.full(edges.n, tau.tolist() if isinstance(tau, Tensor) else tau, float)
    try:
        finding = _diagnose(edges, dt, taus)
    except RuntimeError as error:  # The eigenvalues did not converge, but the network is usable.
        finding = f"could not be checked for stability: {error}"
    if finding:
        span = f"={taus[0]:g}" if np.ptp(taus) == 0 else f" from {taus.min():g} to {taus.max():g}"
        warn_caller(f"the step dt={dt:g} with tau{span} {finding}")


def _diagnose(edges: Edges, dt: float, taus: np.ndarray) -> str | None:
    def update(step: float) -> Edges:
        dt_over_tau = step / taus
        weights = dt_over_tau[edges.receivers] * edges.weights
        return replace(edges, weights=weights, diagonal=1 + dt_over_tau * (edges.diagonal - 1))

    factor = spectral_bound(update(dt), discrete=True)
    if factor < 1 + 1e-6:  # Normalised rows can have an eigenvalue of 1, up to rounding.
        return None
    if spectral_bound(edges, discrete=False) >= 1:
        if dt < 2 * taus.min():
            return None  # No step would help: a raw connectome, say, that has yet to be rescaled.
        advice = "the leak alone needs dt < 2 tau"
    elif np.ptp(taus) and spectral_bound(update(taus.min()), discrete=False) >= 1:
        advice = "no dt helps, so bring the time constants closer together or shrink the weights"
    else:
        steps = (dt / 2**k for k in range(1, 30))
        stable = next((s for s in steps if spectral_bound(update(s), discrete=True) < 1), None)
        advice = "use a smaller dt" if stable is None else f"dt={stable:g} is stable"
    # One digit, so that a training loop does not give a new message at every step.
    percent = float(f"{100 * (factor - 1):.1g}")
    return f"makes the discretised network unstable (a mode grows {percent:g}% a step); {advice}"
