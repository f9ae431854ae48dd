"""Stock torch modules, started by one call under Dale's law, against tuned free baselines.

    python benchmarks/stock_modules.py DATA_FOLDER OUTPUT_FOLDER [PART ...]

Ours run with their defaults: plain Adam, no schedule and no clipping. Each baseline searches its
settings at random on seed 0 and validation data, and the best is trained again on the seeds that
ours get. Run it again to resume; several processes can share the folder.
"""

import argparse
import math
import random
import statistics
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torch_dagger import DaggerRNN, parameter_groups
from torch_dagger.init import dagger_module_
from torch_dagger_tasks import data
from torch_dagger_tasks._compare._runs import Protocol
from torch_dagger_tasks._compare._train import mean_scores, updates
from torch_dagger_tasks._store import Store, write_json
from torch_dagger_tasks.data import _objectives
from torch_dagger_tasks.models import SequenceLearner

CELLS = {
    "tanh": nn.RNN,
    "ReLU": partial(nn.RNN, nonlinearity="relu"),
    "GRU": nn.GRU,
    "LSTM": nn.LSTM,
}
BASELINES = ("stock LSTM", "chrono LSTM", "orthogonal block")
FROM_EXAMPLE = "example LSTM"  # It has the settings of real_signals.py, and no search.
# The steps that a signal has to last, and the updates.
TASKS = {
    "copy 200": (220, 400),
    "copy 1,000": (1020, 400),
    "permuted MNIST": (784, 400),
    "adding 100": (100, 800),
    "text": (50, 800),
}
FIRST_SEED = 301  # Seeds below 200 went into choosing the defaults.
# The task, how many seeds, and what is changed from the defaults.
OURS = {
    "copy 200": ("copy 200", 5, {}),
    "permuted MNIST": ("permuted MNIST", 3, {}),
    "a third of the rate": ("copy 200", 3, {"lr": 1e-3 / 3}),
    "three times the rate": ("copy 200", 3, {"lr": 3e-3}),
    "256 units": ("copy 200", 2, {"units": 256}),
    "copy 1,000": ("copy 1,000", 2, {}),
    "adding 100": ("adding 100", 2, {}),
    "text": ("text", 2, {}),
}
# How many settings each baseline tries, and the seeds for the best.
SEARCHES = {"copy 200": (47, 3), "permuted MNIST": (65, 2), "adding 100": (4, 2), "text": (4, 2)}


@cache
def task_named(name: str, folder: Path) -> data.SequenceTask:
    if name.startswith("copy"):
        return data.CopyTask(delay=TASKS[name][0] - 20, batch_size=16)
    if name == "permuted MNIST":
        return data.MNISTTask(folder / "mnist", permuted=True, batch_size=16)
    if name == "text":
        return data.CharacterTask(folder / "tinyshakespeare.txt", length=50, batch_size=16)
    return data.AddingTask(length=100, batch_size=16)


def ours(cell: str, inputs: int, length: int, units: int, **start: Any) -> nn.Module:
    mask = (torch.rand(units, units) < 0.2).fill_diagonal_(False)
    signs = torch.arange(units) < round(0.8 * units)
    module = CELLS[cell](inputs, units, batch_first=True)
    return DaggerRNN(module, length=length, mask=mask, signs=signs, **start)


@torch.no_grad()
def baseline(name: str, inputs: int, length: int, n: int, scale: float) -> nn.Module:
    lstm: Any = nn.LSTM(inputs, n, batch_first=True)
    if name == "chrono LSTM":  # Tallec and Ollivier (2018)
        forget = torch.empty(n).uniform_(1, length - 1).log()
        lstm.bias_hh_l0.zero_()
        lstm.bias_ih_l0.copy_(torch.cat([-forget, forget, torch.zeros(2 * n)]))
    if name == "orthogonal block":  # our start, with this in the ring's place
        drawn = lstm.weight_ih_l0[2 * n : 3 * n].clone()
        dagger_module_(lstm, init="ring", length=length)
        block = nn.init.orthogonal_(lstm.weight_hh_l0[2 * n : 3 * n])
        filtered = fed_to(block, drawn)
        feed = lstm.weight_ih_l0[2 * n : 3 * n]
        feed.copy_(filtered * feed.norm() / filtered.norm())
    lstm.weight_ih_l0 *= scale
    return lstm


def fed_to(block: Tensor, drawn: Tensor) -> Tensor:
    """As a ring's input weights: even over the block's modes, and deaf to a constant input."""
    modes = torch.linalg.eigh(block + block.T).eigenvectors
    even = modes @ (modes.T @ drawn).sign() * drawn.square().mean(0).sqrt()
    return torch.linalg.solve(torch.eye(len(block)) - 0.7 * block, even - block @ even)


def settings_to_try(name: str, count: int) -> list[dict[str, Any]]:
    """The usual choices first, and then draws around them."""
    draw = random.Random(0)

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(draw.uniform(math.log(low), math.log(high))):.2g}")

    is_ours = name == "orthogonal block"
    usual = [{"lr": 1e-3}] if is_ours else [{"lr": lr, "decay": True} for lr in (3e-3, 1e-2, 3e-2)]
    drawn = [
        {
            "lr": between(3e-4, 3e-3) if is_ours else between(1e-3, 5e-2),
            "readout": between(0.3, 3) if is_ours else between(1, 30),
            "scale": between(0.3, 3) if is_ours else between(1, 30),
            "decay": draw.random() < 0.75,
        }
        for _ in range(count)
    ]
    return (usual + drawn)[:count]


def train(
    folder: Path,
    task_name: str,
    row: str,
    seed: int,
    *,
    units: int = 128,
    lr: float = 1e-3,
    readout: float = 1.0,
    scale: float = 1.0,
    decay: bool = False,
) -> dict[str, Any]:
    """The training curve, and the metric and loss on test data (validation data for seed 0)."""
    task, (length, steps) = task_named(task_name, folder), TASKS[task_name]
    torch.manual_seed(seed)
    sizes = task.input_size, length, units
    if row == FROM_EXAMPLE:
        rnn = ours("LSTM", *sizes, example=task.example())
    else:
        rnn = ours(row, *sizes, init="ring") if row in CELLS else baseline(row, *sizes, scale)
    model = nn.ModuleList([rnn, nn.Linear(units, task.output_size)])
    if row in ("stock LSTM", "chrono LSTM", FROM_EXAMPLE):
        groups = [{"params": part.parameters(), "lr": lr} for part in model]
    else:
        groups = parameter_groups(model, length=length, lr=lr)
    groups[-1]["lr"] *= readout
    metrics = []

    def recorded_loss(outputs: Tensor, targets: Tensor) -> Tensor:
        metrics.append(_objectives.metric(task.objective, outputs, targets).item())
        return _objectives.loss(task.objective, outputs, targets)

    every_step, optimizer = _objectives.reads_every_step(task.objective), torch.optim.Adam(groups)
    learner = SequenceLearner(
        rnn, model[1], recorded_loss, optimizer=lambda _: optimizer, every_step=every_step
    )
    protocol = Protocol(steps, schedule="trapezoid") if decay else Protocol(steps, clip=None)
    try:
        list(updates(learner, task, protocol, rate=None))
    except FloatingPointError:
        return {"metric": None, "loss": None, "curve": []}
    held_out = task.test_dataloader() if seed else islice(task.val_dataloader(), 32)
    figures = mean_scores(task.objective, lambda batch: (learner(batch[0]), batch[1]), held_out)
    curve = [round(statistics.mean(metrics[k : k + 20]), 4) for k in range(0, steps, 20)]
    return dict(zip(("metric", "loss"), figures or (), strict=True), curve=curve)


def run(
    store: Store, folder: Path, task: str, row: str, seed: int, settings: dict[str, Any]
) -> Any:
    name = " ".join([task, row, f"seed={seed}", *(f"{k}={v:.3g}" for k, v in settings.items())])
    return store.run({name: partial(train, folder, task, row, seed, **settings)})[name]


def best_settings(store: Store, folder: Path, task: str, row: str, count: int) -> dict[str, Any]:
    if row == FROM_EXAMPLE:
        return {"lr": 0.01, "decay": True}

    def badness(settings: dict[str, Any]) -> float:
        result = run(store, folder, task, row, 0, settings)
        if result["loss"] is None:
            return math.inf
        return result["loss"] if task in ("adding 100", "text") else -result["metric"]

    tried = []
    for settings in settings_to_try(row, count):
        tried.append(settings)
        if badness(settings) <= -1:  # an accuracy that no later setting can beat
            break
    return min(tried, key=badness)


def main() -> None:
    others = *BASELINES, FROM_EXAMPLE
    parts = [*OURS, *(f"{row} on {task}" for task in SEARCHES for row in others)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"by default all of {parts}")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # vanishing gradients would slow the CPU many times over
    store, cells = Store(arguments.output, {"benchmark": "stock modules"}), []
    for part in arguments.parts or parts:
        if part in OURS:
            task, seeds, settings = OURS[part]
            column, rows = part, dict.fromkeys(CELLS, settings)
        else:
            row, task = part.split(" on ")
            tries, seeds = SEARCHES[task]
            column, rows = task, {row: best_settings(store, arguments.data, task, row, tries)}
        for row, settings in rows.items():
            numbers = range(FIRST_SEED, FIRST_SEED + seeds)
            runs = [run(store, arguments.data, task, row, seed, settings) for seed in numbers]
            cells.append({"column": column, "row": row, "settings": settings, "runs": runs})
            figures = " ".join(f"{each['metric'] or math.nan:.4f}" for each in runs)
            print(f"{column} | {row} | {figures} | {settings}", flush=True)
    write_json(arguments.output / "stock-modules.json", {"version": 1, "cells": cells})


if __name__ == "__main__":
    main()
