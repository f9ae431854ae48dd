"""The tables and learning curves of a finished sweep."""

import math
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure

from torch_dagger._support import atomic_path

from .._store import Store, write_json
from ._runs import Entry, Rates, meets, merit
from ._schedule import best_rates, final_runs, tuning_runs
from ._sweep import FORMAT_VERSION

Cell = dict[str, Any]

_HEADINGS = {"accuracy": "accuracy ↑", "mse": "MSE ↓", "bits": "bits ↓"}
_PANELS_ACROSS = 4


def write_report(entries: list[Entry], store: Store, seeds: int) -> str:
    """Write results.json, results.md and a curves-N.png for each table. Return the Markdown."""
    cells = [_summarise(entry, store, seeds) for entry in entries]
    write_json(store.folder / "results.json", {"version": FORMAT_VERSION, "cells": cells})
    minutes = sum(cell["cpu_seconds"] for cell in cells) / 60
    parts = [
        f"Test figures, as mean ± standard deviation over seeds ({seeds}), at the rate that did "
        f"best on validation data with another seed. CPU time: {minutes:.1f} minutes."
    ]
    if any(cell["criterion"] is not None for cell in cells):
        parts.append(
            "After a figure: how many seeds met the column's criterion on validation data, and "
            "the median number of updates that those took."
        )
    for number, table in enumerate(_distinct(cells, "table"), start=1):
        own = [cell for cell in cells if cell["table"] == table]
        parts += [f"## {_escaped(table)}", markdown_table(own)]
        parts += ["Chosen rates:", _grid(own, _rates_text)]
        _draw_curves(own, table, store.folder / f"curves-{number}.png")
    text = "\n\n".join(parts) + "\n"
    with atomic_path(store.folder / "results.md") as scratch:
        scratch.write_text(text, encoding="utf-8")
    return text


def _summarise(entry: Entry, store: Store, seeds: int) -> Cell:
    tuning = [store.load(run.name) for run in tuning_runs(entry)]
    rates = best_rates(entry, store)
    finals = [store.load(run.name) for run in final_runs(entry, store, seeds)]
    return {
        "table": entry.table,
        "row": entry.row,
        "column": entry.column,
        "metric": tuning[0]["metric"],
        "tuning": [
            [tried.rate, None if result["diverged"] else result["curve"][-1][1]]
            for tried, result in zip(entry.rates, tuning, strict=True)
        ],
        "tuning_recurrent_rates": [tried.recurrent for tried in entry.rates],
        "rate": rates and rates.rate,
        "recurrent_rate": rates and rates.recurrent,
        "criterion": entry.criterion,
        "reached": [_reached(result, entry.criterion) for result in finals],
        "tests": [None if result["diverged"] else result["test"] for result in finals],
        "curve": _median_curve([result["curve"] for result in finals if not result["diverged"]]),
        "cpu_seconds": round(sum(result["cpu_seconds"] for result in tuning + finals), 2),
    }


def _reached(result: dict[str, Any], criterion: float | None) -> int | None:
    """The first check at which a run met the criterion."""
    good = (step for step, value, _ in result["curve"] if meets(result["metric"], value, criterion))
    return None if result["diverged"] else next(good, None)


def _median_curve(curves: list[Any]) -> list[tuple[int, float]]:
    points = np.median(curves, axis=0) if curves else np.empty((0, 3))
    return [(int(step), float(f"{value:.4g}")) for step, value, _ in points]


def _rates_text(cell: Cell) -> str:
    return str(Rates(cell["rate"], cell["recurrent_rate"])) if cell["rate"] else "none"


def markdown_table(cells: list[Cell]) -> str:
    """The best mean of each column is bold, unless one of its runs diverged."""

    def standing(cell: Cell) -> float:
        if not cell["tests"] or None in cell["tests"]:
            return -math.inf
        return merit(cell["metric"], round(statistics.fmean(cell["tests"]), _digits(cell)))

    def text(cell: Cell) -> str:
        tests, seeds = [test for test in cell["tests"] if test is not None], len(cell["tests"])
        if not tests:
            return "diverged"
        figure = f"{statistics.fmean(tests):.{_digits(cell)}f}"
        if len(tests) > 1:
            figure += f" ± {statistics.stdev(tests):.{_digits(cell)}f}"
        if cell.get("criterion") is not None:
            updates = [step for step in cell["reached"] if step is not None]
            figure += f"; {len(updates)}/{seeds}"
            figure += f" at {statistics.median(updates):g}" if updates else ""
        if lost := seeds - len(tests):
            return f"{figure} ({lost} of {seeds} diverged)"
        best = max(standing(other) for other in cells if other["column"] == cell["column"])
        return f"**{figure}**" if standing(cell) == best else figure

    return _grid(cells, text, with_metric=True)


def _digits(cell: Cell) -> int:
    return 4 if cell["metric"] == "mse" else 3


def _grid(cells: list[Cell], text: Callable[[Cell], str], *, with_metric: bool = False) -> str:
    metrics = {cell["column"]: f", {_HEADINGS[cell['metric']]}" * with_metric for cell in cells}
    texts = {(cell["row"], cell["column"]): text(cell) for cell in cells}
    lines = [["", *(_escaped(column) + metric for column, metric in metrics.items())]]
    lines.append(["---"] * len(lines[0]))
    for row in _distinct(cells, "row"):
        lines.append([_escaped(row), *(texts.get((row, column), "–") for column in metrics)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _escaped(name: str) -> str:
    return "".join(f"\\{c}" if c in "\\`*_[]<>|&$~" else c for c in " ".join(name.split()))


def _distinct(cells: list[Cell], field: str) -> list[str]:
    return list(dict.fromkeys(cell[field] for cell in cells))


@rc_context({"text.parse_math": False})
def _draw_curves(cells: list[Cell], title: str, path: Path) -> None:
    columns, rows = _distinct(cells, "column"), _distinct(cells, "row")
    across = min(len(columns), _PANELS_ACROSS)
    down = math.ceil(len(columns) / across)
    figure = Figure(figsize=(3.2 * across + 2, 2.7 * down + 0.5), layout="constrained")
    panels = {name: figure.add_subplot(down, across, k + 1) for k, name in enumerate(columns)}
    lines = {}
    for cell in cells:
        panel, index = panels[cell["column"]], rows.index(cell["row"])
        steps, values = np.reshape(cell["curve"], (-1, 2)).T
        color, dashes = colormaps["tab10"](index % 10), "--" if index > 9 else "-"
        (lines[cell["row"]],) = panel.plot(steps, values, dashes, color=color)
        panel.set(title=cell["column"], xlabel="updates", ylabel=_HEADINGS[cell["metric"]])
    figure.suptitle(f"{title}: validation, median over seeds")
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=100)
