"""What users stored with any release opens whole."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from record import COMPARE, LABELS, MATRIX, first, stored_modules
from torch.testing import assert_close

from torch_dagger import dagger, unconstrain_
from torch_dagger.io import Network, read_network
from torch_dagger_tasks._cli import main
from torch_dagger_tasks.data import AddingTask
from torch_dagger_tasks.detection import Detector
from torch_dagger_tasks.models import SequenceModel
from torch_dagger_tasks.reaching import Reacher

FOLDERS = {name: Path(__file__).parent / name for name in ("f0fcf48", "13f471c", "b024597")}
STORED = {name: torch.load(at / "states.pt", weights_only=True) for name, at in FOLDERS.items()}


@pytest.fixture(params=FOLDERS)
def release(request):
    return request.param


def unpickled(release, name):
    return torch.load(FOLDERS[release] / name, weights_only=False)


def assert_gives_stored_outputs(module, release, name):
    assert_close(first(module(STORED[release]["inputs"])), STORED[release]["outputs"][name])


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in STORED for name in STORED[release]["states"]],
)
def test_whole_modules_give_their_outputs_and_state_dicts(release, name):
    module = unpickled(release, "modules.pt")[name]
    assert_close(module.state_dict(), STORED[release]["states"][name])
    assert_gives_stored_outputs(module, release, name)
    torch.save(module, again := io.BytesIO())
    again.seek(0)
    assert_gives_stored_outputs(torch.load(again, weights_only=False), release, name)


def test_state_dicts_load(release):
    torch.manual_seed(1)
    modules = stored_modules()
    for name, state in STORED[release]["states"].items():
        modules[name].load_state_dict(state)
        assert_gives_stored_outputs(modules[name], release, name)


def test_an_unpickled_wrapper_holds_its_pattern_through_training_and_a_reset(release):
    rnn = unpickled(release, "modules.pt")["dale"]
    signs = STORED[release]["states"]["dale"]["pattern.weight_hh_l0.signs"]
    optimiser = torch.optim.Adam(rnn.parameters(), 0.5)
    for _ in range(5):
        optimiser.zero_grad()
        rnn(STORED[release]["inputs"])[0].sum().backward()
        optimiser.step()
    weight = rnn.module.weight_hh_l0
    assert (weight * signs >= 0).all()
    assert not weight[signs == 0].any()
    rnn.reset_parameters()
    assert torch.equal(rnn.module.weight_hh_l0.sign(), signs)


def train_roughly(module):
    optimiser = torch.optim.Adam(module.parameters(), 0.5)
    for _ in range(5):
        optimiser.zero_grad()
        first(module(STORED["b024597"]["inputs"])).sum().backward()
        optimiser.step()


@pytest.mark.parametrize(
    ("name", "weight"),
    [
        ("held", "weight_hh_l0"),
        ("held unprojected", "weight_hh_l0"),
        ("held transposed", "weight_hh_l0"),
        ("held readout", "1.weight"),
    ],
)
def test_an_unpickled_held_module_keeps_its_pattern_until_it_is_let_go(name, weight):
    module, state = unpickled("b024597", "modules.pt")[name], STORED["b024597"]["states"][name]
    train_roughly(module)
    trained = unconstrain_(module).state_dict()
    assert trained.keys() == state.keys() - {f"{weight}_edges", f"{weight}_signs"}
    assert not torch.equal(trained[weight], state[weight])
    assert (trained[weight] * state[f"{weight}_signs"] >= 0).all()
    assert not trained[weight][state[f"{weight}_edges"] == 0].any()


@pytest.mark.parametrize("name", ["additive", "typed", "typed additive"])
def test_an_unpickled_sparse_network_keeps_its_signs_through_training(name):
    rnn = unpickled("b024597", "modules.pt")[name]
    train_roughly(rnn)
    weight = rnn.to_matrix().toarray()
    assert (weight * MATRIX >= 0).all()
    assert not weight[MATRIX == 0].any()


@pytest.mark.parametrize("name", ["length", "length lstm", "length rate"])
def test_an_unpickled_wrapper_starts_again_with_its_length(name):
    stored, new = unpickled("b024597", "modules.pt")[name], stored_modules()[name]
    new.load_state_dict(stored.state_dict())
    for rnn in (stored, new):
        torch.manual_seed(0)
        rnn.reset_parameters()
    assert_close(stored.state_dict(), new.state_dict())


def test_unpickled_modules_remember_how_they_were_made(release):
    modules = unpickled(release, "modules.pt")
    modules["budget"].reset_parameters()  # fails if the default beta counts as given
    rate = modules["rate from a matrix"]
    torch.nn.init.zeros_(rate.weight_hh)
    rate.reset_parameters()
    assert_close(rate.weight_hh.detach().double().numpy(), MATRIX)


def test_results_and_functions_unpickle(release):
    values = unpickled(release, "values.pt")
    assert_close(values["result"].matrix, dagger(MATRIX, dynamics="leaky").matrix)
    assert "4 units, 7 edges" in str(values["report"])
    assert values["curve"].gains[0] == 1
    assert values["network"].labels == LABELS
    values["task"].setup("test")
    assert len(values["task"].test_dataloader().dataset) == 8
    for path, function in values["functions"].items():
        assert function.__name__ == path.partition(":")[2]


# The private paths that pickles name. Whoever moves such a class adds it to _old_paths.
PICKLED_CLASSES = {
    "torch_dagger": {
        "_algorithm.pipeline.Result",
        "_hold.dagger_rnn.DaggerRNN",
        "_rate.rate_rnn.RateRNN",
        "_rate.sparse_rate_rnn.SparseRateRNN",
        "_spectral.energy.Energy",
        "_spectral.memory.Memory",
        "_spectral.peak.Peak",
        "_spectral.transient.Curve",
        "diagnostics._report.Report",
        "io._network.Network",
    },
    "torch_dagger_tasks": {
        "data._base.SequenceTask",
        "data._mnist.MNISTTask",
        "data._neurogym.NeuroGymTask",
        "data._neurogym.YangTasks",
        "data._synthetic.AddingTask",
        "data._synthetic.CopyTask",
        "data._synthetic.DecisionTask",
        "data._text.CharacterTask",
        "models._elman.ElmanRNN",
        "models._nnrnn.NonNormalRNN",
        "models._sequence.SequenceModel",
    },
}


def test_new_pickles_name_no_private_path_but_those_of_public_classes():
    old = [unpickled(release, name) for release in FOLDERS for name in ("modules.pt", "values.pt")]
    torch.save([stored_modules(), Network(MATRIX, LABELS), old], file := io.BytesIO())
    file.seek(0)
    named = torch.serialization.get_unsafe_globals_in_checkpoint(file)
    assert {path for path in named if path.startswith("torch_dagger") and "._" in path} == {
        f"{package}.{path}" for package, paths in PICKLED_CLASSES.items() for path in paths
    }


def test_checkpoints_load(release):
    detector = Detector.load_from_checkpoint(FOLDERS[release] / "detector.ckpt", weights_only=True)
    assert_close(detector.hparams.network.numpy(), MATRIX - np.eye(4))
    assert detector.weight.any()
    model = SequenceModel.load_from_checkpoint(
        FOLDERS[release] / "numpy_numbers.ckpt", weights_only=False
    )
    assert model.hparams.init_options == {"beta": 1}


def test_a_reacher_loads_with_its_readout():
    path = FOLDERS["b024597"] / "reacher.ckpt"
    reacher = Reacher.load_from_checkpoint(path, weights_only=True)
    assert_close(reacher.state_dict(), torch.load(path)["state_dict"])
    assert reacher.weight.any()


@pytest.mark.filterwarnings("ignore:The dirpath has changed", "ignore:You're resuming")
def test_a_fit_with_length_resumes_from_its_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # Lightning sets it, and this puts it back
    shutil.unpack_archive(FOLDERS["b024597"] / "lightning_logs.zip", "lightning_logs")
    checkpoint = max(Path("lightning_logs/version_0/checkpoints").glob("*.ckpt"))
    stored = ["--config=lightning_logs/version_0/config.yaml", f"--ckpt_path={checkpoint}"]
    assert main(["fit", *stored, "--trainer.max_steps=4"]) == 0
    resumed = torch.load(max(Path("lightning_logs/version_1/checkpoints").glob("*.ckpt")))
    assert resumed["global_step"] == resumed["optimizer_states"][0]["state"][0]["step"] == 4


@pytest.mark.parametrize("release", ["13f471c", "b024597"])
def test_a_checkpoint_under_dales_law_resumes(release):
    path = FOLDERS[release] / "ring.ckpt"
    model = SequenceModel.load_from_checkpoint(path, weights_only=True)
    signs = torch.load(path)["state_dict"]["network.pattern.weight_hh.signs"]
    trainer = pl.Trainer(max_steps=6, logger=False, enable_checkpointing=False)
    trainer.fit(model, AddingTask(length=4, train_size=8, eval_size=8), ckpt_path=path)
    assert trainer.global_step == 6
    assert (model.network.weight_hh * signs >= 0).all()
    assert not model.network.weight_hh[signs == 0].any()


@pytest.mark.parametrize(
    "path",
    [
        path
        for at in FOLDERS.values()
        for path in sorted(at.glob("networks/*"))
        if "labels" not in path.name
    ],
    ids=lambda path: f"{path.parents[1].name}/{path.name}",
)
def test_written_networks_read_back(path):
    labels = path.with_suffix(".labels.csv") if path.suffix == ".npy" else None
    network = read_network(path, labels=labels)
    assert network.labels == LABELS
    assert np.array_equal(network.matrix.toarray(), MATRIX)


def test_a_results_folder_resumes_without_running_a_job(release, tmp_path, capsys):
    shutil.unpack_archive(FOLDERS[release] / "paper.zip", tmp_path)
    before = json.loads((tmp_path / "paper.json").read_text())
    assert main(["paper", "--quick", "--only", "table1", "--output", str(tmp_path)]) == 0
    assert all("already done" in line for line in capsys.readouterr().err.splitlines())
    assert json.loads((tmp_path / "paper.json").read_text()) == before


@pytest.mark.filterwarnings("ignore:a learning rate")
def test_a_comparison_resumes_with_the_results_that_still_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(FOLDERS["b024597"] / "comparison.zip", "comparison")
    jobs = {path: path.read_text() for path in Path("comparison/jobs").iterdir()}
    before = json.loads(Path("comparison/results.json").read_text())
    assert main(COMPARE) == 0
    assert {path: path.read_text() for path in jobs} == jobs
    after = json.loads(Path("comparison/results.json").read_text())
    # The ring with a length is initialised differently now, and so is trained again.
    assert before["cells"][0]["row"] == "ring"
    assert before["cells"][0].items() <= after["cells"][0].items()
