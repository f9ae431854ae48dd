"""Where a sweep's runs are computed: in this process, or in several others."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any, NamedTuple

import torch

from .._lightning import pl


class Workers(NamedTuple):
    """Two functions like ``map``. An entry spends its time waiting for its runs."""

    each_entry: Callable[..., Iterator[Any]]
    each_run: Callable[..., Iterator[Any]]


@contextmanager
def this_process(threads: int | None = None) -> Iterator[Workers]:
    """Afterwards the caller's random streams and torch's settings are as they were."""
    threads_before = torch.get_num_threads()
    flushed_before = (torch.tensor(1e-39, dtype=torch.float32, device="cpu") * 1).item() == 0
    _compute_with(threads or threads_before)
    try:
        with pl.utilities.seed.isolate_rng():
            yield Workers(map, map)
    finally:
        torch.set_num_threads(threads_before)
        torch.set_flush_denormal(flushed_before)


@contextmanager
def other_processes(count: int) -> Iterator[Workers]:
    processes = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    threads = ThreadPoolExecutor(2 * count)
    try:
        yield Workers(threads.map, processes.map)
    finally:
        processes.shutdown(cancel_futures=True)
        threads.shutdown(cancel_futures=True)


def _compute_with(threads: int) -> None:
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # Vanishing gradients would slow the CPU many times over.


def _start_worker() -> None:
    _compute_with(threads=1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for work for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)
