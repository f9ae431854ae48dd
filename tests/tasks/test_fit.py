import csv
import logging
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins.environments import SLURMEnvironment

from torch_dagger_tasks._cli import main
from torch_dagger_tasks.data import CopyTask
from torch_dagger_tasks.models import SequenceModel

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = [
    "--model.hidden_size=16",
    "--data.delay=3",
    "--data.eval_size=16",
    "--trainer.val_check_interval=2",
    "--trainer.enable_progress_bar=false",
    "--trainer.accelerator=cpu",
    "--trainer.logger=CSVLogger",
    "--trainer.logger.save_dir=.",
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "0")  # Lightning sets it, and this puts it back


def command(config, *extra):
    return ["fit", f"--config={EXAMPLES / 'configs' / config}", *SMALL, *extra]


def checkpoint(version):
    return max(Path(f"lightning_logs/version_{version}/checkpoints").glob("epoch*.ckpt"))


@pytest.mark.filterwarnings("ignore:The dirpath has changed", "ignore:You're resuming")
def test_resumes_from_its_checkpoint_and_saved_config():
    assert main(command("nnrnn_copy.yaml", "--trainer.max_steps=4")) == 0
    again = ["--config=lightning_logs/version_0/config.yaml", f"--ckpt_path={checkpoint(0)}"]
    assert main(["fit", *again, "--trainer.max_steps=6"]) == 0
    saved = torch.load(checkpoint(1), weights_only=True)
    assert saved["global_step"] == saved["optimizer_states"][0]["state"][0]["step"] == 6
    with open("lightning_logs/version_1/metrics.csv") as file:
        rows = list(csv.DictReader(file))
    assert int(rows[0]["step"]) >= 3
    assert float(rows[-1]["test_loss"]) > 0


@pytest.mark.filterwarnings("ignore:The dirpath has changed", "ignore:You're resuming")
def test_resumes_without_the_config_as_the_model_it_was():
    fit = ["fit", "--data=CopyTask", *(flag for flag in SMALL[1:] if "val_check" not in flag)]
    model = ["--model.hidden_size=6", "--model.activation=relu", "--model.init=identity"]
    assert main([*fit, *model, "--model.recurrent_rate=0.1", "--trainer.max_steps=2"]) == 0
    assert main([*fit, f"--ckpt_path={checkpoint(0)}", "--trainer.max_steps=4"]) == 0
    first, second = (torch.load(checkpoint(version)) for version in (0, 1))
    assert second["hyper_parameters"] == first["hyper_parameters"] and second["global_step"] == 4
    assert "val_loss" in Path("lightning_logs/version_1/metrics.csv").read_text()
    assert "activation: relu" in Path("lightning_logs/version_1/config.yaml").read_text()


ADDING = [
    *("fit", "--data=AddingTask", "--data.length=4", "--data.eval_size=8"),
    *("--trainer.enable_progress_bar=false", "--trainer.accelerator=cpu"),
    *("--trainer.callbacks=ModelCheckpoint", "--trainer.callbacks.dirpath=saved"),
    *("--trainer.callbacks.save_last=true", "--trainer.callbacks.every_n_train_steps=1"),
    # So the best checkpoint is the first.
    *("--trainer.callbacks.monitor=step", "--trainer.callbacks.mode=min"),
]
ON_EXCEPTION = ["--trainer.callbacks+=OnExceptionCheckpoint", "--trainer.callbacks.dirpath=."]


@pytest.mark.filterwarnings(
    "ignore:.*(You're resuming|is not empty|without a model|no last checkpoint|srun)"
)
@pytest.mark.parametrize(
    ("flags", "moved_to", "resumed"),
    [
        (["--ckpt_path=last"], None, "last.ckpt"),
        (["--ckpt_path=best"], None, "step=1.ckpt"),
        (["--ckpt_path=hpc"], "hpc_ckpt_1.ckpt", "hpc_ckpt_1.ckpt"),
        ([], "hpc_ckpt_1.ckpt", "hpc_ckpt_1.ckpt"),  # as SLURM requeues a job
        (ON_EXCEPTION, "on_exception.ckpt", "on_exception.ckpt"),
    ],
)
def test_whichever_checkpoint_lightning_picks_gives_the_settings(
    flags, moved_to, resumed, monkeypatch, caplog
):
    model = ["--model.hidden_size=6", "--model.activation=relu", "--model.recurrent_rate=0.1"]
    # With nothing to resume from yet, "last" starts from the init.
    assert main([*ADDING, *model, "--ckpt_path=last", "--trainer.max_steps=2"]) == 0
    first = torch.load("saved/last.ckpt")
    if moved_to:
        Path("saved/last.ckpt").rename(moved_to)
    if not flags:
        monkeypatch.setattr(SLURMEnvironment, "detect", lambda: True)
        flags = ["--trainer.plugins=LightningEnvironment"]
    monkeypatch.setattr(logging.getLogger("pytorch_lightning"), "propagate", True)
    monkeypatch.setattr(
        Trainer, "test", lambda trainer, *args, **kwargs: trainer.save_checkpoint("end.ckpt")
    )
    assert main([*ADDING, *flags, "--model.input_scale=2", "--trainer.max_steps=3"]) == 0
    assert re.search(f"Restored all states .*{resumed}", caplog.text)
    second = torch.load("end.ckpt")
    assert second["hyper_parameters"] == first["hyper_parameters"] | {"input_scale": 2}
    assert second["global_step"] == 3
    assert "activation: relu" in Path("lightning_logs/version_1/config.yaml").read_text()


@pytest.mark.filterwarnings("ignore:.*no last checkpoint")
@pytest.mark.parametrize(("keyword", "cause"), [("best", "save_last=true"), ("hpc", "no HPC")])
def test_a_keyword_that_finds_nothing_says_so(keyword, cause, capsys):
    assert main([*ADDING, f"--ckpt_path={keyword}"]) == 1
    assert cause in capsys.readouterr().err


def test_the_tasks_own_example_can_be_asked_for():
    model = ["--model.cell=gru", "--model.init=dagger", "--model.learning_rate=0"]
    words = ["fit", "--data=CopyTask", *SMALL, *model, "--trainer.max_steps=1"]
    assert main([*words, "--model.example=true"]) == 0
    task = CopyTask(delay=3)
    torch.manual_seed(0)
    options = {"hidden_size": 16, "cell": "gru", "init": "dagger", "example": task.example()}
    wanted = SequenceModel(task.input_size, task.output_size, task.objective, **options)
    saved = torch.load(checkpoint(0), weights_only=True)
    torch.testing.assert_close(saved["state_dict"], wanted.state_dict())
    assert "example: true" in Path("lightning_logs/version_0/config.yaml").read_text()


def test_runs_on_two_processes_and_keeps_dales_law():
    ddp = ["--trainer.devices=2", "--trainer.strategy=ddp", "--data.train_size=256"]
    every_step = "--trainer.callbacks.every_n_train_steps=4"
    arguments = command("dagger_copy.yaml", *ddp, "--trainer.max_steps=4", every_step)
    done = subprocess.run(
        [sys.executable, "-m", "torch_dagger_tasks", *arguments],
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "Starting with 2 processes" in done.stderr
    saved = torch.load(checkpoint(0), weights_only=True)
    weight = saved["state_dict"]["network.module.weight_hh"]
    assert saved["global_step"] == 4
    assert weight.any() and (weight[:, :13] >= 0).all() and (weight[:, 13:] <= 0).all()


class Trap:
    def __reduce__(self):
        return (Path("sprung").touch, ())


def test_a_checkpoint_is_never_unpickled(capsys):
    torch.save({"state_dict": Trap()}, "trap.ckpt")
    assert main(command("nnrnn_copy.yaml", "--ckpt_path=trap.ckpt")) == 1
    assert "trap.ckpt" in capsys.readouterr().err
    assert not Path("sprung").exists()


def test_a_file_that_is_no_checkpoint_is_named(capsys):
    Path("notes.ckpt").write_text("hello")
    assert main(command("ring_copy.yaml", "--ckpt_path=notes.ckpt")) == 1
    assert "notes.ckpt is not a checkpoint" in capsys.readouterr().err
