"""``torch-dagger-tasks fit``: train one model on one task, and test it."""

import sys
from contextlib import nullcontext
from importlib import import_module
from inspect import signature
from typing import Any

import torch
from jsonargparse import Namespace

from ._lightning import pl
from ._module import CheckpointIO, restoring
from .data import SequenceTask
from .models import SequenceModel

_cli: Any = import_module(f"{pl.__name__}.cli")
_FROM_THE_TASK = ("input_size", "output_size", "objective")


class _FitCLI(_cli.LightningCLI):
    def add_arguments_to_parser(self, parser: Any) -> None:
        for name in _FROM_THE_TASK:
            parser.link_arguments(f"data.{name}", f"model.{name}", apply_on="instantiate")
        parser.add_argument(
            "--ckpt_path",
            type=str | None,
            default=None,
            help="A checkpoint to resume from: a path, last, best or hpc. Its model's settings "
            "become the defaults.",
        )

    def parse_arguments(self, parser: Any, args: list[str]) -> None:
        self._args = args
        super().parse_arguments(parser, args)

    def instantiate_classes(self) -> None:
        # The trainer comes first: it knows where the checkpoint is, which has the model's settings.
        trainer_parser = _cli.LightningArgumentParser()
        trainer_parser.add_lightning_class_args(pl.Trainer, "trainer")
        self.config_init = trainer_parser.instantiate_classes(
            Namespace(trainer=self.config.trainer)
        )
        self.trainer = self.instantiate_trainer()
        self.checkpoint = _find_checkpoint(self.trainer, self.config.ckpt_path)
        if self.checkpoint:
            self.parser.set_defaults(_stored_settings(self.checkpoint))
            self.config.model = self.parser.parse_args(self._args).model
        rest = Namespace(model=self.config.model.clone(), data=self.config.data)
        if rest.model.example is True:
            rest.model.example = self._task().example()
        with restoring() if self.checkpoint else nullcontext():
            built = self.parser.instantiate_classes(rest)
        self.model, self.datamodule = built.model, built.data

    def _task(self) -> SequenceTask:
        parser = _cli.LightningArgumentParser()
        parser.add_lightning_class_args(SequenceTask, "data", subclass_mode=True)
        return parser.instantiate_classes(Namespace(data=self.config.data)).data


def _find_checkpoint(trainer: pl.Trainer, asked: str | None) -> str | None:
    """The file that ``trainer.fit(ckpt_path=asked)`` would resume from, if any.

    Even for None there may be one, as after SLURM has requeued a job.
    """
    if asked == "best":
        return _best_checkpoint(trainer)
    fitting = trainer.state.fn = pl.trainer.states.TrainerFn.FITTING
    found = trainer._checkpoint_connector._parse_ckpt_path(
        fitting, asked, model_provided=True, model_connected=False
    )
    return str(found) if found else None


def _best_checkpoint(trainer: pl.Trainer) -> str:
    # A new trainer knows of no best, but the last checkpoint names it.
    last, saver = _find_checkpoint(trainer, "last"), trainer.checkpoint_callback
    states = _read(last).get("callbacks", {}) if last else {}
    if not (saver and (best := states.get(saver.state_key, {}).get("best_model_path"))):
        raise ValueError(
            "--ckpt_path=best needs the ModelCheckpoint of the earlier run, with its dirpath and "
            "save_last=true; or give the checkpoint's path"
        )
    return best


def _read(path: str) -> dict[str, Any]:
    try:
        return CheckpointIO().load_checkpoint(path, weights_only=True)
    except OSError:
        raise
    except Exception as error:  # a file of another kind fails in many ways
        raise ValueError(
            f"{path} is not a checkpoint of plain tensors and settings, and other pickles are "
            "never opened; pass a file that this command wrote"
        ) from error


def _stored_settings(path: str) -> dict[str, Any]:
    return {
        f"model.{name}": value.tolist() if isinstance(value, torch.Tensor) else value
        for name, value in _read(path).get("hyper_parameters", {}).items()
        if name in signature(SequenceModel).parameters and name not in _FROM_THE_TASK
    }


def main(argv: list[str]) -> int:
    # LightningCLI warns if it is handed arguments while sys.argv has others, and DDP starts its
    # other processes from sys.argv, so that is emptied only while parsing.
    command = sys.argv
    sys.argv = command[:1]
    try:
        cli: Any = _FitCLI(
            SequenceModel,
            SequenceTask,
            subclass_mode_data=True,
            args=argv,
            run=False,
            seed_everything_default=0,
            auto_configure_optimizers=False,
            save_config_kwargs={"overwrite": True},
            trainer_defaults={"max_steps": 1000, "gradient_clip_val": 1.0},
            parser_kwargs={"prog": "torch-dagger-tasks fit"},
        )
    finally:
        sys.argv = command
    trainer, model, data = cli.trainer, cli.model, cli.datamodule
    trainer.fit(model, datamodule=data, ckpt_path=cli.checkpoint, weights_only=True)
    trainer.test(model, datamodule=data)
    return 0
