"""``torch-dagger-tasks compare``: sweep models, rates and seeds, and tabulate the results."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._runs import Entry

_SWEEPS = Path(__file__).parent


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    # Imported late, so that --help does not wait for Lightning.
    from .._store import Store
    from ._report import Comparison
    from ._schedule import check_entries, run_sweep
    from ._workers import other_processes, this_process

    entries = _entries(arguments)
    folder = arguments.output or ("comparison-quick" if arguments.quick else "comparison")
    count, seeds = arguments.workers, range(1, arguments.seeds + 1)
    with this_process(threads=1) as here:
        check_entries(entries)
        store = Store(folder, {"command": "compare"})
        with other_processes(count) if count > 1 else nullcontext(here) as workers:
            comparison = Comparison(run_sweep(entries, store, seeds, workers))
    comparison._write(store.folder)
    encoding = sys.stdout.encoding or "utf-8"
    print(str(comparison).encode(encoding, "replace").decode(encoding))
    print(f"wrote results.md, results.json and the curves to {store.folder}", file=sys.stderr)
    return 0


def _entries(arguments: argparse.Namespace) -> list["Entry"]:
    from ._runs import DEFAULT_RATES, DEFAULT_STEPS
    from ._series import series_entries
    from ._sweep import read_sweep

    if arguments.series:
        file = (arguments.data or Path()) / arguments.series.expanduser()
        rates, steps = arguments.rates or DEFAULT_RATES, arguments.steps or DEFAULT_STEPS
        return series_entries(file, list(rates), steps)
    if arguments.rates or arguments.steps:
        raise ValueError("--rates and --steps are for --series; a YAML sweep states its own")
    file = arguments.config or _SWEEPS / ("quick.yaml" if arguments.quick else "full.yaml")
    entries, skipped = read_sweep(file, arguments.data)
    for column, lacking in skipped.items():
        print(f"without {lacking}, leaving out: {column}", file=sys.stderr)
    return entries


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-dagger-tasks compare",
        description="Tune each model on validation data, train it again on fresh seeds, and write "
        "test tables and learning curves. Run the same command again to resume.",
    )
    sweep = parser.add_mutually_exclusive_group()
    sweep.add_argument(
        "--series",
        type=Path,
        metavar="FILE",
        help="compare the presets on your sequences: a .tsv as in the UCR archive, or an .npz",
    )
    sweep.add_argument("--quick", action="store_true", help="a small sweep that needs no data")
    sweep.add_argument("--config", type=Path, help="a YAML sweep to run instead of the full one")
    add = parser.add_argument
    add("--data", type=Path, help="the folder with the data files that the sweep names")
    add("--output", type=Path, help="the results folder (comparison, or comparison-quick)")
    add("--seeds", type=_positive, default=3, help="seeds for each figure (%(default)s)")
    add("--workers", type=_positive, default=1, help="one-thread processes (%(default)s)")
    add("--rates", type=float, nargs="+", help="with --series, the learning rates to try")
    add("--steps", type=_positive, help="with --series, the updates in each run (400)")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer, got {text!r}")
    return int(text)
