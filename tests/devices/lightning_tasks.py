"""The data modules, the callback, the detector and the models give on a device what they give on
the CPU, also when it is the default device."""

from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec

import device
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch.testing import assert_close
from torch.utils._pytree import tree_map_only

from torch_dagger_tasks import data
from torch_dagger_tasks.callbacks import SpectrumMonitor
from torch_dagger_tasks.data import _objectives
from torch_dagger_tasks.detection import DetectionTrials, Detector
from torch_dagger_tasks.models import SequenceLearner, SequenceModel

SMALL = {"batch_size": 4, "train_size": 8, "eval_size": 4}
CHAIN = np.diag([4.0, 4.0], -1) - np.eye(3)
RAGGED = [np.sin(np.arange(2 + k % 3) + k) for k in range(10)]
with_neurogym = pytest.mark.skipif(not find_spec("neurogym"), reason="needs the neurogym extra")


@pytest.fixture(params=["cuda", "mps"])
def place(request, monkeypatch):
    # Logging copies a tensor's storage, which the simulation cannot.
    monkeypatch.setattr(
        "torchmetrics.metric.deepcopy", partial(tree_map_only, torch.Tensor, torch.clone)
    )
    with device.like(request.param) as place:
        yield place


@contextmanager
def set_as_default(place):
    torch.set_default_device(place)
    try:
        yield
    finally:
        torch.set_default_device(None)


def cpu_trainer(**options):
    quiet = ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"]
    return pl.Trainer(accelerator="cpu", **dict.fromkeys(quiet, False), **options)


def on_cpu(tensors):
    return {name: tensor.cpu() for name, tensor in tensors.items()}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text.txt").write_text("to be or not to be " * 9)
    digits = np.random.default_rng(0).integers(0, 256, (20, 785))
    digits[:, -1] %= 10
    np.savetxt("mnist.csv", digits, fmt="%d", delimiter=",")


@pytest.mark.parametrize("default", [torch.device, set_as_default])
@pytest.mark.parametrize(
    "make",
    [
        partial(data.CopyTask, delay=2, **SMALL),
        partial(data.AddingTask, length=4, **SMALL),
        partial(data.DecisionTask, delay=2, **SMALL),
        partial(data.MNISTTask, "mnist.csv", permuted=True),
        partial(data.CharacterTask, "text.txt", length=4),
        partial(data.SeriesTask, RAGGED, np.arange(10) % 2),
        partial(data.ForecastTask, np.arange(30), window=3, horizon=2),
        pytest.param(partial(data.NeuroGymTask, "GoNogo-v0", **SMALL), marks=with_neurogym),
        pytest.param(partial(data.YangTasks, **SMALL), marks=with_neurogym),
        partial(DetectionTrials, np.ones(3), trials=8, batch_size=4),
    ],
    ids=lambda make: make.func.__name__,
)
def test_batches_ignore_the_default_device(make, default, place, files):
    def batches(expected_default):
        torch.manual_seed(0)
        task, found = make(), []
        for split in ("train", "val", "test", "predict"):
            for batch in getattr(task, f"{split}_dataloader")():
                assert torch.empty(0).device.type == expected_default
                found.append(batch)
        return found

    with default(place):
        there = batches("sim")
    assert_close(there, batches("cpu"), rtol=0, atol=0)


@pytest.mark.parametrize("objective", ["recall", "respond", "predict"])
def test_scoring_does_not_wait(objective, place):
    scored = torch.randn(2, 3, 4), torch.tensor([[0, 2, -100], [0, 0, 1]])
    there = [tensor.to(place) for tensor in scored]
    with device.syncs() as found:
        figure = _objectives.metric(objective, *there)
    assert not found
    assert_close(figure.cpu(), _objectives.metric(objective, *scored))


MODELS = {
    "modrelu": {"init": "ring"},
    "dale": {"init": "ring", "density": 0.6, "activation": "relu"},
    "dagger": {"init": "dagger", "density": 0.6, "align_input": True, "activation": "tanh"},
    "rate": {"cell": "rate", "activation": "relu", "init": "song", "density": 0.6, "dt": 0.1},
    "nnrnn": {"cell": "nnrnn", "optimizer": "rmsprop"},
    "orthogonal": {"cell": "orthogonal", "schedule": "trapezoid"},
    "lstm": {"cell": "lstm"},
}


@pytest.fixture(params=MODELS)
def settings(request, place):
    if request.param == "orthogonal" and device.MODE == ["mps"]:
        reason = "the gradient of torch's Cayley map needs linalg_lu_solve, which MPS lacks"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=NotImplementedError))
    return {"hidden_size": 8, **MODELS[request.param]}


def trained(model, task, make_trainer):
    """Its weights and all that was logged, after two steps and a test."""
    torch.manual_seed(1)
    trainer = make_trainer(max_steps=2, callbacks=[SpectrumMonitor(1, horizon=2)])
    trainer.fit(model, task)
    logged = dict(trainer.callback_metrics)
    trainer.test(model, task, verbose=False)
    return on_cpu(dict(model.named_parameters()) | logged | trainer.callback_metrics)


def test_a_monitored_model_trains_as_on_the_cpu(settings, place):
    task, results = data.CopyTask(delay=1, symbols=2, **SMALL), []
    for make_trainer in (device.trainer, cpu_trainer):
        torch.manual_seed(0)
        model = SequenceModel(10, 9, "recall", **settings)
        results.append(trained(model, task, make_trainer))
    assert any(name.startswith("peak_gain/") for name in results[0])
    assert_close(*results, rtol=1e-3, atol=1e-4)


@pytest.mark.filterwarnings("ignore:An output with one")  # from the simulated mse_loss
def test_a_monitored_model_is_built_and_trained_under_a_default_device(settings, place):
    torch.manual_seed(0)
    with torch.device(place):
        model = SequenceModel(2, 1, "regress", **settings)
        assert {parameter.device for parameter in model.parameters()} == {place}
        results = trained(model, data.AddingTask(length=4, **SMALL), device.trainer)
    assert all(value.isfinite().all() for value in results.values())


@pytest.mark.parametrize("objective", ["classify", "predict"])
def test_a_learner_trains_on_unequal_lengths_as_on_the_cpu(objective, place):
    labels = np.arange(10) % 2 if objective == "classify" else [row > 0 for row in RAGGED]
    task, results = data.SeriesTask(RAGGED, labels), []
    for make_trainer in (device.trainer, cpu_trainer):
        torch.manual_seed(0)
        model = SequenceLearner(torch.nn.GRUCell(1, 4), torch.nn.Linear(4, 2), objective)
        results.append(trained(model, task, make_trainer))
    assert_close(*results, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("as_default", [False, True])
@pytest.mark.parametrize(
    "make", [partial(Detector, CHAIN), partial(Detector, "dagger", substrate=CHAIN.T + CHAIN / 9)]
)
def test_the_detector_learns_as_on_the_cpu(make, as_default, place, tmp_path):
    def learned(make_trainer):
        detector = make(readout="learned")
        trials = DetectionTrials(detector.input_direction, 0.2, trials=40, batch_size=20)
        trainer = make_trainer(max_steps=3)
        trainer.fit(detector, trials)
        if make_trainer is cpu_trainer:  # the simulation cannot save its tensors
            trainer.save_checkpoint(tmp_path / "detector.ckpt")
        [figures] = trainer.test(detector, trials, verbose=False)
        scores = torch.cat(trainer.predict(detector, trials)).cpu()
        return on_cpu(detector.state_dict()), figures, scores

    expected = learned(cpu_trainer)
    with torch.device(place) if as_default else nullcontext():
        restored = Detector.load_from_checkpoint(tmp_path / "detector.ckpt", map_location=place)
        assert_close(learned(device.trainer), expected)
    assert restored.weight.device == place
    assert_close(on_cpu(restored.state_dict()), expected[0])


def test_the_detectors_later_steps_do_not_wait(place):
    class Count(pl.Callback):
        def on_train_batch_end(self, trainer, detector, outputs, batch, index):
            with device.syncs() as self.found:
                detector.training_step(batch, index)

    count, detector = Count(), Detector(CHAIN, readout="learned")
    trials = DetectionTrials(detector.input_direction, trials=8)
    device.trainer(max_steps=1, callbacks=[count]).fit(detector, trials)
    assert not count.found
