"""What holds for both of our Lightning modules: either package, checkpoints, logs, predictions."""

import csv
import subprocess
import sys
from collections import UserList
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch.testing import assert_close

from torch_dagger_tasks import _lightning
from torch_dagger_tasks.data import AddingTask
from torch_dagger_tasks.detection import DetectionTrials, Detector
from torch_dagger_tasks.models import SequenceModel, _network

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
RELEASED = Path(__file__).parents[1] / "release" / "f0fcf48" / "numpy_numbers.ckpt"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


def sequence(**options):
    task = AddingTask(length=4, train_size=40, eval_size=8, batch_size=np.int64(16))
    return SequenceModel(2, 1, "regress", **{"hidden_size": 8} | options), task


def detector(**options):
    model = Detector(-np.eye(3) + 3 * np.eye(3, k=-1), readout="learned", **options)
    return model, DetectionTrials(model.input_direction, 1, trials=40, batch_size=np.int64(16))


def saved(model, data):
    trainer = pl.Trainer(max_steps=np.int64(2), **QUIET)
    trainer.fit(model, data)
    trainer.save_checkpoint("model.ckpt")
    return "model.ckpt"


def test_everything_follows_the_lightning_package():
    if not find_spec("lightning"):
        pytest.skip("needs lightning")
    script = f"""
import sys
import lightning as L
from torch_dagger_tasks._cli import main
from torch_dagger_tasks.callbacks import SpectrumMonitor
from torch_dagger_tasks.data import AddingTask
from torch_dagger_tasks.detection import DetectionTrials, Detector
from torch_dagger_tasks.models import SequenceModel

model = SequenceModel.load_from_checkpoint({str(RELEASED)!r})
trainer = L.Trainer(max_steps=2, callbacks=[SpectrumMonitor(horizon=2)], **{QUIET})
trainer.fit(model, datamodule=AddingTask(length=4, eval_size=8))
model = Detector([[-1.0]])
L.Trainer(**{QUIET}).test(model, datamodule=DetectionTrials(model.input_direction))
assert not main(["fit", "--data=AddingTask", "--data.length=4", "--trainer.max_steps=1"])
assert "pytorch_lightning" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_importing_lightning_too_late_is_explained(monkeypatch):
    monkeypatch.setattr(_lightning, "_WAS_TOO_EARLY_TO_TELL", True)
    monkeypatch.setitem(sys.modules, "lightning.pytorch", pl)
    with pytest.warns(UserWarning, match="put `import lightning` first"):
        AddingTask()


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (detector, {"learning_rate": np.float32(0.5), "dynamics": np.str_("leaky")}),
        (sequence, {"hidden_size": np.int64(6), "learning_rate": np.logspace(-3, -2, 2)[0]}),
        (sequence, {"align_input": np.True_, "init": "dagger", "schedule": "trapezoid"}),
        (sequence, {"init": "dagger", "init_options": {"signs": np.ones(8), "beta": np.array(2)}}),
        (sequence, {"init": "dagger", "init_options": {"score": lambda s, t, w: t - s}}),
        (sequence, {"init": "dagger", "init_options": {"generator": np.random.default_rng(0)}}),
        (sequence, {"init": "ring", "pattern": 1 - np.eye(8)}),
        (sequence, {"cell": "nnrnn", "init": "chain", "recurrent_rate": np.float64(0.1)}),
        (sequence, {"cell": "orthogonal"}),
    ],
)
def test_a_checkpoint_opens_whatever_the_settings_and_runs_no_init(make, options, monkeypatch):
    model, data = make(**options)
    path = saved(model, data)
    torch.load(path, weights_only=True)
    monkeypatch.setattr(_network, "initial_matrix", None)
    monkeypatch.setattr(_network, "align_input_", None)
    monkeypatch.setattr(_network, "dagger_init_", None)
    loaded = type(model).load_from_checkpoint(path, weights_only=True)
    batch = next(iter(data.test_dataloader()))
    assert_close(loaded.predict_step(batch), model.predict_step(batch))


@pytest.mark.filterwarnings("ignore:You're resuming")
def test_the_first_releases_numpy_numbers_open_and_resume():
    allowed = set(torch.serialization.get_safe_globals())
    model = SequenceModel.load_from_checkpoint(RELEASED, weights_only=True)
    assert model.hparams.init_options == {"beta": 1}
    trainer = pl.Trainer(max_steps=3, **QUIET)
    trainer.fit(model, sequence()[1], ckpt_path=RELEASED, weights_only=True)
    assert trainer.optimizers[0].state[model.readout.bias]["step"] == 3
    assert set(torch.serialization.get_safe_globals()) == allowed


def test_stored_numpy_arrays_open_but_objects_do_not():
    checkpoint = torch.load(saved(*sequence(init="dagger")))
    signs = np.asfortranarray(np.arange(6, dtype=">i2").reshape(2, 3))
    checkpoint["hyper_parameters"]["init_options"] = {"signs": signs}
    torch.save(checkpoint, "old.ckpt")
    loaded = SequenceModel.load_from_checkpoint("old.ckpt", weights_only=True)
    assert loaded.hparams.init_options == {"signs": signs.tolist()}
    checkpoint["hyper_parameters"]["init_options"] = {"signs": signs.astype(object)}
    torch.save(checkpoint, "old.ckpt")
    with pytest.raises(ValueError, match="not numbers"):
        SequenceModel.load_from_checkpoint("old.ckpt", weights_only=True)


@pytest.mark.filterwarnings("ignore:You're resuming")
@pytest.mark.parametrize(
    ("make", "options"), [(sequence, {"activation": "relu"}), (detector, {"dynamics": "leaky"})]
)
def test_resuming_into_another_model_warns(make, options):
    path = saved(*make(**options))
    with pytest.warns(UserWarning, match=f"made for another {next(iter(options))}"):
        pl.Trainer(max_steps=3, **QUIET).fit(*make(), ckpt_path=path)


@pytest.mark.parametrize("make", [sequence, detector])
def test_each_epoch_logs_its_mean_training_loss(make):
    losses = []

    def keep(trainer, model, outputs, batch, index):
        losses.append(len(batch[0]) * outputs["loss"].item())

    stop = pl.callbacks.EarlyStopping("train_loss")
    callbacks = [stop, pl.callbacks.LambdaCallback(on_train_batch_end=keep)]
    trainer = pl.Trainer(max_epochs=2, callbacks=callbacks, **QUIET)
    trainer.fit(*make())
    assert trainer.callback_metrics["train_loss"] == pytest.approx(sum(losses[3:]) / 40)
    assert stop.best_score.isfinite()


def test_a_logger_gets_each_training_loss_under_one_key():
    logger = pl.loggers.CSVLogger(".")
    pl.Trainer(max_epochs=1, log_every_n_steps=1, **QUIET | {"logger": logger}).fit(*sequence())
    rows = list(csv.DictReader(Path(logger.log_dir, "metrics.csv").read_text().splitlines()))
    assert [sum(bool(row[key]) for row in rows) for key in ("train_loss", "train_loss_step")] == [
        1,
        3,
    ]


@pytest.mark.filterwarnings("ignore:You're resuming")
def test_a_callbacks_array_comes_back_as_an_array():
    class Tally(pl.Callback):
        counts = np.arange(6, dtype=np.int16).reshape(2, 3)

        def state_dict(self):
            return {"counts": [self.counts]}

        def load_state_dict(self, state):
            [self.counts] = state["counts"]

    trainer, tally = pl.Trainer(max_steps=1, callbacks=[Tally()], **QUIET), Tally()
    trainer.fit(*sequence())
    trainer.save_checkpoint("model.ckpt")
    pl.Trainer(max_steps=2, callbacks=[tally], **QUIET).fit(*sequence(), ckpt_path="model.ckpt")
    assert tally.counts is not Tally.counts
    np.testing.assert_array_equal(tally.counts, Tally.counts, strict=True)


def test_any_kind_of_list_is_stored_as_a_list():
    """OmegaConf's, for one, is a Sequence and no list."""
    model, _ = sequence(init="dagger", init_options={"signs": UserList([1] * 6 + [-1] * 2)})
    assert model.hparams.init_options == {"signs": [1] * 6 + [-1] * 2}


@pytest.mark.parametrize(
    "limits", [{}, {"check_val_every_n_epoch": 2}, {"min_epochs": 1}, {"min_steps": 5}]
)
@pytest.mark.parametrize(("make", "name"), [(sequence, "val_mse"), (detector, "val_auc")])
def test_a_fit_shorter_than_an_epoch_validates_and_predicts(make, name, limits):
    model, data = make()
    trainer = pl.Trainer(max_steps=2, **limits, **QUIET)
    trainer.fit(model, data)
    assert all(getattr(trainer, key) == value for key, value in limits.items())
    assert name in trainer.callback_metrics
    *inputs, _ = next(iter(data.test_dataloader()))
    assert_close(trainer.predict(model, datamodule=data)[0], model(*inputs))
