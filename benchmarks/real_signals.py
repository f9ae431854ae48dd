"""The init from an example against tuned rivals, on recordings and other real series.

    python benchmarks/real_signals.py DATA_FOLDER OUTPUT_FOLDER [--rows ...] [--sets ...]

Every network has 128 units and takes 400 updates of 32 examples, under Adam with warm-up, decay and
clipping at 1. A row with settings to tune tries them on a fifth of the training data. The best is
then trained on all of it, with fresh seeds, and tested. Run it again to resume.
"""

import argparse
import json
import math
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import signals
import torch
from torch import Tensor, nn

from torch_dagger import DaggerRNN
from torch_dagger.init import dagger_, dagger_module_
from torch_dagger_tasks.comparison import compare
from torch_dagger_tasks.data import ForecastTask, SequenceTask, SeriesTask
from torch_dagger_tasks.models import SequenceLearner

UNITS, STEPS, FIRST_SEED = 128, 400, 101  # The pilots used seeds below 50.
RATES = (0.01, 0.003, 0.03)
SETS = ("MNIST-1D", "digits", "SwedishLeaf", "Adiac", "CricketX", "ETTh1")
ALL_SETS = (*SETS, "ETTh1 uncentred")
SMALL_SETS = ("MNIST-1D", "digits", "Adiac")  # for taking the init apart


def task_named(name: str, folder: Path, validation: float) -> SequenceTask:
    if name.startswith("ETTh1"):  # the usual twelve, four and four months
        sizes = {"rows": 14400, "validation": 2880, "test": 2880}
        options = {"window": 168, "horizon": 96, "centre": name == "ETTh1"}
        return ForecastTask.from_file(folder / "ETTh1.csv", **options, **sizes)
    if name == "digits":
        train, test = signals.spoken_digits(folder / "spoken_digits.zip")
    elif name == "MNIST-1D":
        train, test = signals.mnist_1d()
    else:
        return SeriesTask.from_file(folder / f"{name}_TRAIN.tsv", validation=validation)
    return SeriesTask(*train, test=test, validation=validation)


def learner(network: nn.Module, task: SequenceTask) -> SequenceLearner:
    return SequenceLearner(network, nn.Linear(UNITS, task.output_size), task.objective)


def lstm(task: SequenceTask) -> Any:
    return nn.LSTM(task.input_size, UNITS, batch_first=True)


def dales_law() -> dict[str, Tensor]:
    mask = (torch.rand(UNITS, UNITS) < 0.2).fill_diagonal_(False)
    return {"mask": mask, "signs": torch.arange(UNITS) < round(0.8 * UNITS)}


def ours(task: SequenceTask) -> SequenceLearner:
    return learner(dagger_module_(lstm(task), example=task.example()), task)


def ours_under_dales_law(task: SequenceTask) -> SequenceLearner:
    return learner(DaggerRNN(lstm(task), beta=2, example=task.example(), **dales_law()), task)


@torch.no_grad()
def ours_without(piece: str, task: SequenceTask) -> SequenceLearner:
    """Our unconstrained LSTM, with one piece of its init taken back."""
    network, example = lstm(task), task.example()
    drawn_input, drawn_recurrent = network.weight_ih_l0.clone(), network.weight_hh_l0.clone()
    if piece == "whitening":  # Shuffled apart, the channels show no correlation.
        example = example.gather(1, torch.rand_like(example).argsort(1))
        example = example.gather(0, torch.rand_like(example).argsort(0))
    dagger_module_(network, example=example)
    input_gate, forget_gate, candidate, output_gate = network.bias_ih_l0.chunk(4)
    if piece == "DAGGER":
        network.weight_hh_l0.copy_(drawn_recurrent)
    elif piece == "time constants":
        input_gate.zero_(), forget_gate.zero_()
    elif piece == "the open output gate":
        output_gate.zero_()
    elif piece in ("input scale", "steep units"):
        candidate.zero_()
        plain = torch.randn_like(drawn_input) / example.square().sum(-1).mean().sqrt()
        network.weight_ih_l0.copy_(plain if piece == "steep units" else drawn_input)
    return learner(network, task)


@torch.no_grad()
def ours_unbalanced(task: SequenceTask) -> SequenceLearner:
    network, pattern = lstm(task), dales_law()
    drawn = network.weight_hh_l0.abs() * pattern["mask"].repeat(4, 1)
    drawn *= torch.where(pattern["signs"], 1, -1)
    dagger_(drawn[2 * UNITS : 3 * UNITS])
    wrapped = DaggerRNN(network, example=task.example(), **pattern)
    network.weight_hh_l0.copy_(drawn)
    return learner(wrapped, task)


class NoisyReadout(nn.Linear):
    """Reads the state through noise, in training and in testing."""

    noise = 0.0

    def forward(self, states: Tensor) -> Tensor:
        return super().forward(states + self.noise * torch.randn_like(states))


def ours_without_gates(task: SequenceTask, beta: float, noise: float) -> SequenceLearner:
    network = nn.RNN(task.input_size, UNITS, batch_first=True)
    dagger_module_(network, beta, example=task.example())
    readout = NoisyReadout(UNITS, task.output_size)
    readout.noise = noise
    return SequenceLearner(network, readout, task.objective)


@torch.no_grad()
def rival_lstm(task: SequenceTask, chrono: bool, input_scale: float) -> SequenceLearner:
    network = lstm(task)
    network.weight_ih_l0 *= input_scale
    if chrono:  # Tallec and Ollivier (2018)
        forget = torch.empty(UNITS).uniform_(1, task.example().shape[1] - 1).log()
        network.bias_hh_l0.zero_()
        network.bias_ih_l0.copy_(torch.cat([-forget, forget, torch.zeros(2 * UNITS)]))
    return learner(network, task)


class LinearForecast(nn.Linear):
    """One linear map from a channel's past to its future, shared by the channels."""

    batch_first = True

    def forward(self, past: Tensor) -> Tensor:
        forecast = super().forward(past.mT).mT.flatten(1)
        return forecast[:, None].expand(-1, past.shape[1], -1)


def linear(task: SequenceTask) -> SequenceLearner:
    network = LinearForecast(task.example().shape[1], task.output_size // task.input_size)
    return SequenceLearner(network, nn.Identity(), task.objective)


class Row(NamedTuple):
    model: Callable[..., SequenceLearner] | dict[str, Any]
    rates: tuple[float, ...] = (0.01,)
    tune: dict[str, list[Any]] | None = None
    sets: tuple[str, ...] = SETS


GATED_SETTINGS = {"input_scale": [5.0, 1.0, 25.0, 125.0]}
# Without gates, the recurrent weights need a fraction of the learning rate.
UNGATED_SETTINGS = {
    "activation": ["modrelu", "tanh"],
    "recurrent_rate": [0.1, 0.01],
    "input_scale": [0.9, 0.2, 4.0],
    "radius": [1.0, 0.95],
}
ROWS = {
    "ours, Dale's law": Row(ours_under_dales_law),
    "ours": Row(ours, sets=ALL_SETS),
    "chrono LSTM": Row(partial(rival_lstm, chrono=True), RATES, GATED_SETTINGS),
    "stock LSTM": Row(partial(rival_lstm, chrono=False), RATES, GATED_SETTINGS),
    "orthogonal RNN": Row({"hidden_size": UNITS, "init": "orthogonal"}, RATES, UNGATED_SETTINGS),
    "nnRNN": Row({"hidden_size": UNITS, "cell": "nnrnn"}, RATES, UNGATED_SETTINGS),
    "linear": Row(linear, RATES, sets=("ETTh1", "ETTh1 uncentred")),
    **{
        f"without {piece}": Row(partial(ours_without, piece), sets=SMALL_SETS)
        for piece in ("DAGGER", "time constants", "input scale", "the open output gate")
    },
    "without whitening": Row(partial(ours_without, "whitening"), sets=("digits",)),
    "without steep units": Row(partial(ours_without, "steep units"), sets=("MNIST-1D", "Adiac")),
    "Dale's law, without balance": Row(ours_unbalanced, sets=SMALL_SETS),
    **{
        f"nn.RNN, beta {beta}, noise {noise}": Row(
            partial(ours_without_gates, beta=beta, noise=noise),
            (0.001, 0.0003, 0.003),
            sets=("MNIST-1D", "SwedishLeaf"),
        )
        for noise in (0, 1)
        for beta in (0, 2, 5)
    },
}


def measure(row: Row, name: str, data: Path, runs: Path, seeds: int) -> dict[str, Any]:
    run = partial(compare, steps=STEPS, output=runs, checks=1)
    rate, settings, tuning = row.rates[0], {}, {}
    if row.tune or len(row.rates) > 1:
        held_out = task_named(name, data, validation=0.2)
        options = {"rates": row.rates, "tune": row.tune, "seeds": 1, "split": "val"}
        tuning = run({"row": row.model}, held_out, **options)["row"]
        rate, settings = tuning["rate"], tuning["settings"]
    model = row.model | settings if isinstance(row.model, dict) else partial(row.model, **settings)
    fresh = range(FIRST_SEED, FIRST_SEED + seeds)
    final = run({"row": model}, task_named(name, data, validation=0), rates=rate, seeds=fresh)
    trials = list(zip(tuning.get("tuning_settings", []), tuning.get("tuning", []), strict=True))
    return {"rate": rate, "settings": settings, "trials": trials, "tests": final["row"]["tests"]}


def summary(cell: dict[str, Any] | None) -> str:
    if cell is None:
        return ""
    tests = [math.nan if test is None else test for test in cell["tests"]]
    return f"{statistics.mean(tests):.3f} ± {(max(tests) - min(tests)) / 2:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the series' files")
    parser.add_argument("output", type=Path)
    parser.add_argument("--rows", nargs="*", choices=ROWS, default=list(ROWS))
    parser.add_argument("--sets", nargs="*", choices=ALL_SETS, default=ALL_SETS)
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    torch.set_num_threads(1)
    (cells := given.output / "cells").mkdir(parents=True, exist_ok=True)
    for name in given.sets:
        for row in (row for row in given.rows if name in ROWS[row].sets):
            cell = measure(ROWS[row], name, given.data, given.output / "runs", given.seeds)
            (cells / f"{row} on {name}.json").write_text(json.dumps(cell))
    found = {file.stem: json.loads(file.read_text()) for file in sorted(cells.iterdir())}
    (given.output / "real-signals.json").write_text(json.dumps(found))
    print("Mean test accuracy, or squared error on ETTh1, ± half the range over the seeds\n")
    print("| |", " | ".join(ALL_SETS), "|\n|---" + "|---" * len(ALL_SETS) + "|")
    for row in ROWS:
        figures = [summary(found.get(f"{row} on {name}")) for name in ALL_SETS]
        print(f"| {row} |", " | ".join(figures), "|")


if __name__ == "__main__":
    main()
