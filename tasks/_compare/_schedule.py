"""Check a sweep, and then take those of its runs that are not yet stored."""

import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from .._store import Store
from ._identity import data_digest, run_name
from ._runs import TUNING_SEED, Entry, Result, Run
from ._search import Cell, measure, variations
from ._train import build_learner, train, updates
from ._trivial import trivial_score
from ._workers import Workers


def check_entries(entries: list[Entry]) -> None:
    """Build every model and take a step, so that a mistake shows now and not an hour in."""
    for entry in entries:
        try:
            _check(entry)
        except (TypeError, ValueError) as error:
            column = f"column {entry.column!r}, " if entry.column else ""
            raise ValueError(f"{column}row {entry.row!r}: {error}") from error


def run_sweep(
    entries: list[Entry],
    store: Store,
    seeds: Sequence[int],
    workers: Workers,
    progress: bool = True,
) -> list[Cell]:
    """A cell for each entry. The columns are taken in turn, so that few tasks are in memory."""
    tuning = sum(entry.trial_count + min(entry.rechecks, entry.trial_count) for entry in entries)
    counter = _Counter(tuning + len(seeds) * len(entries), progress)

    def run_all(data: str, runs: list[Run]) -> list[Result]:
        finished = workers.each_run(partial(_obtain, store, data), runs)
        return [counter.count(run, *pair) for run, pair in zip(runs, finished, strict=True)]

    cells = []
    for column in dict.fromkeys(entry.column for entry in entries):
        group = [entry for entry in entries if entry.column == column]
        task, protocol = group[0].task(), group[0].protocol
        runner = partial(run_all, data_digest(task, protocol.steps))
        trivial = trivial_score(task, protocol)
        fill: Callable[[Entry], Cell] = partial(measure, seeds=seeds, run_all=runner)
        cells += [cell | {"trivial": trivial} for cell in workers.each_entry(fill, group)]
    return cells


def _obtain(store: Store, data: str, run: Run) -> tuple[Result, bool]:
    """A run's result, and whether it had to be trained."""
    name = run_name(run, data)
    if name in store:
        return store.load(name), False
    former = run.entry.former_name and run.entry.former_name(run)
    earlier = store.load(former) if former and former in store else None
    if (result := train(run, earlier)) is earlier:
        return result, False
    store.save(name, result)
    return store.load(name), True


def _check(entry: Entry) -> None:
    task, first = entry.task(), Run(entry, entry.first_trial, TUNING_SEED, is_tuning=True)
    needs_validation = entry.trial_count or entry.protocol.split == "val"
    if needs_validation and next(iter(task.val_dataloader()), None) is None:
        raise ValueError("the task has no validation data to tune on; give it some, or one rate")
    for name in entry.tune:
        for trial in variations(entry, first.trial, name)[1:]:
            build_learner(Run(entry, trial, TUNING_SEED, is_tuning=True))
    learner, again = build_learner(first, quiet=False), build_learner(first)
    trained = {id(parameter) for parameter in learner.parameters() if parameter.requires_grad}
    if trained & set(map(id, again.parameters())):
        raise ValueError(
            "two calls gave the same parameters, so each run would go on from the last; make the "
            "network and the readout inside the function"
        )
    try:
        list(islice(updates(learner, task, entry.protocol, first.trial.rates.rate), 1))
    except FloatingPointError:
        return  # The sweep will record that it diverged.


class _Counter:
    """A line on stderr for each run that is trained."""

    def __init__(self, total: int, shown: bool) -> None:
        self._done, self._total, self._shown, self._lock = 0, total, shown, threading.Lock()

    def count(self, run: Run, result: Result, is_new: bool) -> Result:
        with self._lock:
            self._done += 1
            if is_new and self._shown:
                print(f"[{self._done}/{self._total}] {run}: {_outcome(result)}", file=sys.stderr)
        return result


def _outcome(result: Result) -> str:
    if result["diverged"] or not result["curve"]:
        return "diverged" if result["diverged"] else "done"
    return f"validation {result['metric']} {result['curve'][-1][1]:.3g}"
