"""The units that a user picks: ``AVAL``, ``AVAL,AVAR``, or ``celltype=sensory``."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import numpy as np

from ._cells import listing
from ._headings import find_column

Columns = Mapping[str, np.ndarray]


def pick_units(
    option: str,
    choices: Iterable[str],
    labels: list[str],
    neurons: Columns,
    gone: Iterable[str] = (),
) -> np.ndarray:
    """A mask of the units that any of ``choices`` picks. Errors call the choices ``option``.

    The units that are ``gone`` may be named too, to no effect.
    """
    names, wanted, picked = {*labels, *gone}, set[str](), np.zeros(len(labels), dtype=bool)
    for choice in choices:
        if "=" in choice and choice not in names:
            picked |= _by_column(option, choice, neurons)
        else:
            wanted |= _listed(choice, names)
    if missing := sorted(wanted - names):
        like = get_close_matches(missing[0].upper(), labels[:10_000])
        like = like or get_close_matches(missing[0], labels[:10_000]) or labels[:3]
        raise ValueError(
            f"{option}=...: no unit is named {missing[0]!r}; give names such as {listing(like)}, "
            "or COLUMN=VALUE for a column of neurons=..."
        )
    return picked | [label in wanted for label in labels]


def _listed(choice: str, known: set[str]) -> set[str]:
    """Commas make a list, unless they belong to a name."""
    return set(map(str.strip, [choice] if choice.strip() in known else choice.split(",")))


def _by_column(option: str, choice: str, neurons: Columns) -> list[bool]:
    header, (column, _, value) = list(neurons), map(str.strip, choice.partition("="))
    if not header:
        raise ValueError(
            f"{option}=... picks by the column {column!r}; give its table as neurons=..."
        )
    if (at := find_column(header, [column])) is None:
        raise ValueError(f"{option}=...: found no column {column!r} among {listing(header)}")
    texts = neurons[header[at]].tolist()
    cells = [text.casefold() for text in texts]
    wanted = _listed(value.casefold(), set(cells))
    if missing := sorted(wanted - set(cells)):
        raise ValueError(
            f"{option}=...: no unit has {listing(missing)} in the column {column!r}, "
            f"which holds {listing(sorted(set(texts) - {''}), 30)}"
        )
    return [cell in wanted for cell in cells]
