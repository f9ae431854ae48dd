"""Figure 1, and the picture at the top of the README."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from torch_dagger import dagger, plot
from torch_dagger.diagnostics import backward_fraction, peak_gain
from torch_dagger.substrates import random_substrate

from .lab import L0, Lab, dagger_at
from .output import canvas, color

_UNITS, _BETA = 50, 3


def figure1(lab: Lab) -> tuple[dict[str, Any], Figure]:
    substrate = random_substrate(_UNITS, seed=0)
    result = dagger(substrate, _BETA)
    figure = canvas(12, 3.6)
    plot.reweighting(substrate, result, axes=list(figure.subplots(1, 3)))
    stages = {
        "substrate": backward_fraction(substrate, np.arange(_UNITS)),
        "reordered": backward_fraction(substrate, result.order),
        "reweighted": backward_fraction(result.matrix, result.order),
    }
    return {"n": _UNITS, "beta": _BETA, "backward_fraction": stages}, figure


def overview(lab: Lab) -> tuple[dict[str, Any], Figure]:
    substrate = random_substrate(_UNITS, seed=0)
    results = {beta: dagger(substrate, beta) for beta in (_BETA, 6, 9)}
    shown = results[_BETA]
    figure = canvas(12, 3.6)
    before, after, curves = figure.subplots(1, 3, width_ratios=(1, 1, 1.2))
    plot.weights(substrate, order=shown.order, ax=before).set_title("A stable, signed network")
    plot.weights(shown.matrix, order=shown.order, ax=after)
    after.set_title(f"DAGGER, β={_BETA}: same signs and zeros")
    networks = [("before", L0, substrate)]
    networks += [(f"β={beta}", dagger_at(beta), result.matrix) for beta, result in results.items()]
    for label, method, matrix in networks:
        plot.transient(
            matrix, np.linspace(0, 150, 601), ax=curves, label=label, color=color(method)
        )
    curves.set_title("More gain at the same stability margin")
    curves.legend(frameon=False, ncols=2)
    gains = {label: peak_gain(matrix).gain for label, _, matrix in networks}
    return {"n": _UNITS, "gain": gains}, figure
