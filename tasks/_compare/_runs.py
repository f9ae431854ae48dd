"""A cell of a table, and the runs behind it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

from ..data import SequenceTask
from ..models import SequenceLearner

TUNING_SEED, RECHECK_SEED = 0, 1_000_000
DEFAULT_RATES, DEFAULT_STEPS = (0.003, 0.001, 0.01, 0.03), 400

#: What a run found: its "metric", validation "curve", "test" figure, and whether it "diverged".
Result = dict[str, Any]


class Rates(NamedTuple):
    """A learning rate to try, or None for the model's own, and maybe a ``recurrent_rate``."""

    rate: float | None
    recurrent: float | None = None

    def __str__(self) -> str:
        if self.rate is None:
            return "its own"
        return f"{self.rate:g}" + ("" if self.recurrent is None else f" × {self.recurrent:g}")


class Trial(NamedTuple):
    """One choice of everything that is tuned."""

    rates: Rates
    settings: dict[str, Any]

    def __str__(self) -> str:
        return ", ".join([str(self.rates), *_described(self.settings)])

    @property
    def arguments(self) -> dict[str, Any]:
        """What the row's builder is called with."""
        recurrent = self.rates.recurrent
        return self.settings | ({} if recurrent is None else {"recurrent_rate": recurrent})


@dataclass(frozen=True)
class Protocol:
    """How every model of a column is trained and scored."""

    steps: int
    checks: int = 10
    validation_batches: int | None = 4
    schedule: str = "constant"
    clip: float | None = 1.0
    split: str = "test"
    device: str = "cpu"

    def __post_init__(self) -> None:
        for name in ("steps", "checks", "validation_batches"):
            count = getattr(self, name)
            is_all = count is None and name == "validation_batches"
            if not is_all and not (is_whole(count) and count >= 1):
                raise ValueError(f"{name} must be a positive integer, got {count!r}")
        for name, choices in ("schedule", ("constant", "trapezoid")), ("split", ("test", "val")):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {getattr(self, name)!r}")
        if self.clip is not None and not self.clip > 0:
            raise ValueError(f"clip must be above 0, or None for no clipping; got {self.clip}")


@dataclass(frozen=True)
class Entry:
    """One model on one task. The functions are sent to other processes, so they should pickle."""

    table: str
    row: str
    column: str
    task: Callable[[], SequenceTask]
    build: Callable[..., SequenceLearner]
    protocol: Protocol
    rates: list[Rates]
    tune: dict[str, list[Any]] = field(default_factory=dict)
    #: The most trials that are run again on a second seed.
    rechecks: int = 0
    criterion: float | None = None
    #: The name under which releases up to 0.2.0 would have stored a run.
    former_name: Callable[["Run"], str] | None = None

    def __post_init__(self) -> None:
        if not (is_whole(self.rechecks) and self.rechecks >= 0):
            raise ValueError(f"rechecks must be a whole number from 0, got {self.rechecks!r}")

    @property
    def first_trial(self) -> Trial:
        return Trial(self.rates[0], {name: values[0] for name, values in self.tune.items()})

    @property
    def trial_count(self) -> int:
        """Each value is tried once. Where there is no choice, nothing is."""
        alternatives = sum(len(values) - 1 for values in (self.rates, *self.tune.values()))
        return alternatives and alternatives + 1


@dataclass(frozen=True)
class Run:
    entry: Entry
    trial: Trial
    seed: int
    is_tuning: bool

    def __str__(self) -> str:
        names = [self.entry.column, self.entry.table, self.entry.row]
        return f"{' / '.join(filter(None, names))}, learning rate {self.trial}, seed {self.seed}"


def read_rates(given: Any) -> list[Rates]:
    """Learning rates, or pairs of one and a ``recurrent_rate``."""
    try:
        # YAML reads 1e-3 as text.
        rates = [Rates(*map(float, x if isinstance(x, list | tuple) else [x])) for x in given]
    except (TypeError, ValueError):
        rates = []
    numbers = [x for pair in rates for x in pair if x is not None]
    if isinstance(given, str) or not (numbers and all(0 < x < math.inf for x in numbers)):
        raise ValueError(
            "rates must list positive numbers, or pairs [learning_rate, recurrent_rate], "
            f"got {given!r}"
        )
    return list(dict.fromkeys(rates))


def read_tune(given: Any) -> dict[str, list[Any]]:
    """The values to try for each further setting."""
    if not isinstance(given, dict) or not all(
        hasattr(values, "__len__") and not isinstance(values, str | dict) and len(values)
        for values in given.values()
    ):
        raise ValueError(f"tune must map each setting to a list of values to try, got {given!r}")
    if "learning_rate" in given:
        raise ValueError("give the learning rates as rates, and not under tune")
    return {name: list(values) for name, values in given.items()}


def is_whole(number: Any) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def merit(metric: str, value: float) -> float:
    """Higher is better."""
    return value if metric == "accuracy" else -value


def _described(settings: dict[str, Any]) -> list[str]:
    described = []
    for name, value in settings.items():
        if isinstance(value, dict):
            described += _described(value)
        elif value is not None:
            described.append(f"{name} {value}")
    return described
