"""The names of units, and the few that are worth naming."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def checked_labels(labels: Any, n: int) -> tuple[str, ...] | None:
    """A user's ``labels`` as one text for each of ``n`` units, if there are any."""
    if labels is None:
        return None
    if isinstance(labels, str | bytes | dict | set) or not hasattr(labels, "__iter__"):
        raise TypeError(
            f"labels must list a name for each unit, in order, as network.labels does; got a "
            f"{type(labels).__name__}"
        )
    names = tuple(map(str, labels.tolist() if hasattr(labels, "tolist") else labels))
    if len(names) != n:
        raise ValueError(f"labels must name each of the {n:,} units; got {len(names):,} names")
    return names


def name_of(unit: int, labels: Sequence[str] | None) -> str:
    return labels[unit] if labels else str(unit)


def strongest(values: np.ndarray, count: int) -> np.ndarray:
    """The places of up to ``count`` values, largest in size first, down to a tenth of that one."""
    sizes = np.abs(values)
    places = np.argsort(-sizes, kind="stable")[:count]
    return places[sizes[places] > 0.1 * sizes.max(initial=0)]


def names_of_strongest(direction: np.ndarray, labels: Sequence[str] | None, count: int) -> str:
    return ", ".join(name_of(unit, labels) for unit in strongest(direction, count))
