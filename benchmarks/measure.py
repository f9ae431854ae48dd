"""Time and peak memory of one call, each in a process of its own."""

import ctypes
import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def measure(
    prepare: Callable[..., Callable[[], Any]], *args: Any, repeats: int = 1
) -> tuple[float, float]:
    """Median seconds of the call that ``prepare(*args)`` returns, and its peak MB.

    The memory is the peak resident size over all repeats, above what the imports took, so it counts
    the input too. It is read from Linux's /proc.
    """
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, prepare, args, repeats).result()


def seconds(call: Callable[..., Any], *args: Any) -> float:
    start = time.perf_counter()
    call(*args)
    return time.perf_counter() - start


def show(label: str, figures: tuple[float, float]) -> float:
    print(f"{label:<44}{figures[0]:>9.3f} s{figures[1]:>8.0f} MB", flush=True)
    return figures[0]


def _measure_here(prepare: Callable[..., Any], args: tuple, repeats: int) -> tuple[float, float]:
    imports = _status("VmRSS")
    call = prepare(*args)
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of building the input
    return statistics.median(seconds(call) for _ in range(repeats)), _status("VmHWM") - imports


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000
