"""Which networks are compared at detection, what is measured of each, and how it is shown."""

import time as clock
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from torch_dagger.diagnostics import spectral_abscissa, spectral_radius

from .._paper.output import canvas, number
from .channel import Channel, Noise, auc_of
from .networks import NNRNN_STEPS, build

NETWORKS = ("given", "rescale", "greedy-soc", "dagger", "orthogonal", "chain", "nnrnn")
_LABELS = {"given": "as given", "rescale": "rescaled", "greedy-soc": "greedy SOC"}

#: For each network's label, and each figure, its value under each seed.
Results = dict[str, dict[str, list[float]]]


@dataclass(frozen=True)
class Task:
    dynamics: str
    time: float | None  # None reads each network at its own peak
    amplitude: float
    noises: dict[str, Noise]
    inputs: Any = None
    outputs: Any = None


def measure(
    task: Task, substrate: np.ndarray, names: list[str], betas: list[float], seed: int
) -> Iterator[tuple[str, dict[str, float]]]:
    """The label and the figures of each network that ``names`` stand for."""
    setting = {"time": task.time, "inputs": task.inputs, "outputs": task.outputs}
    bound = spectral_radius if task.dynamics == "discrete" else spectral_abscissa
    least_norm = None  # of DAGGER's results

    def variants(name: str) -> list[tuple[str, dict[str, Any]]]:
        if name == "dagger":
            return [(f"DAGGER β={beta:g}", {"beta": beta}) for beta in betas]
        if name == "chain" and least_norm:
            forward = least_norm / np.sqrt(len(substrate) - 1)
            return [("chain", {}), (f"chain, norm of β={min(betas):g}", {"forward": forward})]
        if name == "nnrnn":
            return [
                (f"nnRNN for {kind}", {"trained_for": _as_keywords(task.amplitude, noise)})
                for kind, noise in task.noises.items()
            ]
        return [(_LABELS.get(name, name), {})]

    for name in (name for name in NETWORKS if name in names):
        for label, options in variants(name):
            start, matrix = clock.perf_counter(), substrate
            if name != "given":
                matrix = build(
                    name, matrix, dynamics=task.dynamics, seed=seed, **setting, **options
                )
            seconds = clock.perf_counter() - start
            channel, norm = Channel(matrix, task.dynamics, **setting), float(np.linalg.norm(matrix))
            if name == "dagger" and options["beta"] == min(betas):
                least_norm = norm
            pulse = task.amplitude * channel.source
            figures = {
                "time": channel.time,
                "gain": channel.gain,
                "norm": norm,
                "bound": bound(matrix),
                "seconds": seconds,
                **{kind: channel.d_prime(pulse, noise) for kind, noise in task.noises.items()},
            }
            yield label, figures


def table(task: Task, results: Results) -> str:
    """Medians over the seeds, in Markdown, with a key to the columns."""
    bound = "radius" if task.dynamics == "discrete" else "abscissa"
    rows = []
    for label, figures in results.items():
        median = {name: float(np.median(values)) for name, values in figures.items()}
        scores = [f"{auc_of(median[kind]):.3f} ({number(median[kind])})" for kind in task.noises]
        costs = [number(median[name]) for name in ("time", "gain", "norm", "bound")]
        rows.append([label, *scores, *costs, f"{median['seconds']:.2f}"])
    header = ["network", *task.noises, "time", "gain", "norm", bound, "seconds"]
    key = (
        f"Under each noise: the ROC AUC, and d′ in brackets, for a pulse of {task.amplitude:g}.\n"
        f"The norm is Frobenius's, the {bound} is the spectral one, and the seconds are those of "
        "making the network.\n"
    )
    if any(label.startswith("nnRNN") for label in results):
        key += f"Each nnRNN is trained for {NNRNN_STEPS} updates, and need not stay stable.\n"
    return f"{_aligned([header, *rows])}\n{key}"


def curves(task: Task, results: Results) -> Figure:
    """AUC against amplitude. In a linear network d′ is proportional to the amplitude."""
    figure = canvas(11, 4)
    axes = figure.subplots(1, len(task.noises), sharey=True)
    factors = np.geomspace(1e-3, 1e3, 200)
    for ax, kind in zip(axes, task.noises, strict=True):
        for place, (label, figures) in enumerate(results.items()):
            areas = [auc_of(factor * float(np.median(figures[kind]))) for factor in factors]
            style = "-" if label.startswith("DAGGER") else ("--", "-.", ":")[place % 3]
            ax.semilogx(task.amplitude * factors, areas, style, label=label)
        ax.axvline(task.amplitude, color="0.8", linewidth=1, zorder=0)
        ax.set(xlabel="amplitude of the pulse", title=kind)
    axes[0].set_ylabel("ROC AUC")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _aligned(rows: list[list[str]]) -> str:
    """A Markdown table that also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _as_keywords(amplitude: float, noise: Noise) -> dict[str, float]:
    noises = {f"{place}_noise": deviation for place, deviation in noise._asdict().items()}
    return {"amplitude": amplitude, **noises}
