"""``torch-dagger-tasks paper``: the paper's experiments, figures and claims."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .._store import Store, write_json
from . import appendix, claims, detection, pareto, pictures, pseudospectra, speed, tables
from .lab import FULL, QUICK, Lab
from .output import save

# Each part returns its numbers, and a figure or a Markdown table.
PARTS: dict[str, Callable[[Lab], tuple[dict[str, Any], Figure | str]]] = {
    "figure1": pictures.figure1,
    "figure2": pareto.figure2,
    "figure3": speed.figure3,
    "figure4": pseudospectra.figure4,
    "figure5": detection.figure5,
    "table1": tables.table1,
    "figureB": appendix.distributions,
    "figureC": appendix.asymptote,
    "baselines": tables.baselines,
    "overview": pictures.overview,
}
_NUMBERS_VERSION = 1


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="torch-dagger-tasks paper",
        description="Rerun the paper's experiments. Run it again to resume after a kill.",
    )
    parser.add_argument("--quick", action="store_true", help="small networks and two seeds")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, metavar="PART", help=f"any of: {', '.join(PARTS)}"
    )
    parser.add_argument(
        "--output", type=Path, help="the folder (default: paper-results, or paper-results-quick)"
    )
    args = parser.parse_args(argv)
    folder = args.output or Path("paper-results-quick" if args.quick else "paper-results")
    store = Store(folder, {"experiment": "paper", "quick": args.quick})
    for name in args.only or PARTS:
        numbers, picture = PARTS[name](Lab(store, QUICK if args.quick else FULL, name))
        store.save(name, numbers)
        print(save(picture, folder / (name if name == "overview" else f"paper-{name}")), flush=True)
        _summarize(store, args.quick)
    print(folder / "paper.json")
    return 0


def _summarize(store: Store, quick: bool) -> None:
    """Gather every part that this folder has finished, in this run or an earlier one."""
    numbers = {name: store.load(name) for name in PARTS if name in store}
    # The paper's claims are about its own sizes, so a quick run does not judge them.
    verdicts = [] if quick else claims.judge(numbers)
    summary = {"version": _NUMBERS_VERSION, "quick": quick, **numbers}
    write_json(store.folder / "paper.json", summary | {"claims": [v._asdict() for v in verdicts]})
    if verdicts:
        save(claims.table(verdicts), store.folder / "paper-claims")
