from functools import partial

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.cli import LightningCLI
from torch import nn
from torch.optim import lr_scheduler
from torch.testing import assert_close
from torch.utils.data import DataLoader, TensorDataset

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger_tasks.data import AddingTask
from torch_dagger_tasks.models import ElmanRNN, SequenceLearner

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
LENGTHS = torch.tensor([5, 2, 4, 2, 1])


class RunningSum(nn.Module):
    """A user's module, which does not say which axis is time."""

    def __init__(self, axis, backwards=False):
        super().__init__()
        self.axis, self.backwards, self.layer = axis, backwards, nn.Linear(2, 4)

    def forward(self, inputs):
        sums = self.layer(inputs).cumsum(self.axis)
        return sums + sums.flip(self.axis) if self.backwards else sums


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("axis", [0, 1])
def test_either_layout_is_found_even_when_the_batch_is_as_large_as_it_is_long(axis):
    network, inputs = RunningSum(axis), torch.randn(5, 5, 2)
    learner = SequenceLearner(network, nn.Identity(), "regress")
    assert_close(learner(inputs), network.layer(inputs).sum(1))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_layout_is_found_from_zeros_and_at_low_precision(dtype):
    network = nn.Sequential(nn.RNN(2, 4, bias=False)).to(dtype)
    learner, inputs = SequenceLearner(network, nn.Identity(), "regress"), torch.randn(3, 5, 2)
    learner(torch.zeros(1, 5, 2, dtype=dtype))
    assert_close(learner(inputs.to(dtype)), network(inputs.to(dtype).transpose(0, 1))[0][-1])


def test_looking_ahead_is_noticed_at_low_precision():
    network, inputs = RunningSum(1, backwards=True).bfloat16(), torch.randn(5, 6, 2).bfloat16()
    learner = SequenceLearner(network, nn.Identity(), "regress")
    assert_close(learner(inputs, LENGTHS)[1], network(inputs[1:2, :2])[0, -1])


def test_a_cell_of_the_users_own_is_not_run_without_its_state():
    class Cell(nn.Module):
        def forward(self, inputs, state=0):
            return (inputs + state).tanh()

    with pytest.raises(ValueError, match="loops over time"):
        SequenceLearner(Cell(), nn.Identity(), "regress")(torch.randn(3, 5, 2))
    with pytest.raises(TypeError, match="loops over time"):
        SequenceLearner(nn.Bilinear(2, 4, 4), nn.Identity(), "regress")


def test_a_bidirectional_network_is_read_where_each_pass_ends():
    gru, inputs = nn.GRU(2, 2, bidirectional=True), torch.randn(3, 6, 2)
    last = gru(inputs.transpose(0, 1))[1]
    assert_close(SequenceLearner(gru, nn.Identity(), "regress")(inputs), torch.cat([*last], 1))


def test_a_cell_is_run_like_the_layer_with_its_weights():
    cell, layer, inputs = nn.LSTMCell(2, 4), nn.LSTM(2, 4, batch_first=True), torch.randn(3, 6, 2)
    layer.load_state_dict({f"{key}_l0": value for key, value in cell.state_dict().items()})
    assert_close(SequenceLearner(cell, nn.Identity(), "track")(inputs), layer(inputs)[0])


@pytest.mark.parametrize("objective", ["regress", "track"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: nn.LSTM(2, 4, num_layers=2),
        lambda: DaggerRNN(nn.GRU(2, 2, bidirectional=True)),
        lambda: RateRNN(2, 4),
        lambda: ElmanRNN(2, 4),
        lambda: RunningSum(0),
        lambda: RunningSum(1, backwards=True),
    ],
)
def test_padding_changes_neither_the_loss_nor_its_gradient(make, objective):
    learner, inputs = SequenceLearner(make(), nn.Linear(4, 1), objective), torch.randn(5, 6, 2)
    padded = learner.training_step((inputs, torch.zeros_like(learner(inputs)), LENGTHS), 0)
    alone = [
        learner(row[None, :length]).flatten() for row, length in zip(inputs, LENGTHS, strict=True)
    ]
    expected = torch.cat(alone).square().mean()
    assert_close(padded, expected)
    assert_close(*(torch.autograd.grad(x, list(learner.parameters())) for x in (padded, expected)))


@pytest.mark.parametrize("every_step", [False, True])
def test_the_users_own_loss_is_logged(every_step):
    learner = SequenceLearner(nn.RNN(2, 4), nn.Linear(4, 1), nn.L1Loss())
    inputs, targets = torch.randn(6, 3, 2), torch.randn((6, 3, 1) if every_step else (6, 1))
    loader = DataLoader(TensorDataset(inputs, targets), batch_size=4)
    [scores] = Trainer(**QUIET).test(learner, loader, verbose=False)
    learner.every_step = every_step
    assert scores == {"test_loss": pytest.approx((learner(inputs) - targets).abs().mean().item())}


@pytest.mark.parametrize(
    ("objective", "targets"),
    [
        ("regress", torch.zeros(3)),
        ("regress", torch.zeros(3, 2)),
        ("track", torch.zeros(3, 3)),
        ("track", torch.zeros(3, 1)),
        ("classify", torch.zeros(3, 1, dtype=torch.long)),
        (lambda outputs, targets: (outputs - targets).square().mean(), torch.zeros(3)),
        (lambda outputs, targets: (outputs - targets).square().mean(), torch.zeros(3, 3)),
        (nn.MSELoss(), torch.arange(3)),
        (nn.functional.l1_loss, torch.zeros(3, 2)),
    ],
)
def test_a_target_is_never_broadcast(objective, targets):
    learner = SequenceLearner(nn.RNN(2, 4), nn.Linear(4, 1), objective)
    with pytest.raises(ValueError, match="targets must have shape"):
        learner.training_step((torch.randn(3, 3, 2), targets), 0)


def test_the_probabilities_of_classes_score_like_the_classes():
    learner, classes = SequenceLearner(nn.RNN(2, 3), nn.Identity(), "predict"), torch.eye(3).long()
    inputs, probabilities = torch.randn(3, 3, 2), torch.eye(3)[classes]
    assert_close(*(learner.training_step((inputs, x), 0) for x in (classes, probabilities)))
    with pytest.raises(ValueError, match="whole numbers"):
        learner.training_step((inputs, classes.float()), 0)


def test_torchs_cross_entropy_scores_every_step_as_ours_does():
    rnn, batch = nn.RNN(2, 3), (torch.randn(4, 3, 2), torch.randint(3, (4, 3)))
    learners = (SequenceLearner(rnn, nn.Identity(), x) for x in ("predict", nn.CrossEntropyLoss()))
    assert_close(*(learner.training_step(batch, 0) for learner in learners))


def test_one_output_cannot_classify():
    learner = SequenceLearner(nn.RNN(2, 1), nn.Identity(), "classify")
    with pytest.raises(ValueError, match="an output for each class"):
        learner.training_step((torch.randn(3, 5, 2), torch.ones(3, 1)), 0)


def test_lightnings_command_line_builds_the_optimiser_and_the_scheduler(monkeypatch):
    model = {
        "network": {"class_path": "torch.nn.Identity"},
        "readout": {
            "class_path": "torch.nn.Linear",
            "init_args": {"in_features": 2, "out_features": 1},
        },
        "objective": "regress",
        "optimizer": {"class_path": "Adam", "init_args": {"lr": 0.02}},
        "scheduler": {"class_path": "ExponentialLR", "init_args": {"gamma": 0.5}},
    }
    monkeypatch.setattr("sys.argv", ["script"])
    cli = LightningCLI(
        SequenceLearner,
        args={"model": model, "trainer": {"max_steps": 2, **QUIET}},
        run=False,
        auto_configure_optimizers=False,
        save_config_callback=None,
        seed_everything_default=False,
    )
    cli.trainer.fit(cli.model, AddingTask(length=4, train_size=64, eval_size=8))
    assert cli.trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.02 / 4)


def adding(**options):
    return SequenceLearner(nn.GRU(2, 4), nn.Linear(4, 1), "regress", **options)


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"scheduler": partial(lr_scheduler.MultiStepLR, milestones=[1, 3], gamma=0.5)}, 1 / 4),
        ({"scheduler": partial(lr_scheduler.ExponentialLR, gamma=0.5), "interval": "epoch"}, 1 / 4),
        ({"scheduler": partial(lr_scheduler.ReduceLROnPlateau, threshold=0.99, patience=0)}, 0.1),
    ],
)
def test_a_fit_resumes_with_its_scheduler_from_plain_values(tmp_path, options, rate):
    task, path = AddingTask(length=4, train_size=64, eval_size=8), tmp_path / "model.ckpt"
    options |= {"optimizer": partial(torch.optim.AdamW, lr=0.01)}
    model, trainer = adding(**options), Trainer(max_epochs=1, **QUIET)
    trainer.fit(model, task)
    trainer.save_checkpoint(path)
    parts = {"network": nn.GRU(2, 4), "readout": nn.Linear(4, 1), "objective": "regress"}
    loaded = SequenceLearner.load_from_checkpoint(path, weights_only=True, **parts, **options)
    assert_close(loaded(task.example()), model(task.example()))
    trainer = Trainer(max_epochs=2, **QUIET)
    trainer.fit(loaded, task, ckpt_path=path, weights_only=True)
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.01 * rate)
    with pytest.raises(ValueError, match="trained with AdamW"):
        Trainer(max_epochs=2, **QUIET).fit(adding(optimizer=torch.optim.SGD), task, ckpt_path=path)


def test_a_network_must_give_a_state_for_each_step():
    with pytest.raises(ValueError, match=r"\(2, 3, 4\), Flatten must return a state for each step"):
        SequenceLearner(nn.Flatten(), nn.Identity(), "regress")(torch.zeros(2, 3, 4))


def test_an_optimiser_that_is_already_made_is_refused():
    with pytest.raises(TypeError, match="partial"):
        adding(optimizer=torch.optim.Adam(nn.Linear(1, 1).parameters()))


class Strided(nn.Module):
    """Sums every other step, and so returns half as many states."""

    def __init__(self, axis):
        super().__init__()
        self.axis = axis

    def forward(self, inputs):
        return (inputs[:, ::2] if self.axis else inputs[::2]).cumsum(self.axis)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("lengths", [None, LENGTHS])
def test_a_strided_network_is_read_at_its_own_last_state(axis, lengths):
    inputs, ends = torch.randn(5, 6, 2), [6] * 5 if lengths is None else lengths
    expected = torch.stack([row[:end:2].sum(0) for row, end in zip(inputs, ends, strict=True)])
    learner = SequenceLearner(Strided(axis), nn.Identity(), "regress")
    assert_close(learner(inputs, lengths), expected)
    with pytest.raises(ValueError, match="a stride, pooling"):
        SequenceLearner(Strided(axis), nn.Identity(), "track")(inputs, lengths)


def test_a_network_that_takes_lengths_is_told_to_drop_them():
    class Packing(nn.Module):
        def forward(self, inputs, lengths):
            return inputs

    with pytest.raises(TypeError, match="'lengths', but the learner handles padding"):
        SequenceLearner(Packing(), nn.Identity(), "regress")
