from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer

from torch_dagger import dagger_init_
from torch_dagger_tasks.data import AddingTask, CopyTask
from torch_dagger_tasks.models import ElmanRNN, SequenceModel

FIXTURE = Path(__file__).parents[2] / "fixtures" / "sequence_model_format_1.pt"


def build(task=CopyTask, **options):
    torch.manual_seed(0)
    options = {"hidden_size": 16, **options}
    return SequenceModel(task.input_size, task.output_size, task.objective, **options)


def fit(model, task, steps):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_steps=steps, limit_val_batches=0, **quiet)
    trainer.fit(model, task)
    return trainer


def recurrent(model):
    return model.network.export().weight_hh.detach()


def test_chains_have_their_published_weights():
    chain, feedback = build(init="chain").network, build(init="feedback-chain").network
    np.testing.assert_allclose(chain.weight_hh.data, 1.02 * np.eye(16, k=-1))
    np.testing.assert_allclose(
        feedback.weight_hh.data, 0.99 * np.eye(16, k=-1) + 0.04 * np.eye(16, k=1)
    )
    np.testing.assert_allclose(chain.weight_ih.data, 0.9 * np.eye(16, 10))


@pytest.mark.parametrize(
    ("options", "radius"),
    [
        ({"init": "identity"}, 1),
        ({"init": "orthogonal", "init_options": {"radius": 1.2}}, 1.2),
        ({"init": "random"}, 0.97),
        ({"init": "dagger", "init_options": {"margin": 0.1, "score": "chain"}}, 0.9),
        ({"init": "dagger-path", "align_input": True}, 0.97),
        ({"init": "dagger", "init_options": {"radius": 1.5}, "align_input": True}, 1.5),
        ({"init": "ring", "init_options": {"radius": 1.1}, "density": 0.6}, 1.1),
        ({"cell": "nnrnn", "init_options": {"radius": 1.4}}, 1.4),
        ({"cell": "nnrnn", "init": "dagger"}, 0.97),
    ],
)
def test_inits_have_their_radius(options, radius):
    weight = build(**options).network.weight_hh.detach().double()
    assert torch.linalg.eigvals(weight).abs().max() == pytest.approx(radius, abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"cell": "rate", "activation": "relu"}])
def test_the_ring_is_orthogonal_under_a_pattern_and_again_after_a_reset(options):
    model = build(init="ring", density=0.6, **options)
    first = recurrent(model)
    model.network.reset_parameters()
    second = recurrent(model)
    assert torch.equal(first.sign(), second.sign()) and not torch.equal(first, second)
    for weight in (first, second, build(init="ring", **options).network.weight_hh.detach()):
        np.testing.assert_allclose(weight.T @ weight, np.eye(16), atol=1e-3)


def test_the_published_dale_inits_are_balanced_at_their_radius():
    colei, song = (recurrent(build(init=init, density=1.0)) for init in ("colei", "song"))
    assert abs(colei.sum()) < 1e-4 < 0.1 < colei.sum(1).abs().max()
    assert song.sum(1).abs().max() < 1e-5
    for weight in (colei, song):
        assert torch.linalg.eigvals(weight).abs().max() == pytest.approx(1.5, abs=1e-4)


def test_a_given_pattern_keeps_its_edges_and_its_signs_or_draws_them():
    counts = np.random.default_rng(0).poisson(1.0, (16, 16))
    drawn = recurrent(build(init="pattern", pattern=counts)).numpy()
    assert ((drawn != 0) == (counts != 0)).all() and (drawn < 0).any(0).sum() == 3
    assert np.ptp(drawn[drawn > 0] / counts[drawn > 0]) < 1e-6
    assert (recurrent(build(pattern=-drawn)).sign().numpy() == -np.sign(drawn)).all()
    with pytest.raises(ValueError, match="hidden_size=4"):
        build(pattern=np.ones((4, 4)))


def test_the_recurrent_rate_is_for_the_recurrent_weights_and_their_bias():
    model = build(AddingTask, cell="nnrnn", learning_rate=0.1, recurrent_rate=0.1)
    before = {name: value.detach().clone() for name, value in model.named_parameters()}
    fit(model, AddingTask(length=4, train_size=32), 1)
    # Adam's first step is as long as its rate.
    moved = {name: (value - before[name]).abs().max() for name, value in model.named_parameters()}
    expected = {"weight_ih": 0.1, "bias": 0.01, "angles": 0.01, "triangle": 0.01, "skew": 0.001}
    for name, rate in expected.items():
        assert moved[f"network.{name}"].item() == pytest.approx(rate, rel=1e-3)


def test_constrained_models_of_one_seed_share_a_dale_pattern():
    inits = ["default", "random", "orthogonal", "dagger", "dagger-path", "colei", "song"]
    first, *others = [recurrent(build(init=init, density=0.4)).sign() for init in inits]
    assert all(torch.equal(first, other) for other in others)
    assert (first[:, :13] >= 0).all() and (first[:, 13:] <= 0).all()
    assert 0.25 < first.abs().mean() < 0.5


@pytest.mark.parametrize("cell", ["rnn", "rate"])
def test_training_keeps_the_pattern(cell):
    model = build(AddingTask, cell=cell, activation="relu", density=0.4, learning_rate=0.1)
    before = recurrent(model)
    fit(model, AddingTask(length=4, train_size=256), 5)
    after = recurrent(model)
    assert not torch.equal(after, before)
    assert (after * before >= 0).all() and not after[before == 0].any()


def test_the_orthogonal_cell_stays_orthogonal():
    model = build(cell="orthogonal", learning_rate=0.1)
    before = model.network.weight_hh.detach()
    fit(model, CopyTask(delay=2, symbols=2, train_size=256), 5)
    after = model.network.weight_hh.detach()
    assert (after - before).abs().max() > 0.01
    torch.testing.assert_close(after @ after.T, torch.eye(16), atol=1e-5, rtol=0)


def test_nnrnn_learns_to_copy_below_a_quarter_of_the_memoryless_loss():
    task = CopyTask(delay=10, symbols=2, train_size=4096, eval_size=128)
    model = build(cell="nnrnn", hidden_size=32, learning_rate=0.02, schedule="trapezoid")
    trainer = fit(model, task, 150)
    assert trainer.test(model, task, verbose=False)[0]["test_loss"] < task.memoryless_loss / 4
    assert [group["initial_lr"] for group in trainer.optimizers[0].param_groups] == [0.02, 0.002]


@pytest.mark.parametrize(
    "options",
    [
        {"cell": "lstm"},
        {"cell": "orthogonal"},
        {"cell": "nnrnn", "init": "dagger"},
        {"density": 0.5},
        {"cell": "lstm", "init": "dagger", "example": torch.eye(10)[None], "length": 30},
        {"cell": "gru", "init": "dagger", "density": 0.5},
        {"cell": "lstm", "init": "chrono", "length": 9, "density": 0.5},
    ],
)
def test_a_checkpoint_restores_the_model(options, tmp_path):
    model, inputs = build(**options), torch.randn(2, 4, 10)
    fit(model, CopyTask(delay=2, symbols=2, train_size=64), 1).save_checkpoint(tmp_path / "a.ckpt")
    restored = SequenceModel.load_from_checkpoint(tmp_path / "a.ckpt", weights_only=True)
    torch.testing.assert_close(restored(inputs), model(inputs))


def test_stored_checkpoints_open_and_later_formats_are_refused(tmp_path):
    for stored in torch.load(FIXTURE, weights_only=True):
        torch.save(stored["checkpoint"], tmp_path / "old.ckpt")
        model = SequenceModel.load_from_checkpoint(tmp_path / "old.ckpt", weights_only=True)
        torch.testing.assert_close(model(stored["inputs"]), stored["outputs"])
    with pytest.raises(ValueError, match="upgrade"):
        model.on_load_checkpoint({"torch_dagger_tasks_version": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": "xavier"}, "init must be"),
        ({"cell": "mgu"}, "cell must be"),
        ({"init": "chain", "density": 0.2}, "cannot keep a pattern"),
        ({"cell": "nnrnn", "density": 0.2}, "cannot keep a pattern"),
        ({"cell": "orthogonal", "init": "dagger"}, "its own init"),
        ({"cell": "lstm", "init": "chain"}, "init must be"),
        ({"init": "chrono", "length": 9}, "gates"),
        ({"cell": "rate"}, "activation"),
        ({"init": "chain", "init_options": {"beta": 2}}, "init_options"),
        ({"init_options": {"beta": 2}}, "init_options"),
        ({"density": 2}, "density"),
        ({"optimizer": "sgd"}, "optimizer"),
    ],
)
def test_refuses_options_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        build(**options)


@pytest.mark.parametrize("density", [None, 0.6])
@pytest.mark.parametrize("cell", ["lstm", "gru", "rnn", "rate"])
def test_length_starts_the_whole_cell_and_survives_a_checkpoint(cell, density, tmp_path):
    torch.manual_seed(0)
    options = {"cell": cell, "activation": "tanh", "dt": 1.0, "density": density, "hidden_size": 20}
    model = SequenceModel(2, 1, "regress", init="ring", length=50, **options)
    pulse = torch.zeros(2, 50, 2)
    pulse[0, 0] = 0.1
    states = model.network(pulse)[0]
    assert (states[0, -1] - states[1, -1]).norm() > 0.8 * (states[0, 0] - states[1, 0]).norm() > 0

    trainer = Trainer(max_steps=1, logger=False, enable_checkpointing=False)
    trainer.fit(model, AddingTask(length=4, train_size=8, eval_size=8))
    names = {group["name"] for group in trainer.optimizers[0].param_groups}
    assert names == {"readout", "input", "recurrent"}
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    loaded = SequenceModel.load_from_checkpoint(tmp_path / "model.ckpt", weights_only=True)
    assert torch.equal(loaded(pulse), model(pulse))
    if density:
        loaded.network.reset_parameters()
        states = loaded.network(pulse)[0]
        assert (states[0, -1] - states[1, -1]).norm() > 0.8 * (states[0, 0] - states[1, 0]).norm()


@pytest.mark.parametrize("options", [{"length": 9}, {"cell": "lstm", "init": "ring"}])
def test_length_and_a_gated_ring_need_each_other(options):
    with pytest.raises(ValueError, match=r"init='ring'"):
        SequenceModel(2, 1, "regress", **options)


def test_dagger_under_dales_law_is_the_librarys_call_with_balance():
    weight = recurrent(build(init="dagger", density=0.6))
    torch.manual_seed(0)
    mask = (torch.rand(16, 16) < 0.6).fill_diagonal_(False)
    torch.nn.Linear(16, 9), ElmanRNN(10, 16)  # They are drawn before the matrix.
    drawn = torch.empty(16, 16).uniform_(-0.25, 0.25)
    assert torch.equal(weight, dagger_init_(drawn, mask, signs=torch.arange(16) < 13, balance=True))


@pytest.mark.parametrize("cell", ["lstm", "gru"])
def test_a_gated_cell_takes_an_init_in_each_block_and_an_input_scale(cell):
    stock = build(cell=cell).network
    for block in build(cell=cell, init="orthogonal").network.weight_hh_l0.detach().split(16):
        np.testing.assert_allclose(block @ block.T, np.eye(16), atol=1e-5)
    tilted = build(cell=cell, init="dagger", input_scale=1.8).network
    assert torch.equal(tilted.weight_hh_l0.sign(), stock.weight_hh_l0.sign())
    torch.testing.assert_close(tilted.weight_ih_l0, 2 * stock.weight_ih_l0)
    for block in tilted.weight_hh_l0.detach().double().split(16):
        assert torch.linalg.eigvals(block).abs().max() == pytest.approx(0.97, abs=1e-4)


@pytest.mark.parametrize("density", [None, 0.6])
@pytest.mark.parametrize("cell", ["rnn", "rate", "gru"])
def test_an_example_makes_the_states_independent_of_the_inputs_scale(cell, density):
    inputs = torch.randn(8, 5, 10, generator=torch.Generator().manual_seed(0))
    options = {"cell": cell, "activation": "tanh", "init": "dagger", "density": density, "dt": 0.01}
    small, large = (build(example=k * inputs, **options) for k in (1, 2))
    torch.testing.assert_close(small(inputs), large(2 * inputs))
    assert "example" not in small.hparams


def test_chrono_spreads_the_forget_gates_time_constants_up_to_the_length():
    lstm = build(cell="lstm", init="chrono", length=100, hidden_size=200).network
    admit, keep, *others = (lstm.bias_ih_l0 + lstm.bias_hh_l0).detach().chunk(4)
    assert torch.equal(admit, -keep) and not torch.cat(others).any()
    assert 1 <= keep.exp().min() < 5 and 95 < keep.exp().max() <= 99


def test_nnrnns_penalties_are_the_users():
    model = build(AddingTask, cell="nnrnn", modulus_penalty=0.1, triangle_decay=0.5)
    model.network.moduli.data.fill_(2)
    model.network.triangle.data[0, 1] = 2
    inputs = torch.zeros(1, 1, 2)
    assert model.training_step((inputs, model(inputs)), 0).item() == pytest.approx(0.1 * 8 + 1)


def resumed(tmp_path, first, second):
    task = AddingTask(length=4, train_size=64)
    fit(build(AddingTask, **first), task, 2).save_checkpoint(tmp_path / "a.ckpt")
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    model, trainer = build(AddingTask, **second), Trainer(max_steps=3, limit_val_batches=0, **quiet)
    bias = torch.load(tmp_path / "a.ckpt")["state_dict"]["readout.bias"]
    trainer.fit(model, task, ckpt_path=tmp_path / "a.ckpt")
    return (model.readout.bias - bias).abs().item()


@pytest.mark.parametrize("first", ["constant", "trapezoid"])
@pytest.mark.parametrize(("second", "height"), [("constant", 1), ("trapezoid", 2 / 3)])
def test_a_resumed_fit_takes_the_new_learning_rate(tmp_path, first, second, height):
    slow, fast = {"learning_rate": 1e-5, "schedule": first}, {"learning_rate": 0.1}
    # While the gradient holds steady, Adam's step is as long as its learning rate.
    assert resumed(tmp_path, slow, fast | {"schedule": second}) == pytest.approx(0.1 * height, 0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"optimizer": "rmsprop"}, "Adam"), ({"recurrent_rate": 0.1}, "regroup")],
)
def test_an_optimiser_that_cannot_resume_says_so(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        resumed(tmp_path, {}, change)
