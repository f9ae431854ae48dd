"""``torch-dagger-tasks fit``: train one model on one task, and test it."""

import sys
from pickle import UnpicklingError
from typing import Any

from pytorch_lightning.cli import LightningArgumentParser, LightningCLI

from .data import SequenceTask
from .models import SequenceModel


class _FitCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        for name in ("input_size", "output_size", "objective"):
            parser.link_arguments(f"data.{name}", f"model.{name}", apply_on="instantiate")
        parser.add_argument(
            "--ckpt_path", type=str | None, default=None, help="A checkpoint to resume from."
        )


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
    checkpoint = cli.config.ckpt_path
    try:
        trainer.fit(model, datamodule=data, ckpt_path=checkpoint, weights_only=True)
    except UnpicklingError as error:
        raise ValueError(
            f"{checkpoint} is not a checkpoint of plain tensors and settings, and other pickles "
            "are never opened; pass a file that this command wrote"
        ) from error
    trainer.test(model, datamodule=data)
    return 0
