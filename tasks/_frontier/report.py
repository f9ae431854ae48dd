"""The comparison's figure and tables. Every value is a median over seeds."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from .._paper.output import canvas, markdown, number

Runs = list[dict[str, float | None]]
Table = dict[str, dict[str, Runs]]  # by network, then by method

_STYLES = {
    "paper": ("tab:blue", "o"),
    "polynomial tilt": ("tab:cyan", "^"),
    "rbf tilt": ("tab:cyan", "v"),
    "hinge tilt": ("tab:cyan", "<"),
    "chain": ("tab:red", "s"),
    "chain + hinge": ("darkred", "<"),
    "DND⁻¹": ("0.5", "d"),
    "refine peak": ("black", "*"),
    "refine swap": ("tab:purple", "P"),
    "projected Schur": ("tab:brown", "x"),
    "GRAD-Adam": ("tab:green", "+"),
    "greedy SOC": ("tab:orange", "X"),
}


def figure(table: Table) -> Figure:
    rows = math.ceil((len(table) + 1) / 4)
    picture = canvas(12, 2.8 * rows)
    panels = list(picture.subplots(rows, 4, squeeze=False).flat)
    for axes, (network, results) in zip(panels, table.items(), strict=False):
        axes.axhline(
            _median(results["rescaled only"], "gain"), c="0.7", ls=":", label="rescaled only"
        )
        for family, (color, marker) in _STYLES.items():
            members = [runs for label, runs in results.items() if label.split(",")[0] == family]
            w2, gain = ([_median(runs, name) for runs in members] for name in ("w2", "gain"))
            line = "-" if len(members) > 1 else ""
            axes.loglog(w2, gain, color=color, marker=marker, linestyle=line, label=family)
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, high / 12), high)  # a decade, so that there is a labelled tick
        axes.set(title=network, xlabel="W₂", ylabel="peak gain")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    for axes in panels[len(table) :]:
        axes.set_axis_off()
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", fontsize=9)
    return picture


def tables(table: Table) -> str:
    def gain_at_w2(runs: Runs) -> str:
        return f"{number(_median(runs, 'gain'))} at {_median(runs, 'w2'):.2g}"

    def rank(runs: Runs) -> str:
        value = _median(runs, "transient_rank")
        return "" if math.isnan(value) else f"{value:.1f}"

    return (
        f"Peak gain, at the W₂ spent:\n\n{_grid(table, gain_at_w2)}\n"
        f"Transient effective rank:\n\n{_grid(table, rank)}"
    )


def _grid(table: Table, cell: Callable[[Runs], str]) -> str:
    labels = dict.fromkeys(label for results in table.values() for label in results)
    rows = (
        [label, *(cell(results[label]) if label in results else "" for results in table.values())]
        for label in labels
    )
    return markdown(["", *table], rows)


def _median(runs: Runs, quantity: str) -> float:
    return float(np.median(np.array([run[quantity] for run in runs], dtype=float)))
