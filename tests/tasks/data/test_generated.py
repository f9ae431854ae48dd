import pytest
import torch
from scipy.stats import norm

from torch_dagger_tasks.data import AddingTask, CopyTask, DecisionTask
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
