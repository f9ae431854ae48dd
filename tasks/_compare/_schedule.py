"""Tune, then repeat: which runs a sweep needs, and running those that are not yet stored."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

import torch

from .._store import Store
from ._runs import TUNING_SEED, Entry, Rates, Run, merit
from ._train import build_model, build_task, train


def tuning_runs(entry: Entry) -> list[Run]:
    return [entry.run(rates, TUNING_SEED) for rates in entry.rates]


def best_rates(entry: Entry, store: Store) -> Rates | None:
    """The rates with the best last validation figure, or None if every one diverged."""
    results = {rates: store.load(entry.run(rates, TUNING_SEED).name) for rates in entry.rates}

    def badness(rates: Rates) -> tuple[float, float]:
        _, metric, loss = results[rates]["curve"][-1]
        return -merit(results[rates]["metric"], metric), loss

    finished = [rates for rates, result in results.items() if not result["diverged"]]
    return min(finished, key=badness, default=None)


def final_runs(entry: Entry, store: Store, seeds: int) -> list[Run]:
    """Runs at the chosen rate, on seeds that had no say in choosing it."""
    rates = best_rates(entry, store)
    return [] if rates is None else [entry.run(rates, TUNING_SEED + k + 1) for k in range(seeds)]


def check_entries(entries: list[Entry]) -> None:
    """Build every task and model once, so that a mistake shows now and not an hour in."""
    for entry in entries:
        run = tuning_runs(entry)[0]
        try:
            build_model(run, build_task(run))
        except (TypeError, ValueError) as error:
            raise ValueError(f"column {entry.column!r}, row {entry.row!r}: {error}") from error


def run_sweep(entries: list[Entry], store: Store, seeds: int, workers: int) -> None:
    total = sum(len(entry.rates) + seeds for entry in entries)
    done = 0
    with _pool(workers) as pool:

        def complete(runs: list[Run]) -> None:
            nonlocal done
            pending = {run.name: run for run in runs if run.name not in store}
            done += len(runs) - len(pending)
            for run, result in _results(list(pending.values()), pool):
                store.save(run.name, result)
                done += 1
                print(f"[{done}/{total}] {run.label}: {_outcome(result)}", file=sys.stderr)

        for column in dict.fromkeys(entry.column for entry in entries):
            group = [entry for entry in entries if entry.column == column]
            complete([run for entry in group for run in tuning_runs(entry)])
            finals = [run for entry in group for run in final_runs(entry, store, seeds)]
            total -= seeds * len(group) - len(finals)
            complete(finals)


def _outcome(result: dict[str, Any]) -> str:
    if result["diverged"]:
        return "diverged"
    return f"validation {result['metric']} {result['curve'][-1][1]:.3g}"


def _results(runs: list[Run], pool: ProcessPoolExecutor | None) -> Iterator[tuple[Run, Any]]:
    if pool is None:
        return ((run, train(run)) for run in runs)
    futures = {pool.submit(train, run): run for run in runs}
    return ((futures[future], future.result()) for future in as_completed(futures))


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor | None]:
    if workers == 1:
        threads = torch.get_num_threads()
        _compute_like_a_worker()
        try:
            yield None
        finally:
            torch.set_num_threads(threads)
            torch.set_flush_denormal(False)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _compute_like_a_worker() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # vanishing gradients would slow the CPU many times over


def _start_worker() -> None:
    _compute_like_a_worker()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for work for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)
