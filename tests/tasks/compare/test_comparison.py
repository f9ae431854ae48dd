"""``compare`` as a Python call."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from torch import nn
from torch.optim import lr_scheduler

from torch_dagger_tasks._compare import _schedule
from torch_dagger_tasks.comparison import compare
from torch_dagger_tasks.data import AddingTask, CopyTask, SeriesTask
from torch_dagger_tasks.models import SequenceLearner, SequenceModel

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
ADDING = AddingTask(length=4, train_size=512, eval_size=16)


def build(task, scale=1.0, objective=None, dropout=0.0, **options):
    rnn = nn.GRU(task.input_size, 4)
    rnn.weight_hh_l0.data *= scale
    readout = nn.Sequential(nn.Dropout(dropout), nn.Linear(4, task.output_size))
    return SequenceLearner(rnn, readout, objective or task.objective, **options)


def preset(task):
    options = {"cell": "nnrnn", "recurrent_rate": 0.1, "schedule": "trapezoid", "hidden_size": 4}
    return SequenceModel(2, 1, "regress", learning_rate=0.05, **options)


@pytest.mark.parametrize(
    "make",
    [
        preset,
        partial(
            build,
            dropout=0.2,
            optimizer=partial(torch.optim.AdamW, lr=0.05),
            scheduler=partial(lr_scheduler.StepLR, step_size=4),
            penalty=lambda network: network.weight_hh_l0.square().sum(),
        ),
    ],
)
def test_the_sweep_takes_the_steps_that_a_trainer_does(make):
    torch.manual_seed(1)
    model = make(ADDING)
    torch.manual_seed(1)
    trainer = Trainer(max_steps=12, gradient_clip_val=1.0, limit_val_batches=0, **QUIET)
    trainer.fit(model, ADDING)
    expected = trainer.test(model, ADDING, verbose=False)[0]["test_mse"]
    found = compare({"it": make}, ADDING, rates=0.05, steps=12, seeds=1, checks=1)
    assert found["it"]["tests"] == [pytest.approx(expected, rel=1e-5)]


def test_a_tried_rate_replaces_the_optimisers_and_groups_keep_their_ratio():
    def grouped(task, lr):
        def optimizer(parameters):
            first, *rest = parameters
            return torch.optim.SGD([{"params": [first], "lr": lr / 4}, {"params": rest}], lr=lr)

        return build(task, optimizer=optimizer)

    own = compare({"it": partial(grouped, lr=0.5)}, ADDING, rates=None, steps=5, seeds=[7])
    tried = compare({"it": partial(grouped, lr=2.0)}, ADDING, rates=[0.5], steps=5, seeds=[7])
    assert tried["it"]["tests"] == own["it"]["tests"]


def test_settings_are_tuned_in_turn_and_an_edge_is_marked(monkeypatch):
    def train(run, earlier):
        badness = abs(run.trial.settings["scale"] - 2) + 1 / run.trial.rates.rate
        return dict(metric="mse", diverged=False, curve=[(1, badness, 0)], test=0, cpu_seconds=0)

    monkeypatch.setattr(_schedule, "train", train)
    tune = {"scale": [1, 2, 3], "other": {"scale": [5]}}
    found = compare({"it": build, "other": build}, ADDING, rates=[2, 1, 4], seeds=1, tune=tune)
    cell = found["it"]
    tried = [
        (each["scale"], rate)
        for each, (rate, _) in zip(cell["tuning_settings"], cell["tuning"], strict=True)
    ]
    assert tried == [(1, 2), (2, 2), (3, 2), (2, 1), (2, 4)]
    assert cell["at_edge"] and "†" in str(found) and "| 4, scale 2" in str(found)
    assert found["other"]["settings"] == {"scale": 5}


@pytest.mark.parametrize(("rechecks", "rate", "reruns"), [(0, 1, 0), (1, 2, 1), (9, 3, 3)])
def test_a_lucky_trial_loses_its_lead_on_a_second_seed(monkeypatch, rechecks, rate, reruns):
    def train(run, earlier):
        tried = run.trial.rates.rate
        error = 9 if run.seed and tried < 3 else tried
        return dict(metric="mse", diverged=False, curve=[(1, error, 0)], test=0, cpu_seconds=0)

    monkeypatch.setattr(_schedule, "train", train)
    options = {"rates": [1, 2, 3, 4], "steps": 1, "seeds": 1, "rechecks": rechecks}
    cell = compare({"it": build}, ADDING, **options)["it"]
    assert (cell["rate"], len(cell["rechecks"])) == (rate, reruns)


@pytest.mark.parametrize(
    "change",
    [
        {"scale": 2.0},
        {"dropout": 0.1},
        {"objective": nn.functional.l1_loss},
        {"penalty": lambda network: network.weight_hh_l0.sum()},
        {"optimizer": partial(torch.optim.Adam, weight_decay=1e-9)},
        {"scheduler": partial(lr_scheduler.MultiStepLR, milestones=[5])},
    ],
)
def test_a_stored_run_serves_the_same_model_and_no_other(tmp_path, capsys, change):
    def trains(name, **options):
        options = {"scheduler": partial(lr_scheduler.MultiStepLR, milestones=[6])} | options
        models = {name: lambda task: build(task, **options)}
        compare(models, ADDING, rates=0.01, steps=8, seeds=1, checks=1, output=tmp_path)
        return "[1/1]" in capsys.readouterr().err

    assert [trains("mine"), trains("renamed"), trains("mine", **change)] == [True, False, True]


def test_the_trivial_predictor():
    def trivial(task):
        return compare({"it": build}, task, rates=0.01, steps=1, seeds=1)["it"]["trivial"]

    assert trivial(AddingTask(length=2, train_size=2000, eval_size=4000)) == pytest.approx(
        1 / 6, 0.1
    )
    assert trivial(CopyTask(delay=1, train_size=64)) == pytest.approx(1 / 8, abs=0.02)
    assert trivial(SeriesTask(np.ones((100, 2)), ["a"] * 30 + ["b"] * 70)) == pytest.approx(0.7)


def test_it_leaves_the_callers_random_stream_and_can_keep_off_the_test_data():
    before = torch.get_rng_state()
    cell = compare({"it": "nnrnn"}, ADDING, rates=0.01, steps=2, seeds=1, split="val")["it"]
    assert cell["tests"] == [pytest.approx(cell["curve"][-1][1], rel=1e-3)]
    assert torch.equal(torch.get_rng_state(), before)


def test_numpys_arrays_serve_as_lists():
    lists = {"rates": [0.01], "seeds": [3, 4], "tune": {"beta": [1.0, 2.0]}}
    arrays = {
        "rates": np.array([0.01]),
        "seeds": np.arange(3, 5),
        "tune": {"beta": np.arange(1.0, 3)},
    }
    listed, found = (compare({"it": "dagger"}, ADDING, steps=1, **x) for x in (lists, arrays))
    assert found["it"]["tests"] == listed["it"]["tests"]


def test_without_validation_data_only_one_rate_can_be_used():
    task = SeriesTask(np.arange(40).reshape(20, 2), [0, 1] * 10, validation=0)
    assert len(compare({"it": build}, task, rates=0.01, steps=2, seeds=2)["it"]["tests"]) == 2
    with pytest.raises(ValueError, match="no validation data"):
        compare({"it": build}, task)


def test_in_the_example_the_users_cell_beats_the_trivial_predictor():
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "compare_own_model.py"))
    cell = example["main"](steps=30, rates=0.03, seeds=1)["mine, with DAGGER"]
    assert cell["tests"][0] > cell["trivial"] + 0.15


SHARED = build(ADDING)
ONE_CYCLE = partial(lr_scheduler.OneCycleLR, max_lr=0.1, total_steps=400)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SHARED, {}, "must be a function"),
        ("xavier", {}, "one of"),
        (lambda task: SHARED, {}, "inside the function"),
        (lambda task: nn.GRU(2, 4), {}, "returned a GRU"),
        (partial(build, scheduler=ONE_CYCLE), {}, "rates=None"),
        (build, {"seeds": [0, 1]}, "not fresh"),
        (build, {"seeds": 0}, "seeds must"),
        (build, {"rates": []}, "rates must"),
        (build, {"tune": {"radius": [1, 2]}}, "row 'it'.*radius"),
        (build, {"tune": {"that": {"scale": [1]}}}, "none of the models"),
    ],
)
def test_a_mistake_shows_before_anything_is_written(tmp_path, model, options, message):
    with pytest.raises(ValueError, match=message):
        compare({"it": model}, ADDING, output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
