"""What a sweep's YAML file says, and the runs that follow from it."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import yaml

from ..data import AddingTask, CharacterTask, CopyTask, DecisionTask, MNISTTask

FORMAT_VERSION = 1
TUNING_SEED = 0
TASKS: dict[str, Any] = {
    "copy": CopyTask,
    "adding": AddingTask,
    "mnist": MNISTTask,
    "characters": CharacterTask,
    "decision": DecisionTask,
}


@dataclass(frozen=True)
class Run:
    """Everything that decides one result."""

    label: str
    task: str
    data: dict[str, Any]
    model: dict[str, Any]
    steps: int
    rate: float
    seed: int

    @property
    def name(self) -> str:
        """Changes with the settings, so that an edited sweep never reads a stale result."""
        settings = asdict(self)
        del settings["label"]
        if "path" in self.data:  # the data may move between one sitting and the next
            settings["data"]["path"] = Path(self.data["path"]).name
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        return f"{self.task}-{digest[:16]}"


@dataclass(frozen=True)
class Entry:
    """One model on one task: a cell of a table."""

    table: str
    row: str
    column: str
    task: str
    data: dict[str, Any]
    model: dict[str, Any]
    steps: int
    rates: list[float]

    def run(self, rate: float, seed: int) -> Run:
        label = f"{self.column} / {self.table} / {self.row}, rate {rate:g}, seed {seed}"
        return Run(label, self.task, self.data, self.model, self.steps, rate, seed)


def read_sweep(file: Path, folder: Path | None) -> tuple[list[Entry], list[str]]:
    """The entries, column by column, and the columns left out because ``folder`` is None."""
    try:
        sweep = yaml.safe_load(file.read_text(encoding="utf-8"))
    except yaml.YAMLError as error:
        raise ValueError(f"{file} is not valid YAML: {error}") from error
    _check_keys(sweep, str(file), {"tables", "columns"}, {"version", "model", "data"})
    if sweep.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(f"{file} must have version {FORMAT_VERSION}; upgrade torch-dagger")
    rows = {
        (table, row): _mapping(options or {}, f"row {row!r}")
        for table, models in _mapping(sweep["tables"], "tables").items()
        for row, options in _mapping(models, f"table {table!r}").items()
    }
    entries, skipped = [], []
    for column, settings in _mapping(sweep["columns"], "columns").items():
        task, steps = _read_column(column, settings, {row for _, row in rows})
        data = _merged(sweep.get("data", {}), settings.get("data", {}))
        if "path" in data:
            path = Path(str(data["path"])).expanduser()
            if folder is None and not path.is_absolute():
                skipped.append(column)
                continue
            data["path"] = str((folder or Path()) / path)
        for (table, row), options in rows.items():
            special = settings.get("rows", {}).get(row, {})
            if special is not None:
                model = _merged(sweep.get("model", {}), settings.get("model", {}), options, special)
                rates = _read_rates(column, table, settings["rates"])
                entries.append(Entry(table, row, column, task, data, model, steps, rates))
    if not entries:
        raise ValueError(f"{file} leaves nothing to run; add rows and columns, or pass --data")
    return entries, skipped


def _read_column(name: str, settings: Any, rows: set[str]) -> tuple[str, int]:
    where = f"column {name!r}"
    _check_keys(settings, where, {"task", "steps", "rates"}, {"data", "model", "rows"})
    _check_keys(settings.get("rows", {}), f"the rows of {where}", set(), rows)
    if settings["task"] not in list(TASKS):
        raise ValueError(f"{where}: task must be one of {list(TASKS)}, got {settings['task']!r}")
    if type(settings["steps"]) is not int or settings["steps"] < 1:
        raise ValueError(f"{where}: steps must be a positive integer, got {settings['steps']!r}")
    return settings["task"], settings["steps"]


def _read_rates(column: str, table: str, given: Any) -> list[float]:
    """One list for the column, or one for each table."""
    listed = given.get(table) if isinstance(given, dict) else given
    try:
        # YAML reads 1e-3 as text.
        rates = [float(rate) for rate in listed] if isinstance(listed, list) else []
    except (TypeError, ValueError):
        rates = []
    if not rates or not all(0 < rate < math.inf for rate in rates):
        raise ValueError(
            f"column {column!r}, table {table!r}: rates must list positive numbers, got {listed!r}"
        )
    return rates


def _mapping(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{where} must map names to settings, got {value!r}")
    return {str(key): item for key, item in value.items()}


def _merged(*layers: Any) -> dict[str, Any]:
    return {key: item for layer in layers for key, item in _mapping(layer, "options").items()}


def _check_keys(value: Any, where: str, required: set[str], optional: set[str]) -> None:
    keys = _mapping(value, where).keys()
    if missing := required - keys:
        raise ValueError(f"{where} lacks {', '.join(sorted(missing))}")
    if unknown := keys - required - optional:
        allowed = ", ".join(sorted(required | optional))
        raise ValueError(f"{where} has unknown {', '.join(sorted(unknown))}; it may have {allowed}")
