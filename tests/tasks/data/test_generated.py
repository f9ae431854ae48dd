import sys

import pytest
import torch
from scipy.stats import norm

from torch_dagger_tasks._compare._sweep import read_sweep
from torch_dagger_tasks.data import AddingTask, CopyTask, DecisionTask, NeuroGymTask, YangTasks
from torch_dagger_tasks.data._objectives import loss, metric


def everything(loader):
    return [torch.cat(part) for part in zip(*loader, strict=True)]


def test_copy_has_the_published_layout():
    inputs, targets = everything(CopyTask(delay=4, symbols=3, eval_size=50).test_dataloader())
    for tokens, target in zip(inputs.argmax(-1).tolist(), targets.tolist(), strict=True):
        assert tokens[3:] == [0, 0, 0, 9, 0, 0, 0]
        assert target == [0] * 7 + tokens[:3]
    assert targets[:, -3:].unique().tolist() == list(range(1, 9))


def test_a_guessing_model_scores_the_memoryless_loss_and_chance():
    task = CopyTask(eval_size=256)
    _, targets = everything(task.test_dataloader())
    outputs = torch.zeros(256, 220, 9)
    outputs[:, :210, 0], outputs[:, 210:, 0] = 50, -50
    assert loss("recall", outputs, targets) == pytest.approx(task.memoryless_loss, rel=1e-4)
    assert task.memoryless_loss == pytest.approx(0.0945, abs=1e-4)
    assert metric("recall", outputs, targets) == pytest.approx(1 / 8, abs=0.02)


def test_adding_marks_one_number_in_each_half():
    inputs, targets = everything(AddingTask(length=9, eval_size=4000).val_dataloader())
    numbers, marks = inputs.unbind(-1)
    assert (marks[:, :4].sum(1) == 1).all() and (marks[:, 4:].sum(1) == 1).all()
    torch.testing.assert_close(targets[:, 0], (numbers * marks).sum(1))
    assert metric("regress", torch.ones(4000, 1), targets) == pytest.approx(1 / 6, abs=0.01)


def test_the_ideal_observer_of_the_decision_has_its_closed_form_accuracy():
    task = DecisionTask(stimulus=8, delay=3, coherence=0.8, noise=2.0, eval_size=8000)
    inputs, targets = everything(task.test_dataloader())
    ideal = metric("classify", inputs[:, :8].sum(1), targets)
    assert ideal == pytest.approx(norm.cdf(0.8), abs=0.015)
    assert metric("classify", inputs[:, 8:].sum(1), targets) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("kind", [CopyTask, AddingTask, DecisionTask])
def test_splits_differ_and_follow_the_seed_alone(kind):
    def draw(split, seed=0):
        return everything(getattr(kind(eval_size=4, seed=seed), f"{split}_dataloader")())[0]

    assert torch.equal(draw("val"), draw("val"))
    assert not torch.equal(draw("val"), draw("test"))
    assert not torch.equal(draw("val"), draw("val", seed=1))
    with pytest.raises(ValueError, match="batch_size must be at least 1"):
        kind(batch_size=0)


def test_accuracy_counts_answers_or_last_steps_and_is_never_nan():
    targets = torch.tensor([[0, 2, 2, -100], [0, 0, 0, 1], [0, 0, -100, -100], [0, 0, 0, 0]])
    outputs = torch.eye(3)[torch.tensor([[0, 1, 2, 0], [0, 0, 1, 1], [1, 0, 1, 1], [0, 0, 0, 2]])]
    assert metric("recall", outputs, targets) == pytest.approx(2 / 3)
    assert metric("respond", outputs, targets) == 3 / 4
    for objective in ("recall", "respond"):  # no-go trials alone
        assert metric(objective, outputs[2:], targets[2:]) == 1 / 2


@pytest.mark.parametrize("make", [YangTasks, lambda: NeuroGymTask("DelayMatchSample-v0")])
def test_without_neurogym_the_extra_is_named(make, monkeypatch):
    monkeypatch.setitem(sys.modules, "neurogym", None)
    with pytest.raises(ModuleNotFoundError, match="'neurogym' extra"):
        make()


@pytest.mark.parametrize("task", ["neurogym", "yang"])
def test_without_neurogym_a_sweep_leaves_optional_columns_out(task, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "neurogym", None)
    (tmp_path / "sweep.yaml").write_text(
        "tables: {table: {row: {}}}\n"
        "columns: {sum: &sum {task: adding, steps: 1, rates: [1], optional: true},\n"
        f"  gym: {{<<: *sum, task: {task}}}}}"
    )
    assert read_sweep(tmp_path / "sweep.yaml", None)[1] == {"gym": "the neurogym extra"}
