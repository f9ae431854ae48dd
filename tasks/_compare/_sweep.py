"""What a sweep's YAML file says."""

import hashlib
import json
import sys
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from ..data import (
    AddingTask,
    CharacterTask,
    CopyTask,
    DecisionTask,
    ForecastTask,
    MNISTTask,
    NeuroGymTask,
    SequenceTask,
    SeriesTask,
    YangTasks,
)
from ._builders import DEFAULT_UNITS, from_path, from_settings, imported
from ._runs import Entry, Protocol, Run, read_rates, read_tune

FORMAT_VERSION = 1
TASKS: dict[str, Any] = {
    "copy": CopyTask,
    "adding": AddingTask,
    "mnist": MNISTTask,
    "characters": CharacterTask,
    "decision": DecisionTask,
    "neurogym": NeuroGymTask,
    "yang": YangTasks,
    "series": SeriesTask.from_file,
    "forecast": ForecastTask.from_file,
}
_FURTHER_FILES = ("test", "neurons", "labels")
_COUNTS = ("steps", "checks", "validation_batches")
_COLUMN_OPTIONS = {
    *("data", "model", "rows", "tables", "tune", "rechecks", "criterion", "optional"),
    *_COUNTS,
}


def read_sweep(file: Path, folder: Path | None) -> tuple[list[Entry], dict[str, str]]:
    """The entries, column by column, and what each column that is left out lacks."""
    task_from.cache_clear()  # Its files may have changed since an earlier sweep.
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
    # A sweep's own classes may lie beside it, or in the working folder.
    sys.path += [
        path for path in (str(file.parent.resolve()), str(Path.cwd())) if path not in sys.path
    ]
    entries, skipped = [], {}
    for column, settings in _mapping(sweep["columns"], "columns").items():
        _check_column(column, settings, list(rows))
        try:
            entries += _column_entries(sweep, column, settings, rows, folder)
        except _Lacking as lacking:
            skipped[column] = str(lacking)
        except ValueError as error:
            raise ValueError(f"column {column!r}: {error}") from error
    if not entries:
        raise ValueError(f"{file} leaves nothing to run; add rows and columns, or pass --data")
    return entries, skipped


@lru_cache(maxsize=2)
def task_from(name: str, options: str) -> SequenceTask:
    """The task that ``name`` names, made with ``options`` in JSON."""
    task = (TASKS[name] if name in TASKS else imported(name))(**json.loads(options))
    task.prepare_data()
    task.setup("fit")
    task.setup("test")
    return task


class _Lacking(Exception):
    """What a column needs and does not have."""


def _column_entries(
    sweep: dict[str, Any],
    name: str,
    column: dict[str, Any],
    rows: dict[tuple[str, str], dict[str, Any]],
    folder: Path | None,
) -> list[Entry]:
    located = partial(_located, folder=folder, optional=column.get("optional", False))
    needs_neurogym = column["task"] in ("neurogym", "yang")
    if column.get("optional") and needs_neurogym and not find_spec("neurogym"):
        raise _Lacking("the neurogym extra")
    data, shared = (_merged(sweep.get(key, {}), column.get(key, {})) for key in ("data", "model"))
    task = partial(task_from, column["task"], json.dumps(located(data)))
    protocol = Protocol(**{key: column[key] for key in _COUNTS if key in column})
    entries = []
    for (table, row), options in rows.items():
        special = column.get("rows", {}).get(row, {})
        if special is None or table not in column.get("tables", [table]):
            continue
        own = _merged(options, special)
        own_tune = _merged(options.get("tune", {}), special.get("tune", {}))
        tune = _merged(own_tune, column.get("tune", {}), own_tune)  # The row's own come first.
        own.pop("tune", None)
        build: partial[Any]
        if "class_path" in own:
            path, arguments = own.pop("class_path"), _merged(own.pop("init_args", {}), own)
            build = partial(from_path, path, shared.get("hidden_size", DEFAULT_UNITS), arguments)
            former_name = None
        else:
            model = {key: located(x, or_here=key in own) for key, x in (shared | own).items()}
            build = partial(from_settings, model)
            former_name = partial(_former_name, column["task"], data, shared | own)
        rates = column["rates"].get(table) if isinstance(column["rates"], dict) else column["rates"]
        try:
            tried = read_rates(rates), read_tune({k: v for k, v in tune.items() if v is not None})
        except ValueError as error:
            raise ValueError(f"table {table!r}: {error}") from error
        judging = column.get("rechecks", 0), column.get("criterion")
        entries.append(
            Entry(table, row, name, task, build, protocol, *tried, *judging, former_name)
        )
    return entries


def _located(options: Any, folder: Path | None, optional: bool, or_here: bool = False) -> Any:
    """``options``, with its files under ``folder``.

    Earlier releases looked for a row's file, and for any but "path", in the working folder. So
    those are taken from there if ``folder`` lacks them.
    """
    if not isinstance(options, dict) or "path" not in options:
        return options
    found = {}
    for key in ("path", *(key for key in _FURTHER_FILES if isinstance(options.get(key), str))):
        given = Path(str(options[key])).expanduser()
        path = given if folder is None else folder / given
        if (or_here or key != "path") and given.exists() and not (folder and path.exists()):
            path = given
        elif folder is None and not given.is_absolute():
            raise _Lacking("--data")
        if optional and not path.exists():
            raise _Lacking(str(path))
        found[key] = str(path)
    return options | found


def _former_name(task: str, data: dict[str, Any], model: dict[str, Any], run: Run) -> str:
    """Releases up to 0.2.0 hashed a run's settings, with each file's base name alone."""

    def portable(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: Path(x).name if key == "path" else portable(x) for key, x in value.items()}

    protocol, default = run.entry.protocol, Protocol(steps=1)
    settings: dict[str, Any] = {"task": task, "data": data, "model": model | run.trial.arguments}
    settings |= {"steps": protocol.steps, "rate": run.trial.rates.rate, "seed": run.seed}
    for key in ("checks", "validation_batches"):
        if getattr(protocol, key) != getattr(default, key):
            settings[key] = getattr(protocol, key)
    text = json.dumps(portable(settings), sort_keys=True)
    return f"{task}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _check_column(name: str, settings: Any, rows: list[tuple[str, str]]) -> None:
    where = f"column {name!r}"
    _check_keys(settings, where, {"task", "steps", "rates"}, _COLUMN_OPTIONS)
    _check_keys(settings.get("rows", {}), f"the rows of {where}", set(), {row for _, row in rows})
    if not isinstance(task := settings["task"], str) or not (task in TASKS or "." in task):
        raise ValueError(
            f"{where}: task must be one of {list(TASKS)}, or a class as module.Name; got {task!r}"
        )
    known, tables = sorted({table for table, _ in rows}), settings.get("tables", [])
    if not isinstance(tables, list) or any(table not in known for table in tables):
        raise ValueError(f"{where}: tables must list some of {known}, got {tables!r}")
    criterion = settings.get("criterion")
    if criterion is not None and type(criterion) not in (int, float):
        raise ValueError(f"{where}: criterion must be a number such as 0.99, got {criterion!r}")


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
