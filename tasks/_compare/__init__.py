"""``torch-dagger-tasks compare``: sweep models, rates and seeds, and tabulate the results."""

import argparse
import sys
from pathlib import Path

_SWEEPS = Path(__file__).parent


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    # Imported late, so that --help does not wait for Lightning.
    from .._store import Store
    from ._report import write_report
    from ._schedule import check_entries, run_sweep
    from ._sweep import read_sweep

    file = arguments.config or _SWEEPS / ("quick.yaml" if arguments.quick else "full.yaml")
    entries, skipped = read_sweep(file, arguments.data)
    for column, lacking in skipped.items():
        print(f"without {lacking}, leaving out: {column}", file=sys.stderr)
    check_entries(entries)
    folder = arguments.output or ("comparison-quick" if arguments.quick else "comparison")
    store = Store(folder, {"command": "compare"})
    run_sweep(entries, store, arguments.seeds, arguments.workers)
    report = write_report(entries, store, arguments.seeds)
    encoding = sys.stdout.encoding or "utf-8"
    print(report.encode(encoding, "replace").decode(encoding))
    print(f"wrote results.md, results.json and the curves to {store.folder}", file=sys.stderr)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-dagger-tasks compare",
        description="Tune each model's rate on validation data, train it again on fresh seeds, and "
        "write test tables and learning curves. Run the same command again to resume.",
    )
    sweep = parser.add_mutually_exclusive_group()
    sweep.add_argument("--quick", action="store_true", help="a small sweep that needs no data")
    sweep.add_argument("--config", type=Path, help="a YAML sweep to run instead of the full one")
    add = parser.add_argument
    add("--data", type=Path, help="the folder with the data files that the sweep names")
    add("--output", type=Path, help="the results folder (comparison, or comparison-quick)")
    add("--seeds", type=_positive, default=3, help="seeds for each figure (%(default)s)")
    add("--workers", type=_positive, default=1, help="one-thread processes (%(default)s)")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a positive integer, got {text!r}")
    return int(text)
