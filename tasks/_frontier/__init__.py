"""``torch-dagger-tasks frontier``: gain against W₂, for every option and baseline."""

import argparse
from functools import partial
from pathlib import Path

from .._paper.lab import FULL, QUICK, Lab
from .._paper.output import save
from .._store import Store, write_json
from . import report
from .cases import connectomes, measure, methods, synthetic

_NUMBERS_VERSION = 1


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="torch-dagger-tasks frontier",
        description="Compare gain against W2. Run it again to resume after a kill.",
    )
    parser.add_argument("--quick", action="store_true", help="small networks and one seed")
    parser.add_argument("--data", type=Path, help="a folder of public connectomes to include")
    parser.add_argument(
        "--output",
        type=Path,
        help="the folder; in that of the paper command, the default, its slow baselines are reused",
    )
    args = parser.parse_args(argv)
    folder = args.output or Path("paper-results-quick" if args.quick else "paper-results")
    networks = synthetic(args.quick) + (connectomes(args.data) if args.data else [])
    store = Store(folder, {"experiment": "paper", "quick": args.quick})
    lab = Lab(store, QUICK if args.quick else FULL, "frontier")
    cases = {
        f"frontier {method.label} {network.name} seed={seed}": (network, method, seed)
        # The slow baselines come last, so that an interrupted run has done all the rest.
        for method in methods(lab.plan, args.quick)
        for network in networks
        if network.runs(method)
        for seed in range(network.seeds)
    }
    results = store.run({name: partial(measure, lab, *case) for name, case in cases.items()})
    table: report.Table = {network.name: {} for network in networks}
    for name, (network, method, _) in cases.items():
        table[network.name].setdefault(method.label, []).append(results[name])
    write_json(folder / "frontier.json", {"version": _NUMBERS_VERSION, "networks": table})
    print(save(report.figure(table), folder / "frontier"))
    print(save(report.tables(table), folder / "frontier"))
    return 0
