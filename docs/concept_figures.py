"""Draw the pictures of concepts.md: ``python docs/concept_figures.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import expm

from torch_dagger import dagger
from torch_dagger.diagnostics import transient_curve
from torch_dagger.substrates import random_substrate

FIGURES = Path(__file__).with_name("figures")


def amplification(figure):
    """A chain and the same units unconnected: every eigenvalue of both is −1."""
    times, leak = np.linspace(0, 10, 200), -np.eye(4)
    networks = {"Four unconnected units": leak, "The same in a chain": leak + 3 * np.eye(4, k=-1)}
    for axes, (title, matrix) in zip(
        figure.subplots(1, 2, sharey=True), networks.items(), strict=True
    ):
        activity = np.array([expm(time * matrix)[:, 0] for time in times])
        axes.plot(times, activity, label=[f"unit {k}" for k in range(1, 5)])
        axes.set(title=title, xlabel="time after a pulse to unit 1")
    figure.axes[0].set_ylabel("activity")
    figure.axes[0].legend(frameon=False)


def steps(figure):
    random = np.random.default_rng(0)
    given = random.normal(size=(24, 24)) * (random.random((24, 24)) < 0.3) * (1 - np.eye(24))
    result = dagger(given, beta=2, dynamics="discrete")
    in_order = np.ix_(result.order, result.order)
    stages = {"As given": given, "In order": given[in_order], "Dealt out": result.matrix[in_order]}
    for axes, (title, matrix) in zip(figure.subplots(1, 3), stages.items(), strict=True):
        limit = 0.6 * abs(matrix).max()
        axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.axline((0, 0), slope=1, color="grey", linewidth=0.5)
        axes.set(title=title, xlabel="sender", xticks=[], yticks=[])
    figure.axes[0].set_ylabel("receiver")
    figure.supxlabel("Red excites and blue inhibits. Edges below the line point forward.", size=9)


def beta_margin(figure):
    substrate, times = random_substrate(100, seed=0), np.linspace(0, 60, 241)
    settings = {"beta": (0, 2, 5), "margin": (0.3, 0.1, 0.03)}
    for axes, (name, values) in zip(
        figure.subplots(1, 2, sharey=True), settings.items(), strict=True
    ):
        for value in values:
            curve = transient_curve(dagger(substrate, **{name: value}).matrix, times)
            axes.semilogy(times, curve.gains, label=f"{name} = {value}")
        axes.set(xlabel="time, in time constants", ylim=(0.1, 200))
        axes.legend(frameon=False)
    figure.axes[0].set_ylabel("gain")


if __name__ == "__main__":
    for draw in (amplification, steps, beta_margin):
        draw(figure := Figure(figsize=(6.4, 2.7), layout="constrained"))
        figure.savefig(FIGURES / f"concept-{draw.__name__.replace('_', '-')}.png", dpi=120)
