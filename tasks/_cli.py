"""The ``torch-dagger-tasks`` command, which hands its arguments to one subcommand."""

import argparse
import sys
import traceback
from importlib import import_module
from importlib.util import find_spec

from torch_dagger._support import require

_COMMANDS = {
    "paper": ("._paper", "rerun the paper's experiments and draw its figures"),
    "detect": ("._detect.command", "compare how well networks detect a faint pulse"),
    "frontier": ("._frontier", "compare gain against W2 for every option and baseline"),
    "fit": ("._fit", "train one model on one task (a LightningCLI)"),
    "compare": ("._compare", "sweep models, rates and seeds, and tabulate the results"),
}
# Our packages, and those that they call.
_NOT_THE_USERS = sys.stdlib_module_names | {
    *("torch_dagger", "torch_dagger_tasks", "torch", "numpy", "scipy", "matplotlib", "PIL", "yaml"),
    *("lightning", "pytorch_lightning", "lightning_fabric", "lightning_utilities", "torchmetrics"),
    *("jsonargparse", "fsspec", "neurogym", "gymnasium", "pyarrow", "openpyxl", "networkx"),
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
        if _passed_through_users_code(error):
            raise
        print(f"torch-dagger-tasks: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _passed_through_users_code(error: BaseException | None) -> bool:
    """Whether ``error`` or its cause did. Then one line would hide where it came from."""
    if error is None:
        return False
    frames = traceback.walk_tb(error.__traceback__)
    packages = {frame.f_globals.get("__name__", "sys").partition(".")[0] for frame, _ in frames}
    is_from_a_worker = type(error).__name__ == "_RemoteTraceback"  # which has no frames to tell by
    return (
        is_from_a_worker
        or not packages <= _NOT_THE_USERS
        or _passed_through_users_code(error.__cause__)
    )
