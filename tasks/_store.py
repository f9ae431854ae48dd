"""A folder of finished jobs, so that a killed experiment resumes where it stopped.

The folder holds ``settings.json`` and, under ``jobs/``, one JSON file for each finished job.
Every file appears whole or not at all, and carries the format's version.
"""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from torch_dagger._support import atomic_path

FORMAT_VERSION = 1


class Store:
    """The results of named jobs, all made with the same ``settings``.

    Put in ``settings`` whatever changes a result but is no part of its job's name.
    """

    def __init__(self, folder: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
        self.folder = Path(folder)
        record = self.folder / "settings.json"
        wanted = _plain(settings)
        if record.exists():
            _check_same(_read(record, "settings"), wanted, self.folder)
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_json(record, {"version": FORMAT_VERSION, "settings": wanted})
        (self.folder / "jobs").mkdir(exist_ok=True)

    def __contains__(self, name: str) -> bool:
        return self._path(name).exists()

    def load(self, name: str) -> Any:
        return _read(self._path(name), "result")

    def save(self, name: str, result: Any) -> None:
        write_json(self._path(name), {"version": FORMAT_VERSION, "job": name, "result": result})

    def run(self, jobs: Mapping[str, Callable[[], Any]], label: str = "") -> dict[str, Any]:
        """Run the unfinished jobs, with a line on stderr for each, and return every result.

        Results are read back from their files, so a resumed run sees what a fresh one does.
        """
        prefix = f"{label} " if label else ""
        pending = [name for name in jobs if name not in self]
        done = len(jobs) - len(pending)
        if done:
            print(f"{prefix}[{done}/{len(jobs)}] already done", file=sys.stderr)
        for count, name in enumerate(pending, start=done + 1):
            if name in self:  # another process on the same folder got there first
                continue
            print(f"{prefix}[{count}/{len(jobs)}] {name}", end="", file=sys.stderr, flush=True)
            start = time.monotonic()
            try:
                self.save(name, jobs[name]())
            finally:
                print(f" ({time.monotonic() - start:.1f} s)", file=sys.stderr)
        return {name: self.load(name) for name in jobs}

    def _path(self, name: str) -> Path:
        return self.folder / "jobs" / f"{quote(name, safe='=,')}.json"


def write_json(path: str | os.PathLike[str], value: Any, *, indent: int | None = None) -> None:
    """Write strict JSON atomically: arrays become lists, and NaN and infinity become null."""
    text = json.dumps(_plain(value), indent=indent, allow_nan=False)
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _read(path: Path, field: str) -> Any:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["version"] <= FORMAT_VERSION:
            return record[field]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a file of results; remove it or choose another folder"
        ) from error
    raise ValueError(
        f"{path} has format version {record['version']}, and this release reads up to "
        f"{FORMAT_VERSION}; upgrade torch-dagger or choose another folder"
    )


def _check_same(found: dict[str, Any], wanted: dict[str, Any], folder: Path) -> None:
    changes = [
        f"{key} was {found.get(key)!r} and is now {wanted.get(key)!r}"
        for key in sorted(found.keys() | wanted.keys())
        if found.get(key) != wanted.get(key)
    ]
    if changes:
        raise ValueError(
            f"{folder} holds results made with other settings ({'; '.join(changes)}); "
            "choose another folder, or delete this one to start again"
        )
