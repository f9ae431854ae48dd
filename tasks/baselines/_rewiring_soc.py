"""The published stability-optimised circuit (Hennequin et al. 2014; Stroud et al. 2018)."""

import warnings

import numpy as np
import scipy.linalg

from torch_dagger._support import positive, whole_number

from ._substrate import Substrate

_INHIBITION = 3.0
_INHIBITORY_DENSITY = 0.4


def rewiring_soc(
    substrate: Substrate,
    *,
    radius: float = 10.0,
    abscissa: float = 0.15,
    learning_rate: float = 10.0,
    steps: int = 2000,
) -> np.ndarray:
    """Make the network strong and unstable, then rewire its inhibition until it is stable.

    Each unit takes the sign of its summed output. The weights are scaled until the bulk of the
    spectrum has the given ``radius``, and the inhibitory ones then descend the smoothed spectral
    abscissa until the true one is at most ``abscissa``. If ``steps`` steps do not get there, the
    most stable matrix seen is rescaled instead, with a warning.
    """
    positive("radius", radius)
    positive("abscissa", abscissa)
    positive("learning_rate", learning_rate)
    whole_number("steps", steps)
    if substrate.discrete:
        raise ValueError("rewiring-soc is defined in continuous time only; try greedy-soc")
    diagonal = np.diag(np.diag(substrate.given))
    weights, inhibitory = unstable_start(substrate.given - diagonal, radius)
    stable = stabilized(weights, inhibitory, abscissa, learning_rate, steps)
    return substrate.rescaled(stable + diagonal)


def unstable_start(weights: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Weights under Dale's law in which inhibition dominates, and which units inhibit."""
    totals = weights.sum(axis=0)
    inhibitory = totals < 0
    if not inhibitory.any() or not (totals > 0).any():
        raise ValueError(
            "rewiring-soc needs both excitatory and inhibitory units (columns with a positive "
            "and with a negative sum); give the matrix its signs first"
        )
    start = np.abs(weights) * np.where(inhibitory, -1.0, 1.0)
    _balance(start, inhibitory)
    return start * radius / np.sqrt(start.var(axis=0).sum()), inhibitory


def stabilized(
    weights: np.ndarray, inhibitory: np.ndarray, abscissa: float, rate: float, steps: int
) -> np.ndarray:
    weights, best, lowest = weights.copy(), weights, np.inf
    for _ in range(steps):
        form, basis = scipy.linalg.schur(weights)
        current = np.diag(form).max()
        if current <= abscissa:
            return weights
        if current < lowest:
            best, lowest = weights.copy(), current
        gradient = _smoothed_gradient(form, basis, shift=max(1.5 * current, current + 0.2))
        weights[:, inhibitory] = np.minimum(weights - rate * gradient, 0)[:, inhibitory]
        _balance(weights, inhibitory)
        outputs = weights[:, inhibitory]
        weakest_kept = np.quantile(outputs, _INHIBITORY_DENSITY)
        weights[:, inhibitory] = np.where(outputs <= weakest_kept, outputs, 0)
        np.fill_diagonal(weights, 0)
    warnings.warn(
        f"rewiring-soc reached an abscissa of {lowest:.3g} in {steps} steps, not {abscissa}, and "
        "is rescaled from there; to converge, lower the radius or raise abscissa or steps",
        stacklevel=4,
    )
    return best


def _smoothed_gradient(form: np.ndarray, basis: np.ndarray, shift: float) -> np.ndarray:
    """QP / tr(QP), where BᵀQ + QB = BP + PBᵀ = −2I and B = W − shift · I, from W's Schur form."""
    identity = np.eye(len(form))
    shifted = form - shift * identity
    observability = scipy.linalg.lapack.dtrsyl(shifted, shifted, -2 * identity, trana="T")[0]
    controllability = scipy.linalg.lapack.dtrsyl(shifted, shifted, -2 * identity, tranb="T")[0]
    product = observability @ controllability
    return basis @ product @ basis.T / np.trace(product)


def _balance(weights: np.ndarray, inhibitory: np.ndarray) -> None:
    # Sums equal the published means when half the units inhibit, and still balance when few do.
    for targets in (inhibitory, ~inhibitory):
        block = np.ix_(targets, inhibitory)
        excitation, inhibition = weights[np.ix_(targets, ~inhibitory)].sum(), -weights[block].sum()
        if excitation > 0 and inhibition > 0:
            weights[block] *= _INHIBITION * excitation / inhibition
