"""The appendix figures: other distributions of magnitudes, and large β."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from torch_dagger.substrates import DISTRIBUTIONS

from .lab import L0, Case, Lab, dagger_at, gain
from .output import canvas
from .pareto import FRONT, draw_front

_BETAS = np.arange(0, 41, 2)
_PAST_THE_PAPER = 100


def distributions(lab: Lab) -> tuple[dict[str, Any], Figure]:
    plan = lab.plan
    points = [plan.soc, plan.adam]
    figure = canvas(14, 5.2)
    tops, bottoms = figure.subplots(2, len(DISTRIBUTIONS), sharey="row", height_ratios=(1, 2.2))
    numbers = {}
    for name, top, bottom in zip(DISTRIBUTIONS, tops, bottoms, strict=True):
        found = lab.sweep(gain, [L0, *FRONT, *points], plan.large, plan.appendix_seeds, name)
        cases = [Case(L0, plan.large, seed, name) for seed in range(plan.appendix_seeds)]
        off_diagonal = [case.substrate()[~np.eye(plan.large, dtype=bool)] for case in cases]
        samples = [np.abs(weights[weights != 0]) for weights in off_diagonal]
        variation = np.mean([sample.std() / sample.mean() for sample in samples])
        pooled = np.concatenate(samples)
        top.hist(pooled / pooled.mean(), np.linspace(0, 4, 41), color="0.45")
        top.set(title=f"{name}, CV {variation:.2f}", xlabel="magnitude / mean", yticks=[])
        draw_front(bottom, found, points)
        bottom.xaxis.set_minor_formatter(NullFormatter())
        numbers[name] = {"cv": variation, "methods": found}
    bottoms[0].set_ylabel("peak gain")
    bottoms[0].legend(fontsize="small", loc="upper left")
    return {"n": plan.large, "distributions": numbers}, figure


def asymptote(lab: Lab) -> tuple[dict[str, Any], Figure]:
    n, betas = lab.plan.small, [*_BETAS.tolist(), _PAST_THE_PAPER]
    found = lab.sweep(gain, map(dagger_at, betas), n, min(3, lab.plan.seeds))
    gains = [row["gain"] for row in found.values()]
    logs = np.log(gains[:-1])
    upper = _BETAS.searchsorted(0.4 * _BETAS[-1])
    slope, intercept = np.polyfit(_BETAS[upper:], logs[upper:].mean(axis=1), 1)
    figure = canvas(5.5, 3.8)
    ax = figure.subplots()
    ax.plot(_BETAS, logs, "o", markersize=3, color="tab:blue")
    ax.plot(_BETAS, slope * _BETAS + intercept, color="black", label=f"fit, slope {slope:.2f}")
    ax.plot(_BETAS, _BETAS / 2 + intercept, "--", color="0.45", label="slope 1/2")
    ax.set(xlabel="β", ylabel="ln(peak gain)", title=f"n = {n}, {logs.shape[1]} seeds")
    ax.legend(frameon=False)
    return {"n": n, "betas": betas, "gain": gains, "slope": slope}, figure
