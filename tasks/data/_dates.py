"""Put the lines of a table in the order of their dates."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

_DAYS = (
    *("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y"),
    *("%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y"),
)


def order_of(stamps: list[str], file: Path) -> list[int]:
    """The places of ``stamps`` from the oldest to the newest."""
    as_written = list(range(len(stamps)))
    if len(set(stamps)) <= len(stamps) / 2:
        raise ValueError(
            f"most dates in {file} repeat, so it holds more than one series; give each its own "
            "column, with one line for each date"
        )
    orders = _orders(stamps, [float, _iso]) or _orders(stamps, [partial(_day, x) for x in _DAYS])
    if not orders:
        warnings.warn(
            f"the dates in {file}, such as {stamps[0]!r}, are in no form that is known, as "
            "2016-07-01 is, so its lines are taken to run from the oldest to the newest",
            stacklevel=4,
        )
        return as_written
    for order in as_written, as_written[::-1]:
        if order in orders:
            return order
    if any(order != orders[0] for order in orders):
        raise ValueError(
            f"the dates in {file}, such as {stamps[0]!r}, may have the day or the month first, and "
            "its lines are sorted by neither; sort them, or write the dates as 2016-07-01"
        )
    return orders[0]


def _orders(stamps: list[str], readers: list[Callable[[str], Any]]) -> list[list[int]]:
    """The order under each reader that reads them all."""
    orders = []
    for read in readers:
        with suppress(ValueError, TypeError):
            times = [read(stamp) for stamp in stamps]
            orders.append(sorted(range(len(times)), key=times.__getitem__))
    return orders


def _iso(stamp: str) -> datetime:
    is_month = len(stamp) == len("2016-07")
    return datetime.fromisoformat(stamp.replace("Z", "+00:00") + "-01" * is_month)


def _day(form: str, stamp: str) -> datetime:
    """A day in ``form``, with any marks between its parts, and maybe a time."""
    words = re.findall(r"\d+|[A-Za-z]+", stamp)
    numbers = sum(word.isdigit() for word in words[3:])
    if stamp.upper().endswith(("AM", "PM")):
        clock = [*["%I", "%M", "%S"][:numbers], "%p"]
    else:
        clock = ["%H", "%M", "%S", "%f"][:numbers]
    return datetime.strptime(" ".join(words), " ".join([form, *clock]))
