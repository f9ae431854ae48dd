"""Figure 2: peak gain against the distance moved from the substrate's magnitudes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torch_dagger import plot

from .lab import L0, PARETO_BETAS, SWAP, Case, Lab, Method, dagger_at, gain
from .output import canvas, color

FRONT = [dagger_at(beta) for beta in PARETO_BETAS]


def figure2(lab: Lab) -> tuple[dict[str, Any], Figure]:
    plan = lab.plan
    points = [SWAP, plan.soc, plan.adam]
    found = lab.sweep(gain, [L0, *FRONT, *points], plan.large, plan.seeds)
    figure = canvas(11, 4)
    front, curves = figure.subplots(1, 2)
    draw_front(front, found, points)
    front.set(ylabel="peak gain", title=f"(a) n = {plan.large}, {plan.seeds} seeds, mean ± std")
    front.legend(fontsize="small", loc="upper center")
    seed = plan.shown(7)
    for method in (L0, plan.adam, plan.soc, dagger_at(0), dagger_at(3), dagger_at(5)):
        matrix = lab.matrix(Case(method, plan.large, seed))
        times = np.linspace(0, 80, 161)
        plot.transient(matrix, times, ax=curves, label=method.label, color=color(method))
    curves.set_title(f"(b) seed {seed}")
    curves.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return {"n": plan.large, "methods": found}, figure


def draw_front(ax: Axes, found: dict[str, Any], points: list[Method]) -> None:
    def draw(methods: list[Method], **style: Any) -> tuple[np.ndarray, np.ndarray]:
        gains, w2 = (np.array([found[m.label][key] for m in methods]) for key in ("gain", "w2"))
        mean, spread = gains.mean(axis=1), gains.std(axis=1)
        # No gain is below 1, and a bar that reached 0 would not fit a log axis.
        bars = np.array([np.minimum(spread, mean - 1), spread])
        ax.errorbar(w2.mean(axis=1), mean, bars, capsize=2, markersize=5, **style)
        return w2.mean(axis=1), mean

    places = draw(FRONT, fmt="o-", color="tab:blue", label="DAGGER")
    for beta, x, y in zip(PARETO_BETAS, *places, strict=True):
        if beta in (0, 2, 5):
            ax.annotate(f"β={beta}", (x, y), (4, -11), textcoords="offset points", fontsize="small")
    for method in points:
        draw([method], fmt="s", color=color(method), label=method.label)
    ax.axhline(np.mean(found[L0.label]["gain"]), linestyle=":", color=color(L0), label=L0.label)
    ax.set(xscale="log", yscale="log", xlabel="$W_2$ reached")
    ax.margins(x=0.15)
