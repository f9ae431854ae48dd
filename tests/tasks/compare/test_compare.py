"""The command, and its YAML sweeps."""

import json
import shutil
import statistics
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import torch
import yaml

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

    def train(run, earlier):
        rate = run.trial.rates.rate
        calls.append((rate, run.seed))
        curve, test = [(1, abs(rate - 2), 0)], rate + run.seed**2
        return dict(metric="mse", diverged=rate == 4, curve=curve, test=test, cpu_seconds=1)

    monkeypatch.setattr(_schedule, "train", train)
    return calls


def test_picks_on_validation_and_reports_fresh_seeds(tmp_path, scripted, capsys):
    assert compare(tmp_path, SWEEP | {"columns": {"sum": COLUMN | {"rates": [1, 2, 3, 4]}}}) == 0
    assert scripted == [(1, 0), (2, 0), (3, 0), (4, 0), (2, 1), (2, 2), (2, 3)]
    printed = capsys.readouterr()
    assert f"{20 / 3:.4f} ± {statistics.stdev([3, 6, 11]):.4f}" in printed.out
    assert "[7/7]" in printed.err and "†" not in printed.out
    assert (tmp_path / "out" / "curves-1.png").read_bytes().startswith(b"\x89PNG")


def test_resumes_after_an_interruption_and_reruns_what_was_edited(tmp_path, scripted, monkeypatch):
    train = _schedule.train

    def interrupted(run, earlier):
        if run.seed == 2:
            raise KeyboardInterrupt
        return train(run, earlier)

    monkeypatch.setattr(_schedule, "train", interrupted)
    assert compare(tmp_path, SWEEP) == 130
    monkeypatch.setattr(_schedule, "train", train)
    assert compare(tmp_path, SWEEP) == 0
    assert [seed for _, seed in scripted] == [1, 2, 3]
    assert compare(tmp_path, SWEEP | {"model": {"hidden_size": 6}}) == 0
    assert len(scripted) == 6


def test_a_terminated_run_is_neither_stored_nor_a_success(tmp_path, monkeypatch):
    monkeypatch.setattr(_train, "_evaluate", Mock(side_effect=KeyboardInterrupt))
    assert compare(tmp_path, SWEEP) == 130
    assert not any((tmp_path / "out" / "jobs").iterdir())


def test_counts_the_seeds_that_meet_a_criterion(tmp_path, monkeypatch, capsys):
    def train(run, earlier):
        by_seed = [[0.5, 0.1, 0.05], [0.1, 0.2, 0.1], [0.5, 0.3, 0.1], [1, 1, 1]]
        values = [0.5, 0.4, 0.3] if run.trial.rates.recurrent == 1 else by_seed[run.seed]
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


def test_a_rows_pattern_is_found_under_the_data_folder_or_else_here(tmp_path, monkeypatch):
    (tmp_path / "net.csv").write_text("pre,post,weight\na,b,1\nb,c,2\nc,d,3\nd,a,4\n")
    sweep = SWEEP | {"tables": {"held": {"ring": {"pattern": {"path": "net.csv"}, "init": "ring"}}}}
    assert compare(tmp_path, sweep, "--seeds=1", f"--data={tmp_path}") == 0
    assert compare(tmp_path, sweep, "--seeds=1") == 1
    monkeypatch.chdir(tmp_path)
    assert compare(tmp_path, sweep, "--seeds=1") == 0
    assert len(list((tmp_path / "out" / "jobs").iterdir())) == 1


@pytest.mark.parametrize("is_the_same_run", [True, False])
def test_a_released_folder_is_used_if_its_first_validation_repeats(tmp_path, is_the_same_run):
    shutil.copytree(STORED, tmp_path / "out")
    job = tmp_path / "out" / "jobs" / "adding-d4f3c3fa5f37ac25.json"
    record = json.loads(job.read_text())
    real, record["result"]["test"] = record["result"]["test"], 123
    record["result"]["curve"][0][2] += 0 if is_the_same_run else 0.01
    job.write_text(json.dumps(record))
    assert compare(tmp_path, SWEEP, "--seeds=1") == 0
    assert cells(tmp_path)[0]["tests"] == [pytest.approx(123 if is_the_same_run else real)]
    assert json.loads(job.read_text()) == record


def test_data_is_known_by_its_content(tmp_path, capsys):
    noise = "".join(np.random.default_rng(0).choice(list("abcd"), 2000))
    for folder, text in ("a", "abcd" * 500), ("b", noise):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "input.txt").write_text(text)
    column = {"task": "characters", "steps": 20, "rates": [0.1]}
    columns = {x: column | {"data": {"path": f"{x}/input.txt", "length": 8}} for x in "ab"}

    def bits():
        assert (
            compare(tmp_path, SWEEP | {"columns": columns}, "--seeds=1", f"--data={tmp_path}") == 0
        )
        return [cell["tests"][0] for cell in cells(tmp_path)]

    periodic, random = bits()
    assert periodic < 1.5 and random == pytest.approx(2, abs=0.1)
    assert cells(tmp_path)[0]["trivial"] == pytest.approx(2, abs=1e-3)
    capsys.readouterr()
    (tmp_path / "a" / "input.txt").write_text(noise)
    assert bits() == [random, random]
    assert "[1/2]" not in capsys.readouterr().err


OWN_CLASSES = """
import numpy as np
from torch import nn
from torch_dagger_tasks.data import SequenceTask
from torch_dagger_tasks.models import SequenceLearner

class Sign(SequenceTask):
    input_size, output_size, objective = 1, 2, "classify"

    def load(self, split):
        inputs = np.random.default_rng(len(split)).normal(size=(64, 3, 1))
        return inputs, inputs[:, -1, 0] > 0

def build(task, units):
    if units < 1:
        raise ValueError("no units")
    return SequenceLearner(nn.RNN(1, units), nn.Linear(units, 2), task.objective)
"""


@pytest.fixture
def own_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(OWN_CLASSES)
    yield SWEEP | {"columns": {"sign": {"task": "mine.Sign", "steps": 30, "rates": [0.1]}}}
    del sys.modules["mine"]


def test_a_sweep_names_the_users_classes(tmp_path, own_sweep):
    rows = {
        "function": {"class_path": "mine.build", "tune": {"units": [2, 3]}},
        "network": {"class_path": "torch.nn.GRU", "init_args": {"bidirectional": True}},
        "learner": {"class_path": "torch_dagger_tasks.models.SequenceModel", "cell": "gru"},
    }
    assert compare(tmp_path, own_sweep | {"tables": {"own": rows}}, "--seeds=1") == 0
    assert all(cell["tests"][0] > 0.85 for cell in cells(tmp_path))


def test_an_error_in_the_users_code_keeps_its_traceback(tmp_path, own_sweep):
    rows = {"broken": {"class_path": "mine.build", "init_args": {"units": 0}}}
    with pytest.raises(ValueError, match="row 'broken': no units") as raised:
        compare(tmp_path, own_sweep | {"tables": {"own": rows}})
    assert raised.value.__cause__.__traceback__ is not None


def test_a_series_file_needs_no_yaml(tmp_path, capsys):
    rows = [f"{k % 2 + 1}\t{k % 2}\t{k % 3}\t{k % 2}\n" for k in range(30)]
    (tmp_path / "Toy.tsv").write_text("".join(rows))
    flags = ["--steps=20", "--rates=0.03", "--seeds=1", f"--output={tmp_path}/out"]
    assert main(["compare", f"--series={tmp_path}/Toy.tsv", *flags]) == 0
    assert all(cell["tests"] == [1] and cell["trivial"] == 0.5 for cell in cells(tmp_path))
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("DAGGER", "nnRNN", "orthogonal", "chrono", "stock"))


def test_real_runs_repeat_exactly_and_divergence_is_recorded(tmp_path, capsys):
    exploding = {"init": "identity", "init_options": {"radius": 1e9}}
    sweep = SWEEP | {"tables": {"free": {"plain": {}, "$a|b$": exploding}}}
    assert compare(tmp_path, sweep, "--seeds=1") == 0
    assert r"| \$a\|b\$ | diverged |" in " ".join(capsys.readouterr().out.split())
    plain, diverged = cells(tmp_path)
    assert plain["tests"][0] > 0 and [step for step, _ in plain["curve"]] == [1, 2]
    assert diverged["tests"] == [None]

    shutil.rmtree(tmp_path / "out")
    assert compare(tmp_path, SWEEP, "--seeds=1", "--workers=2") == 0
    assert cells(tmp_path)[0]["tests"] == plain["tests"]


def test_a_partly_diverged_cell_says_so_and_cannot_win():
    shared = dict.fromkeys(["criterion", "trivial", "settings"])
    shared |= {"column": "c", "metric": "accuracy", "at_edge": False}
    rows = [{"row": "a", "tests": [0.9, None], **shared}, {"row": "b", "tests": [0.5], **shared}]
    figures = [line.split("|")[2].strip() for line in markdown_table(rows).splitlines()]
    assert figures[2:] == ["0.900 (1 of 2 diverged)", "**0.500**"]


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
        ({"tune": {"radius": 2}}, "tune must map"),
        ({"tune": {"input_scale": [1, -1]}}, "input_scale"),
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
def test_in_the_shipped_sweeps_rivals_get_our_size_and_as_many_trials(file, shipped):
    for column in {entry.column for entry in shipped(file)}:
        entries = [entry for entry in shipped(file) if entry.column == column]
        settings = [entry.build.args[0] for entry in entries]
        assert len({(each["hidden_size"], each.get("activation")) for each in settings}) == 1
        assert len({(entry.protocol, entry.task.args) for entry in entries}) == 1
        ours = [e.trial_count for e in entries if "ring" in e.row or "path" in e.row]
        others = [e.trial_count for e in entries if not ("ring" in e.row or "path" in e.row)]
        assert max(ours) <= min(others)


def test_in_the_full_sweep_each_rival_is_tried_where_a_signal_lasts(shipped):
    """Some trial must hand on a small difference through 20 steps of a rectifier."""
    entries = [e for e in shipped(SHIPPED / "full.yaml") if e.column == "adding 100"]
    assert {entry.trial_count for entry in entries} == {12}
    inputs = torch.rand(1, 20, 2, generator=torch.Generator().manual_seed(0)).repeat(2, 1, 1)
    inputs[0, 0] += 0.01

    def lasts(entry, trial):
        states = _train.build_learner(Run(entry, trial, 0, True)).network(inputs)[0]
        first, last = (states[0] - states[1]).norm(dim=1)[[0, -1]]
        return last > 0.1 * first > 0

    for entry in entries:
        trials = _schedule.variations(entry, entry.first_trial, next(iter(entry.tune)))
        assert any(lasts(entry, trial) for trial in trials), entry.row


@pytest.fixture
def shipped(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    return lambda file: read_sweep(file, Path("data"))[0]
