"""What a sweep's YAML file says."""

import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from ..data import (
    AddingTask,
    CharacterTask,
    CopyTask,
    DecisionTask,
    MNISTTask,
    NeuroGymTask,
    YangTasks,
)
from ._runs import TUNING_SEED, Entry, Rates, Run

FORMAT_VERSION = 1
TASKS: dict[str, Any] = {
    "copy": CopyTask,
    "adding": AddingTask,
    "mnist": MNISTTask,
    "characters": CharacterTask,
    "decision": DecisionTask,
    "neurogym": NeuroGymTask,
    "yang": YangTasks,
}
_COUNTS = ("steps", "checks", "validation_batches")
_COLUMN_OPTIONS = {"data", "model", "rows", "tables", "criterion", "optional", *_COUNTS}


def read_sweep(file: Path, folder: Path | None) -> tuple[list[Entry], dict[str, str]]:
    """The entries, column by column, and what each column that is left out lacks."""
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
    entries, skipped = [], {}
    for column, settings in _mapping(sweep["columns"], "columns").items():
        _check_column(column, settings, list(rows))
        try:
            shared = _shared_run(sweep, settings, folder)
        except _Lacking as lacking:
            skipped[column] = str(lacking)
            continue
        for (table, row), options in rows.items():
            special = settings.get("rows", {}).get(row, {})
            if special is not None and table in settings.get("tables", [table]):
                run = replace(shared, model=_merged(shared.model, options, special))
                rates = _read_rates(column, table, settings["rates"])
                entries.append(Entry(table, row, column, run, rates, settings.get("criterion")))
    if not entries:
        raise ValueError(f"{file} leaves nothing to run; add rows and columns, or pass --data")
    return entries, skipped


class _Lacking(Exception):
    """What a column needs and does not have."""


def _shared_run(sweep: dict[str, Any], column: dict[str, Any], folder: Path | None) -> Run:
    """What the runs of a column have in common."""

    def located(options: Any) -> Any:
        if not isinstance(options, dict) or "path" not in options:
            return options
        path = Path(str(options["path"])).expanduser()
        if folder is None and not path.is_absolute():
            raise _Lacking("--data")
        path = (folder or Path()) / path
        if column.get("optional") and not path.exists():
            raise _Lacking(str(path))
        return options | {"path": str(path)}

    needs_neurogym = column["task"] in ("neurogym", "yang")
    if column.get("optional") and needs_neurogym and not find_spec("neurogym"):
        raise _Lacking("the neurogym extra")
    data, model = (_merged(sweep.get(key, {}), column.get(key, {})) for key in ("data", "model"))
    return Run(
        "",
        column["task"],
        located(data),
        {key: located(value) for key, value in model.items()},
        rate=math.nan,
        seed=TUNING_SEED,
        **{key: column[key] for key in _COUNTS if key in column},
    )


def _check_column(name: str, settings: Any, rows: list[tuple[str, str]]) -> None:
    where = f"column {name!r}"
    _check_keys(settings, where, {"task", "steps", "rates"}, _COLUMN_OPTIONS)
    _check_keys(settings.get("rows", {}), f"the rows of {where}", set(), {row for _, row in rows})
    for key in _COUNTS:
        if type(count := settings.get(key, 1)) is not int or count < 1:
            raise ValueError(f"{where}: {key} must be a positive integer, got {count!r}")
    if settings["task"] not in list(TASKS):
        raise ValueError(f"{where}: task must be one of {list(TASKS)}, got {settings['task']!r}")
    known, tables = sorted({table for table, _ in rows}), settings.get("tables", [])
    if not isinstance(tables, list) or any(table not in known for table in tables):
        raise ValueError(f"{where}: tables must list some of {known}, got {tables!r}")
    criterion = settings.get("criterion")
    if criterion is not None and type(criterion) not in (int, float):
        raise ValueError(f"{where}: criterion must be a number such as 0.99, got {criterion!r}")


def _read_rates(column: str, table: str, given: Any) -> list[Rates]:
    """One list for the column, or one for each table."""
    listed: Any = given.get(table) if isinstance(given, dict) else given
    try:
        # YAML reads 1e-3 as text.
        rates = [Rates(*map(float, x if isinstance(x, list) else [x])) for x in listed]
    except (TypeError, ValueError):
        rates = []
    numbers = [x for pair in rates for x in pair if x is not None]
    if not (isinstance(listed, list) and numbers and all(0 < x < math.inf for x in numbers)):
        raise ValueError(
            f"column {column!r}, table {table!r}: rates must list positive numbers, or pairs "
            f"[learning_rate, recurrent_rate], got {listed!r}"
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
