"""The tables and learning curves of a finished sweep."""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.figure import Figure

from torch_dagger._support import atomic_path

from .._store import write_json
from ._runs import Rates, Trial, merit
from ._search import Cell

RESULTS_VERSION = 1
_HEADINGS = {"accuracy": "accuracy ↑", "mse": "MSE ↓", "bits": "bits ↓", "loss": "loss ↓"}
_TRIVIAL = "trivial predictor"
_PANELS_ACROSS = 4


@dataclass(frozen=True, repr=False)
class Comparison:
    """What ``compare`` found. It prints as a table, and ``comparison["name"]`` is one model's cell.

    Attributes:
        cells: A dict for each model, as in results.json. "tests" has each seed's figure, or None
            where it diverged. "rate" and "settings" are what was chosen, and "tuning" has each
            trial's learning rate and validation figure.
        split: The data that the figures are from: "test" or "val".
    """

    cells: list[Cell]
    split: str = "test"

    def __getitem__(self, name: str) -> Cell:
        return {cell["row"]: cell for cell in self.cells}[name]

    def __repr__(self) -> str:
        parts = []
        for table, cells in self._tables():
            parts += [f"## {_escaped(table)}"] * bool(table) + [markdown_table(cells)]
            if len(_distinct(cells, "column")) > 1:
                parts += ["Chosen learning rates:", _markdown(_grid(cells, _choice))]
        return "\n\n".join([*parts, self._legend()]) + "\n"

    def plot(self) -> Figure:
        """The validation curves, as a Matplotlib figure."""
        return _draw_curves(self.cells, "")

    def _repr_markdown_(self) -> str:
        return repr(self)

    def _write(self, folder: Path) -> None:
        write_json(folder / "results.json", {"version": RESULTS_VERSION, "cells": self.cells})
        with atomic_path(folder / "results.md") as scratch:
            scratch.write_text(repr(self), encoding="utf-8")
        for number, (table, cells) in enumerate(self._tables(), start=1):
            with atomic_path(folder / f"curves-{number}.png") as scratch:
                _draw_curves(cells, table).savefig(scratch, dpi=100)

    def _tables(self) -> Iterator[tuple[str, list[Cell]]]:
        for table in _distinct(self.cells, "table"):
            yield table, [cell for cell in self.cells if cell["table"] == table]

    def _legend(self) -> str:
        seeds = max(len(cell["tests"]) for cell in self.cells)
        split = "Test" if self.split == "test" else "Validation"
        lines = [f"{split} figures, as mean ± standard deviation over seeds ({seeds})."]
        if any(cell["tuning"] for cell in self.cells):
            lines.append("Each row's settings were chosen on validation data, in separate runs.")
        if any(cell["at_edge"] for cell in self.cells):
            lines.append("† The best learning rate was the lowest or highest tried: try further.")
        if any(cell["criterion"] is not None for cell in self.cells):
            lines.append(
                "After a figure: how many seeds met the column's criterion on validation data, and "
                "the median number of updates that those took."
            )
        minutes = sum(cell["cpu_seconds"] for cell in self.cells) / 60
        return "\n".join([*lines, f"CPU time: {minutes:.1f} minutes."])


def markdown_table(cells: list[Cell]) -> str:
    """The best mean of each column is bold, unless one of its runs diverged."""
    columns = {cell["column"]: cell for cell in cells}

    def text(cell: Cell) -> str:
        best = max(_standing(other) for other in cells if other["column"] == cell["column"])
        figure = f"**{_figure(cell)}**" if _standing(cell) == best > -math.inf else _figure(cell)
        return figure + " †" * cell["at_edge"]

    lines = _grid(cells, text)
    lines[0][1:] = [
        ", ".join(filter(None, [_escaped(name), _HEADINGS[cell["metric"]]]))
        for name, cell in columns.items()
    ]
    if len(columns) == 1:
        for line, choice in zip(lines, ["learning rate", *map(_choice, cells)], strict=True):
            line.append(choice)
    if any(cell["trivial"] is not None for cell in cells):
        figures = [_number(cell, cell["trivial"]) for cell in columns.values()]
        lines.append([_TRIVIAL, *figures] + [""] * (len(columns) == 1))
    return _markdown(lines)


def _standing(cell: Cell) -> float:
    if not cell["tests"] or None in cell["tests"]:
        return -math.inf
    return merit(cell["metric"], float(_number(cell, statistics.fmean(cell["tests"]))))


def _figure(cell: Cell) -> str:
    tests, seeds = [test for test in cell["tests"] if test is not None], len(cell["tests"])
    if not tests:
        return "diverged"
    figure = _number(cell, statistics.fmean(tests))
    if len(tests) > 1:
        figure += f" ± {_number(cell, statistics.stdev(tests))}"
    if cell["criterion"] is not None:
        updates = [step for step in cell["reached"] if step is not None]
        figure += f"; {len(updates)}/{seeds}"
        figure += f" at {statistics.median(updates):g}" if updates else ""
    lost = seeds - len(tests)
    return f"{figure} ({lost} of {seeds} diverged)" if lost else figure


def _number(cell: Cell, value: float | None) -> str:
    return "–" if value is None else f"{value:.{4 if cell['metric'] in ('mse', 'loss') else 3}f}"


def _choice(cell: Cell) -> str:
    if cell["settings"] is None:
        return "none"
    trial = Trial(Rates(cell["rate"], cell["recurrent_rate"]), cell["settings"])
    return _escaped(str(trial).replace("_", " "))


def _grid(cells: list[Cell], text: Callable[[Cell], str]) -> list[list[str]]:
    columns = _distinct(cells, "column")
    texts = {(cell["row"], cell["column"]): text(cell) for cell in cells}
    return [["", *map(_escaped, columns)]] + [
        [_escaped(row), *(texts.get((row, column), "–") for column in columns)]
        for row in _distinct(cells, "row")
    ]


def _markdown(lines: list[list[str]]) -> str:
    """Padded, so that it also reads well in a terminal."""
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in ruled)


def _escaped(name: str) -> str:
    return "".join(f"\\{c}" if c in "\\`*_[]<>|&$~" else c for c in " ".join(name.split()))


def _distinct(cells: list[Cell], field: str) -> list[str]:
    return list(dict.fromkeys(cell[field] for cell in cells))


@rc_context({"text.parse_math": False})
def _draw_curves(cells: list[Cell], title: str) -> Figure:
    columns, rows = _distinct(cells, "column"), _distinct(cells, "row")
    across = min(len(columns), _PANELS_ACROSS)
    down = math.ceil(len(columns) / across)
    figure = Figure(figsize=(3.2 * across + 2.5, 2.7 * down + 0.5), layout="constrained")
    panels = {name: figure.add_subplot(down, across, k + 1) for k, name in enumerate(columns)}
    lines = {}
    for cell in cells:
        panel, index = panels[cell["column"]], rows.index(cell["row"])
        steps, values = np.reshape(cell["curve"], (-1, 2)).T
        color, dashes = colormaps["tab10"](index % 10), "--" if index > 9 else "-"
        (lines[cell["row"]],) = panel.plot(steps, values, dashes, color=color)
        panel.set(title=cell["column"], xlabel="updates", ylabel=_HEADINGS[cell["metric"]])
        if cell["trivial"] is not None:
            lines[_TRIVIAL] = panel.axhline(cell["trivial"], color="gray", linestyle=":")
    figure.suptitle(
        f"{title}: validation, median over seeds" if title else "Validation, median over seeds"
    )
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)
    return figure
