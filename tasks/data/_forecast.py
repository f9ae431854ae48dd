"""Forecast one long series from its own past."""

import math
import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_dagger._support import whole_number

from ._base import Batch, Split
from ._dates import order_of
from ._fitted import FittedTask
from ._scaling import Scaling, as_array, as_numbers, joined
from ._table import Row, counts_columns, number_in, read_rows

_TIME_HEADINGS = ("date", "time", "datetime", "date time", "timestamp", "ds")


class ForecastTask(FittedTask):
    """From ``window`` steps of a series, predict the next ``horizon``.

    The first part of the series trains, the next validates and the last tests. An example's inputs
    may reach back into an earlier part, and its targets never leave their own. The outputs are
    flat, with ``horizon`` × channels numbers, step after step; ``decode`` gives them their shape.

    >>> task = ForecastTask(np.random.randn(500, 3), window=24, horizon=6)
    >>> task.input_size, task.output_size
    (3, 18)

    Args:
        series: An array shaped (time,) or (time, channels).
        targets: The indices of the channels to predict; by default all.
        validation: The share of the series to validate on or, as a whole number, its steps.
        test: Likewise.
        standardize: Give each channel a mean of 0 and a deviation of 1 on the training part.
            Errors are then in those units.
        centre: Subtract the mean of each example's inputs from its inputs and its targets, channel
            by channel. Use it for a series whose level drifts.
    """

    objective = "regress"
    _SAVED = (
        "input_size",
        "output_size",
        "window",
        "horizon",
        "centre",
        "_names",
        "_predicted",
        "_scaling",
    )
    #: The channels' headings, if the series came from a file.
    _names: list[str] | None = None

    def __init__(
        self,
        series: Any,
        *,
        window: int,
        horizon: int,
        targets: Sequence[int] | None = None,
        validation: float = 0.1,
        test: float = 0.2,
        standardize: bool = True,
        centre: bool = False,
        batch_size: int = 32,
    ) -> None:
        super().__init__(batch_size)
        self.window, self.horizon = whole_number("window", window), whole_number("horizon", horizon)
        self.centre = centre
        values = _checked_series(series)
        steps, self.input_size = values.shape
        self._predicted = _channels(targets, self.input_size)
        self.output_size = self.horizon * len(self._predicted)
        tested = steps - _steps_in("test", test, steps)
        trained = tested - _steps_in("validation", validation, steps)
        #: The steps that each split predicts.
        self._spans = {
            "train": (window, trained),
            "val": (trained, tested),
            "test": (tested, steps),
        }
        for split, (start, stop) in self._spans.items():
            if stop - start < horizon and (split != "val" or validation):
                raise ValueError(
                    f"of the series' {steps} steps, the {split} split has {max(stop - start, 0)} "
                    f"to predict, and the horizon is {horizon}; shorten the window or the horizon, "
                    "or change validation and test"
                )
        self._scaling = Scaling.fitted(values[:trained], standardize)
        self._series = self._scaling.apply(values)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: Sequence[str] | None = None,
        targets: Sequence[str] | None = None,
        rows: int | None = None,
        **options: Any,
    ) -> "ForecastTask":
        """Read a CSV file with a line for each step, and put it in the order of its dates.

        The dates are under a heading such as "date", or in a first column of text or of even steps.
        ``columns`` names the channels to read and ``targets`` those to predict, by default all.
        ``rows`` keeps only the first so many steps. The other options are the constructor's.
        """
        file = Path(path).expanduser()
        names, values = _read_table(file, columns)
        kept = values if rows is None else values[: whole_number("rows", rows)]
        task = cls(kept, targets=_places(targets, names, file) if targets else None, **options)
        task._names = names
        return task

    def prepare(self, series: Any) -> tuple[Tensor]:
        """The last ``window`` steps of an array or a file, for ``model(*task.prepare(series))``."""
        return (self._centred(self._last_window(series)),)

    def decode(
        self, outputs: Tensor | Sequence[Tensor], series: Any = None, *, split: Split | None = None
    ) -> np.ndarray:
        """A model's outputs in your own units, shaped (batch, horizon, channels).

        With ``centre``, the level has to be added back. So also pass the ``series`` that you gave
        to ``prepare``, or ``split="test"`` with the list from ``Trainer.predict``.
        """
        forecasts = joined(outputs).reshape(-1, self.horizon, len(self._predicted))
        if self.centre:
            forecasts = forecasts + self._levels_for(len(forecasts), series, split)
        return Scaling(*(part[self._predicted] for part in self._scaling)).undo(forecasts)

    def load(self, split: Split) -> Sequence[Tensor]:
        start, stop = self._spans[split]
        windows = self._series.unfold(0, self.window + self.horizon, 1).mT  # a view, and no copy
        return [windows[start - self.window :][: max(stop - start - self.horizon + 1, 0)]]

    def encode(self, *columns: Tensor) -> Batch:
        past, future = torch.split(self._centred(columns[0]), [self.window, self.horizon], dim=1)
        return past.contiguous(), future[..., self._predicted].flatten(1)

    def _last_window(self, series: Any) -> Tensor:
        if isinstance(series, str | os.PathLike):
            _, series = _read_table(Path(series).expanduser(), self._names)
        values = _checked_series(series)
        if len(values) < self.window:
            raise ValueError(f"a forecast needs {self.window} steps, got {len(values)}")
        return self._scaling.apply(values[None, -self.window :])

    def _level(self, windows: Tensor) -> Tensor:
        return windows[:, : self.window].mean(1, keepdim=True)

    def _centred(self, windows: Tensor) -> Tensor:
        return windows - self._level(windows) if self.centre else windows

    def _levels_for(self, count: int, series: Any, split: Split | None) -> np.ndarray:
        windows: Any = ()
        if series is not None:
            windows = self._last_window(series)
        elif split is not None:
            windows = self._columns(split)[0]
        if len(windows) != count:
            raise ValueError(
                f"with centre=True, decode needs the level of each of the {count} forecasts; call "
                "decode(outputs, series) after prepare(series), or decode(outputs, split='test') "
                "after Trainer.predict"
            )
        return as_array(self._level(windows)[..., self._predicted])


def _checked_series(series: Any) -> np.ndarray:
    values = as_numbers(series, "the series")
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(
            f"the series must be shaped (time,) or (time, channels), got {values.shape}"
        )
    values = values.reshape(len(values), -1)
    if len(faults := np.argwhere(~np.isfinite(values))):
        raise ValueError(
            f"row {faults[0, 0]} of the series (counting from 0) has a missing or infinite value "
            f"in channel {faults[0, 1]}; fill it in"
        )
    return values


def _channels(targets: Any, count: int) -> list[int]:
    listed = list(range(count)) if targets is None else np.atleast_1d(targets).tolist()
    if not listed or not all(isinstance(x, int) and -count <= x < count for x in listed):
        raise ValueError(f"targets must list indices of the {count} channels, got {targets!r}")
    return listed


def _steps_in(name: str, size: Any, steps: int) -> int:
    if isinstance(size, Integral):
        return whole_number(name, size, least=0)
    if not (isinstance(size, float | np.floating) and 0 <= size < 1):
        raise ValueError(f"{name} must be a share below 1, or a number of steps; got {size!r}")
    return round(float(size) * steps)


def _read_table(file: Path, columns: Sequence[str] | None) -> tuple[list[str], np.ndarray]:
    """The channels' names, and their values in the order of time."""
    lines = read_rows(file)
    first_line, first = lines[0]
    for line, cells in lines:
        if len(cells) != len(first):
            raise ValueError(
                f"line {line} of {file} has {len(cells)} cells and line {first_line} has "
                f"{len(first)}; keep one header and the data, and remove any title or note"
            )
    has_header = _is_header(first)
    headings = first if has_header else [str(place) for place in range(len(first))]
    if not (lines := lines[has_header:]):
        raise ValueError(f"{file} has a header and no data")
    dates = _date_columns(headings, lines)
    # A column without a heading is an index, as pandas writes one.
    others = [place for place, name in enumerate(headings) if name and place not in dates]
    if not (channels := _places(columns, headings, file) if columns else others):
        raise ValueError(f"{file} has no column of numbers")
    values = np.empty((len(lines), len(channels)))
    for row, (line, cells) in enumerate(lines):
        for channel, place in enumerate(channels):
            if (value := number_in(cells[place])) is None or not math.isfinite(value):
                raise ValueError(
                    f"line {line} of {file} (row {row} of its data) has {cells[place]!r} in column "
                    f"{headings[place]!r}; write a plain number such as 1234.5, or choose others "
                    "with columns="
                )
            values[row, channel] = value
    if dates:
        values = values[order_of(_stamps(lines, dates, file), file)]
    return [headings[place] for place in channels], values


def _is_header(cells: list[str]) -> bool:
    has_names = any(number_in(cell) is None for cell in cells[1:] or cells)
    return has_names or cells[0].lower() in ("", *_TIME_HEADINGS) or counts_columns(cells)


def _date_columns(headings: list[str], lines: list[Row]) -> list[int]:
    """Those with such a heading, or else a first column of text, or one that counts the lines."""
    if named := [place for place, name in enumerate(headings) if name.lower() in _TIME_HEADINGS]:
        return named
    first = [number_in(cells[0]) for _, cells in lines]
    if first[0] is None:
        return [0]
    steps = np.diff(np.array(first, dtype=float))
    counts = len(headings) > 1 and len(steps) and steps[0] and np.allclose(steps, steps[0], atol=0)
    return [0] if counts else []


def _stamps(lines: list[Row], dates: list[int], file: Path) -> list[str]:
    stamps = [" ".join(cells[place] for place in dates) for _, cells in lines]
    has_digits = [any(map(str.isdigit, stamp)) for stamp in stamps]
    if any(has_digits) and not all(has_digits):
        row = has_digits.index(False)
        raise ValueError(
            f"line {lines[row][0]} of {file} has {stamps[row]!r} where a date should be; fill it "
            "in, or remove the line"
        )
    return stamps


def _places(wanted: Sequence[str], names: list[str], file: Path) -> list[int]:
    listed = [wanted] if isinstance(wanted, str) else list(wanted)
    if unknown := [name for name in listed if name not in names]:
        raise ValueError(f"{file} has no channel {unknown[0]!r}; it has {names}")
    return [names.index(name) for name in listed]
