"""The ``torch-dagger-tasks`` command, which hands its arguments to one subcommand."""

import argparse
import sys
from importlib import import_module
from importlib.util import find_spec

from torch_dagger._support import require

_COMMANDS = {
    "paper": ("._paper", "rerun the paper's experiments and draw its figures"),
    "frontier": ("._frontier", "compare gain against W2 for every option and baseline"),
    "fit": ("._fit", "train one model on one task (a LightningCLI)"),
    "compare": ("._compare", "sweep models, rates and seeds, and tabulate the results"),
}


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(prog="torch-dagger-tasks")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (_, summary) in _COMMANDS.items():
        commands.add_parser(name, help=summary)
    command = parser.parse_args(argv[:1]).command
    try:
        for module in ("pytorch_lightning", "torchmetrics", "jsonargparse", "matplotlib"):
            if find_spec(module) is None:
                require(module, "tasks")
        return import_module(_COMMANDS[command][0], __package__).main(argv[1:]) or 0
    except (ValueError, OSError, ModuleNotFoundError) as error:
        print(f"torch-dagger-tasks: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
