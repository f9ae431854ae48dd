"""Figure 4: how far the pseudospectra reach into the right half-plane."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from torch_dagger import plot
from torch_dagger.diagnostics import pseudospectral_abscissa

from .lab import L0, SWAP, Case, Lab, dagger_at
from .output import canvas

_EPSILON = 0.1


def figure4(lab: Lab) -> tuple[dict[str, Any], Figure]:
    plan = lab.plan
    methods = [L0, plan.soc, dagger_at(0), dagger_at(3)]
    found = lab.sweep(abscissa, [*methods, SWAP], plan.small, plan.seeds)
    seed = plan.shown(2)
    figure = canvas(13, 3.5)
    real, imag = np.arange(-80, 41) / 20, np.arange(-60, 61) / 20
    for method, ax in zip(methods, figure.subplots(1, 4, sharey=True), strict=True):
        matrix = lab.matrix(Case(method, plan.small, seed))
        plot.pseudospectrum(matrix, real, imag, ax=ax, colorbar=method is methods[-1])
        ax.set_title(
            rf"{method.label}, $\alpha_{{0.1}}$ = {found[method.label]['abscissa'][seed]:.2f}"
        )
        ax.label_outer()
    return {"n": plan.small, "epsilon": _EPSILON, "seed_shown": seed, "methods": found}, figure


def abscissa(lab: Lab, case: Case) -> dict[str, float]:
    return {"abscissa": pseudospectral_abscissa(lab.matrix(case), _EPSILON)}
