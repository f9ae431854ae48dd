import json
import shutil
import signal
import statistics
from pathlib import Path

import pytest
import torch
import yaml
from pytorch_lightning import Trainer

from torch_dagger_tasks import _compare
from torch_dagger_tasks._cli import main
from torch_dagger_tasks._compare import _schedule, _train
from torch_dagger_tasks._compare._report import markdown_table
from torch_dagger_tasks._compare._runs import Run
from torch_dagger_tasks._compare._sweep import read_sweep

STORED = Path(__file__).parents[2] / "fixtures" / "compare_format_1"
SHIPPED = Path(_compare.__file__).parent
EXAMPLES = Path(__file__).parents[3] / "examples" / "configs"
COLUMN = {"task": "adding", "steps": 2, "rates": ["1e-2"], "data": {"length": 12, "eval_size": 8}}
SWEEP = {
    "model": {"hidden_size": 4, "activation": "relu"},
    "tables": {"free": {"plain": {}}},
    "columns": {"sum": COLUMN},
}


def compare(folder, sweep, *extra):
    (folder / "sweep.yaml").write_text(yaml.safe_dump(sweep, sort_keys=False))
    return main(["compare", f"--config={folder}/sweep.yaml", f"--output={folder}/out", *extra])


def cells(folder):
    return json.loads((folder / "out" / "results.json").read_text())["cells"]


@pytest.fixture
def scripted(monkeypatch):
    """Training replaced by figures under which validation and test disagree about the rate."""
    calls = []

    def train(run):
        calls.append((run.rate, run.seed))
        curve, test = [(1, abs(run.rate - 2), 0)], run.rate + run.seed**2
        return dict(metric="mse", diverged=run.rate == 4, curve=curve, test=test, cpu_seconds=1)

    monkeypatch.setattr(_schedule, "train", train)
    return calls


def test_picks_on_validation_and_reports_fresh_seeds(tmp_path, scripted, capsys):
    assert compare(tmp_path, SWEEP | {"columns": {"sum": COLUMN | {"rates": [1, 2, 3, 4]}}}) == 0
    assert scripted == [(1, 0), (2, 0), (3, 0), (4, 0), (2, 1), (2, 2), (2, 3)]
    printed = capsys.readouterr()
    assert f"{20 / 3:.4f} ± {statistics.stdev([3, 6, 11]):.4f}" in printed.out
    assert "[7/7]" in printed.err
    assert (tmp_path / "out" / "curves-1.png").read_bytes().startswith(b"\x89PNG")


def test_resumes_after_an_interruption_and_reruns_what_was_edited(tmp_path, scripted, monkeypatch):
    train = _schedule.train

    def interrupted(run):
        if run.seed == 2:
            raise KeyboardInterrupt
        return train(run)

    monkeypatch.setattr(_schedule, "train", interrupted)
    assert compare(tmp_path, SWEEP) == 130
    monkeypatch.setattr(_schedule, "train", train)
    assert compare(tmp_path, SWEEP) == 0
    assert [seed for _, seed in scripted] == [0, 1, 2, 3]
    assert compare(tmp_path, SWEEP | {"model": {"hidden_size": 6}}) == 0
    assert len(scripted) == 8


def test_a_terminated_run_is_neither_stored_nor_a_success(tmp_path, monkeypatch):
    monkeypatch.setattr(_train, "_finite", lambda _: signal.raise_signal(signal.SIGINT))
    assert compare(tmp_path, SWEEP) == 130
    assert not any((tmp_path / "out" / "jobs").iterdir())


def test_the_loop_takes_the_steps_that_lightning_does(tmp_path):
    model = SWEEP["model"] | {"schedule": "trapezoid", "cell": "nnrnn", "recurrent_rate": 0.1}
    run = Run("", "adding", COLUMN["data"], model, steps=12, rate=0.05, seed=1)
    task = _train.build_task(run)
    model = _train.build_model(run, task)
    torch.manual_seed(1)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(max_steps=12, gradient_clip_val=1.0, num_sanity_val_steps=0, **quiet)
    trainer.fit(model, task)
    expected = trainer.test(model, task, verbose=False)[0]["test_mse"]
    assert _train.train(run)["test"] == pytest.approx(expected, rel=1e-5)


def test_counts_the_seeds_that_meet_a_criterion(tmp_path, monkeypatch, capsys):
    def train(run):
        by_seed = [[0.5, 0.1, 0.05], [0.1, 0.2, 0.1], [0.5, 0.3, 0.1], [1, 1, 1]]
        values = [0.5, 0.4, 0.3] if run.model["recurrent_rate"] == 1 else by_seed[run.seed]
        curve = [(10 * k + 10, value, value) for k, value in enumerate(values)]
        return dict(metric="mse", diverged=False, curve=curve, test=values[-1], cpu_seconds=1)

    monkeypatch.setattr(_schedule, "train", train)
    column = COLUMN | {"rates": [[1, 1], [1, "1e-2"]], "criterion": 0.1}
    assert compare(tmp_path, SWEEP | {"columns": {"sum": column}}) == 0
    (cell,) = cells(tmp_path)
    assert cell["recurrent_rate"] == 0.01 and cell["reached"] == [10, 30, None]
    assert cell["curve"] == [[10, 0.5], [20, 0.3], [30, 0.1]]
    assert "; 2/3 at 20" in capsys.readouterr().out


def test_a_real_run_on_a_connectome(tmp_path, capsys):
    (tmp_path / "net.csv").write_text("pre,post,weight\na,b,1\nb,c,2\nc,d,3\nd,a,4\n")
    model = {"pattern": {"path": "net.csv"}, "init": "ring"}
    column = COLUMN | {"model": model, "criterion": 99, "steps": 10, "checks": 2}
    absent = COLUMN | {"model": {"pattern": {"path": "absent.csv"}}, "optional": True}
    sweep = SWEEP | {"columns": {"sum": column, "other": absent}}
    assert compare(tmp_path, sweep, "--seeds=1", f"--data={tmp_path}") == 0
    assert [cell["reached"] for cell in cells(tmp_path)] == [[5]]
    assert "absent.csv, leaving out: other" in capsys.readouterr().err


def test_a_stored_folder_still_resumes(tmp_path, scripted):
    shutil.copytree(STORED, tmp_path / "out")
    assert compare(tmp_path, SWEEP, "--seeds=1") == 0
    assert scripted == [] and len(cells(tmp_path)[0]["tests"]) == 1


def test_real_runs_repeat_exactly_and_divergence_is_recorded(tmp_path, capsys):
    exploding = {"init": "identity", "init_options": {"radius": 1e9}}
    sweep = SWEEP | {"tables": {"free": {"plain": {}, "$a|b$": exploding}}}
    assert compare(tmp_path, sweep, "--seeds=1") == 0
    assert r"| \$a\|b\$ | diverged |" in capsys.readouterr().out
    plain, diverged = cells(tmp_path)
    assert plain["tests"][0] > 0 and [step for step, _ in plain["curve"]] == [1, 2]
    assert diverged["tuning"] == [[0.01, None]]

    shutil.rmtree(tmp_path / "out")
    assert compare(tmp_path, SWEEP, "--seeds=1", "--workers=2") == 0
    assert cells(tmp_path)[0]["tests"] == plain["tests"]


def test_a_partly_diverged_cell_says_so_and_cannot_win():
    shared = {"column": "c", "metric": "accuracy"}
    rows = [{"row": "a", "tests": [0.9, None], **shared}, {"row": "b", "tests": [0.5], **shared}]
    lines = markdown_table(rows).splitlines()
    assert lines[2:] == ["| a | 0.900 (1 of 2 diverged) |", "| b | **0.500** |"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"task": "sorting"}, "task must be one of"),
        ({"rates": 0.1}, "rates must list"),
        ({"rates": {"other": [0.1]}}, "table 'free'"),
        ({"steps": 0}, "steps must be"),
        ({"rates": [[1, 2, 3]]}, "rates must list"),
        ({"criterion": "high"}, "criterion must be"),
        ({"tables": ["bound"]}, "tables must list"),
        ({"step": 1}, "unknown step"),
        ({"rows": {"plane": {}}}, "unknown plane"),
        ({"model": {"units": 3}}, "units"),
        ({"data": {"length": [3]}}, "column 'sum'"),
    ],
)
def test_a_bad_sweep_fails_before_anything_is_written(tmp_path, capsys, change, message):
    assert compare(tmp_path, SWEEP | {"columns": {"sum": COLUMN | change}}) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "file", [SHIPPED / "quick.yaml", SHIPPED / "full.yaml", EXAMPLES / "compare_64_units.yaml"]
)
def test_the_shipped_sweeps_are_fair(file):
    entries, _ = read_sweep(file, None)
    conditions = {
        (e.column, run.model["activation"], run.model["hidden_size"], run.steps, len(e.rates))
        for e in entries
        for run in [e.template]
    }
    assert len(conditions) == len({entry.column for entry in entries})
    _schedule.check_entries([entry for entry in entries if entry.column == entries[0].column])
