"""A cell of a table, and the runs behind it."""

import hashlib
import json
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

TUNING_SEED = 0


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
    checks: int = 10
    validation_batches: int = 4

    @property
    def name(self) -> str:
        """Changes with the settings, so that an edited sweep never reads a stale result."""
        # Defaults are left out, so that a new setting does not rename the runs already stored.
        settings = {
            field.name: _portable(value)
            for field in fields(self)
            if field.name != "label" and (value := getattr(self, field.name)) != field.default
        }
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
        return f"{self.task}-{digest[:16]}"


def _portable(value: Any) -> Any:
    """With files known by name alone: the data may move between one sitting and the next."""
    if not isinstance(value, dict):
        return value
    return {key: Path(x).name if key == "path" else _portable(x) for key, x in value.items()}


class Rates(NamedTuple):
    """One setting to try: the learning rate and, if given, the model's ``recurrent_rate``."""

    rate: float
    recurrent: float | None = None

    def __str__(self) -> str:
        return f"{self.rate:g}" + ("" if self.recurrent is None else f" × {self.recurrent:g}")


@dataclass(frozen=True)
class Entry:
    """One model on one task. Its runs are ``template`` with a rate and a seed."""

    table: str
    row: str
    column: str
    template: Run
    rates: list[Rates]
    criterion: float | None

    def run(self, rates: Rates, seed: int) -> Run:
        label = f"{self.column} / {self.table} / {self.row}, rate {rates}, seed {seed}"
        own = {} if rates.recurrent is None else {"recurrent_rate": rates.recurrent}
        model = self.template.model | own
        return replace(self.template, label=label, model=model, rate=rates.rate, seed=seed)


def merit(metric: str, value: float) -> float:
    """Higher is better."""
    return value if metric == "accuracy" else -value


def meets(metric: str, value: float, criterion: float | None) -> bool:
    return criterion is not None and merit(metric, value) >= merit(metric, criterion)
