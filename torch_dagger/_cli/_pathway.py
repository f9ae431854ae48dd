"""The units that ``--inputs`` and ``--outputs`` pick."""

from argparse import Namespace
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from ..io import Network
from ..io._cells import listing
from ..io._headings import TRANSMITTERS, find_column


@dataclass
class Pathway:
    """None stands for every unit."""

    inputs: np.ndarray | None
    outputs: np.ndarray | None

    def __bool__(self) -> bool:
        return self.inputs is not None or self.outputs is not None


def pick_pathway(arguments: Namespace, network: Network) -> Pathway:
    labels, header = network.labels, list(network.neurons)
    picks = any("=" in choice for choice in arguments.inputs + arguments.outputs)
    if header and not (picks or arguments.signs) and find_column(header, TRANSMITTERS) is None:
        raise ValueError(
            f"found no column of transmitters among {listing(header)}; name it with --signs"
        )

    def by_column(flag: str, column: str, value: str) -> list[int]:
        if not header:
            raise ValueError(f"{flag} picks by the column {column!r}; give its table as --neurons")
        if (at := find_column(header, [column])) is None:
            raise ValueError(f"{flag}: found no column {column!r} among {listing(header)}")
        texts = network.neurons[header[at]].tolist()
        cells = [text.casefold() for text in texts]
        wanted = _parts(value.casefold(), set(cells))
        if missing := wanted - set(cells):
            raise ValueError(
                f"{flag}: no unit has {listing(sorted(missing))} in the column {column!r}, "
                f"which holds {listing(sorted(set(texts) - {''}), 30)}"
            )
        return [unit for unit, cell in enumerate(cells) if cell in wanted]

    def pick(flag: str, choices: list[str]) -> np.ndarray | None:
        units = {label: unit for unit, label in enumerate(labels)} if choices else {}
        picked: list[int] = []
        for choice in choices:
            column, equals, value = choice.partition("=")
            if equals and choice not in units:
                picked += by_column(flag, column.strip(), value)
                continue
            for name in sorted(_parts(choice, set(units))):
                if name not in units:
                    like = get_close_matches(name.upper(), labels[:10_000]) or labels[:3]
                    raise ValueError(
                        f"{flag}: no unit is named {name!r}; give names such as {listing(like)}, "
                        "or COLUMN=VALUE for a column of --neurons"
                    )
                picked.append(units[name])
        return np.unique(picked) if choices else None

    return Pathway(pick("--inputs", arguments.inputs), pick("--outputs", arguments.outputs))


def _parts(text: str, known: set[str]) -> set[str]:
    """Commas make a list, unless they belong to a name."""
    return {text.strip()} if text.strip() in known else {part.strip() for part in text.split(",")}
