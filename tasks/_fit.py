"""``torch-dagger-tasks fit``: train one model on one task, and test it."""

import sys
from contextlib import nullcontext
from importlib import import_module
from inspect import signature
from typing import Any

import torch

from ._lightning import pl
from ._module import CheckpointIO, restoring
from .data import SequenceTask
from .models import SequenceModel

_LightningCLI: Any = import_module(f"{pl.__name__}.cli").LightningCLI
_FROM_THE_TASK = ("input_size", "output_size", "objective")
# Lightning's keywords may find no checkpoint, and then training starts from the init.
_NO_FILE = (None, "last", "best", "hpc")


class _FitCLI(_LightningCLI):
    def add_arguments_to_parser(self, parser: Any) -> None:
        for name in _FROM_THE_TASK:
            parser.link_arguments(f"data.{name}", f"model.{name}", apply_on="instantiate")
        parser.add_argument(
            "--ckpt_path",
            type=str | None,
            default=None,
            help="A checkpoint to resume from. Its model's settings become the defaults.",
        )

    def parse_arguments(self, parser: Any, args: list[str]) -> None:
        super().parse_arguments(parser, args)
        if self.config.ckpt_path not in _NO_FILE:
            parser.set_defaults(_stored_settings(self.config.ckpt_path))
            super().parse_arguments(parser, args)

    def instantiate_classes(self) -> None:
        with restoring() if self.config.ckpt_path not in _NO_FILE else nullcontext():
            super().instantiate_classes()


def _stored_settings(path: str) -> dict[str, Any]:
    try:
        checkpoint = CheckpointIO().load_checkpoint(path, weights_only=True)
    except OSError:
        raise
    except Exception as error:  # a file of another kind fails in many ways
        raise ValueError(
            f"{path} is not a checkpoint of plain tensors and settings, and other pickles are "
            "never opened; pass a file that this command wrote"
        ) from error
    return {
        f"model.{name}": value.tolist() if isinstance(value, torch.Tensor) else value
        for name, value in checkpoint.get("hyper_parameters", {}).items()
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
    trainer.fit(model, datamodule=data, ckpt_path=cli.config.ckpt_path, weights_only=True)
    trainer.test(model, datamodule=data)
    return 0
