"""The ``torch-dagger`` command. It never imports torch, nor NumPy before the arguments parse."""

import io
import os
import sys
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

from ._arguments import add_network_flags, make_parser
from ._flags import as_flags

__all__ = ["add_network_flags", "as_flags", "main", "read_from_flags"]

_PATHS = ("input", "output", "labels", "neurons", "edge_table", "unit_table")


def main(argv: list[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    paths = [getattr(arguments, name, None) for name in _PATHS]
    in_flags = partial(as_flags, paths=paths)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for consoles without Unicode
    try:
        from ._commands import inspect, reweight
        from ._progress import Progress
        from ._summary import as_json, as_text

        command = reweight if arguments.command == "reweight" else inspect
        with Progress(arguments.progress) as progress, warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", UserWarning)
            summary = command(arguments, progress)
        summary["warnings"] = list(dict.fromkeys(in_flags(str(w.message)) for w in seen))
        summary["notes"] = list(map(in_flags, summary["notes"]))
        print(as_json(summary) if arguments.json else as_text(summary), flush=True)
        for message in summary["warnings"]:
            print(f"torch-dagger: warning: {message}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        named = error.filename and error.strerror
        return _fail(f"{error.filename}: {error.strerror}" if named else str(error))
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        return _fail(in_flags(str(error)))
    except MemoryError:
        return _fail("out of memory")
    except KeyboardInterrupt:
        return 130
    return 0


def read_from_flags(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """The network, and the units at those ends of its pathway that the flags name."""
    from . import _reading

    return _reading.read_from_flags(arguments)


def _fail(message: str) -> int:
    print(f"torch-dagger: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return 1
