"""The sweep of ``compare --series``: our presets on one file of the user's."""

import json
from functools import partial
from pathlib import Path

from ._builders import PRESETS
from ._runs import Entry, Protocol, read_rates
from ._sweep import task_from

_ROWS = {
    "DAGGER RNN": "dagger",
    "orthogonal RNN": "orthogonal",
    "nnRNN": "nnrnn",
    "DAGGER LSTM with example": "example",
    "chrono LSTM": "chrono",
    "stock LSTM": "stock",
}


def series_entries(file: Path, rates: list[float], steps: int) -> list[Entry]:
    task_from.cache_clear()
    task = partial(task_from, "series", json.dumps({"path": str(file)}))
    task()  # So that a fault in the file is not laid at the door of a row.
    protocol = Protocol(steps, validation_batches=None, schedule="trapezoid")
    return [
        Entry("", row, file.stem, task, PRESETS[preset], protocol, read_rates(rates))
        for row, preset in _ROWS.items()
    ]
