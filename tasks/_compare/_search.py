"""Fill one cell of a table: tune on one seed, and repeat the best trial on fresh ones."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._plain import plain
from ._runs import RECHECK_SEED, TUNING_SEED, Entry, Rates, Result, Run, Trial, merit

#: One model on one task, as results.json holds it.
Cell = dict[str, Any]
Runner = Callable[[list[Run]], list[Result]]


def measure(entry: Entry, seeds: Sequence[int], run_all: Runner) -> Cell:
    tried = _search(entry, run_all)
    best, rechecked = _choose(entry, tried, run_all) if tried else (entry.first_trial, {})
    finals = run_all([Run(entry, best, seed, is_tuning=False) for seed in seeds] if best else [])
    results = [result for _, result in tried] + [*rechecked.values(), *finals]
    return {
        "table": entry.table,
        "row": entry.row,
        "column": entry.column,
        "metric": results[0]["metric"],
        "tuning": [[trial.rates.rate, _last_figure(result)] for trial, result in tried],
        "tuning_recurrent_rates": [trial.rates.recurrent for trial, _ in tried],
        "tuning_settings": [plain(trial.settings) for trial, _ in tried],
        "rechecks": [[place, _last_figure(result)] for place, result in rechecked.items()],
        "rate": best and best.rates.rate,
        "recurrent_rate": best and best.rates.recurrent,
        "settings": best and plain(best.settings),
        "at_edge": bool(best and _is_at_edge(best.rates, entry.rates)),
        "criterion": entry.criterion,
        "reached": [_reached(result, entry.criterion) for result in finals],
        "tests": [None if result["diverged"] else result["test"] for result in finals],
        "curve": _median_curve([result["curve"] for result in finals if not result["diverged"]]),
        "cpu_seconds": round(sum(result["cpu_seconds"] for result in results), 2),
    }


def variations(entry: Entry, trial: Trial, name: str | None) -> list[Trial]:
    """``trial`` with each value of the setting ``name``, or for None with each learning rate."""
    if name is None:
        return [trial._replace(rates=rates) for rates in entry.rates]
    return [trial._replace(settings=trial.settings | {name: x}) for x in entry.tune[name]]


def _search(entry: Entry, run_all: Runner) -> list[tuple[Trial, Result]]:
    """Tune one setting at a time with the others at their best so far, the learning rate last."""
    best = entry.first_trial
    tried: list[tuple[Trial, Result]] = []
    for name in [*entry.tune, None] if entry.trial_count else []:
        # After the first setting, the first variation is the best trial so far.
        trials = variations(entry, best, name)[bool(tried) :]
        runs = [Run(entry, trial, TUNING_SEED, is_tuning=True) for trial in trials]
        tried += zip(trials, run_all(runs), strict=True)
        best = min(tried, key=lambda pair: _badness(pair[1]))[0]
    return tried


def _choose(
    entry: Entry, tried: list[tuple[Trial, Result]], run_all: Runner
) -> tuple[Trial | None, dict[int, Result]]:
    """The best trial, unless all diverged, and the second runs of some by their place in ``tried``.

    The leading trial may only have been lucky. So it is run on a second seed and judged by its
    mean, until one stays in the lead.
    """
    rechecked: dict[int, Result] = {}

    def mean_badness(place: int) -> tuple[float, ...]:
        first = tried[place][1]
        return tuple(np.mean([_badness(first), _badness(rechecked.get(place, first))], axis=0))

    finished = [place for place, (_, result) in enumerate(tried) if not result["diverged"]]
    while finished:
        leader = min(finished, key=mean_badness)
        trial = tried[leader][0]
        if leader in rechecked or len(rechecked) == entry.rechecks:
            return trial, rechecked
        [rechecked[leader]] = run_all([Run(entry, trial, RECHECK_SEED, is_tuning=True)])
    return None, rechecked


def _last_figure(result: Result) -> float | None:
    return None if result["diverged"] else result["curve"][-1][1]


def _badness(result: Result) -> tuple[float, float]:
    if result["diverged"]:
        return math.inf, math.inf
    _, metric, loss = result["curve"][-1]
    return -merit(result["metric"], metric), loss


def _is_at_edge(chosen: Rates, rates: list[Rates]) -> bool:
    """Pairs are ranked by the learning rate of the recurrent weights."""
    sizes = {each: (each.rate or 0) * (each.recurrent or 1) for each in rates}
    return len(rates) > 1 and sizes[chosen] in (min(sizes.values()), max(sizes.values()))


def _reached(result: Result, criterion: float | None) -> int | None:
    """The first check at which a run met the criterion."""
    if criterion is None or result["diverged"]:
        return None
    least = merit(result["metric"], criterion)
    return next((k for k, x, _ in result["curve"] if merit(result["metric"], x) >= least), None)


def _median_curve(curves: list[Any]) -> list[tuple[int, float]]:
    points = np.median(curves, axis=0) if curves else np.empty((0, 3))
    return [(int(step), float(f"{value:.4g}")) for step, value, _ in points]
