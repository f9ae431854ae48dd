"""The units that ``--inputs`` and ``--outputs`` pick."""

import warnings
from argparse import Namespace
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._matrix.edges import Edges
from .._matrix.pathway import downstream
from .._support import warn_caller
from ..io import Network
from ..io._cells import listing
from ..io._headings import TRANSMITTERS, find_column

Pathway = dict[str, Any]  # the units of "inputs" and of "outputs", where they are not all units


def pick_pathway(arguments: Namespace, network: Network) -> Pathway:
    header, pathway = list(network.neurons), {}
    picks = any("=" in choice for choice in arguments.inputs + arguments.outputs)
    if header and not (picks or arguments.signs) and find_column(header, TRANSMITTERS) is None:
        raise ValueError(
            f"found no column of transmitters among {listing(header)}; name it with --signs"
        )
    for end in ("inputs", "outputs"):
        if picked := [_pick(f"--{end}", choice, network) for choice in getattr(arguments, end)]:
            pathway[end] = np.flatnonzero(np.any(picked, axis=0))
    return pathway


def describe_pathway(pathway: Pathway, edges: Edges, labels: list[str]) -> dict[str, Any] | None:
    if not pathway:
        return None
    inputs, outputs = (pathway.get(end, np.arange(edges.n)) for end in ("inputs", "outputs"))
    missed = outputs[~downstream(edges, inputs)[outputs]] if len(pathway) == 2 else ()
    if unreached := [labels[unit] for unit in missed]:
        # The library would name these outputs by index.
        warnings.filterwarnings("ignore", "no path leads from the inputs to .* outputs: units")
        count = f"{len(unreached):,} of the {len(outputs):,} outputs"
        warn_caller(f"no path leads from the inputs to {count}: {listing(unreached, 20)}")
    return {"inputs": len(inputs), "outputs": len(outputs), "unreached": unreached}


def _pick(flag: str, choice: str, network: Network) -> list[bool]:
    cells, header = network.labels, list(network.neurons)
    column, equals, value = map(str.strip, choice.partition("="))
    if by_column := equals and choice not in cells:
        if not header:
            raise ValueError(f"{flag} picks by the column {column!r}; give its table as --neurons")
        if (at := find_column(header, [column])) is None:
            raise ValueError(f"{flag}: found no column {column!r} among {listing(header)}")
        texts = network.neurons[header[at]].tolist()
        cells, choice = [text.casefold() for text in texts], value.casefold()
    # Commas make a list, unless they belong to a name.
    wanted = set(map(str.strip, [choice] if choice.strip() in cells else choice.split(",")))
    if (missing := sorted(wanted - set(cells))) and by_column:
        raise ValueError(
            f"{flag}: no unit has {listing(missing)} in the column {column!r}, "
            f"which holds {listing(sorted(set(texts) - {''}), 30)}"
        )
    if missing:
        like = get_close_matches(missing[0].upper(), cells[:10_000]) or cells[:3]
        raise ValueError(
            f"{flag}: no unit is named {missing[0]!r}; give names such as {listing(like)}, "
            "or COLUMN=VALUE for a column of --neurons"
        )
    return [cell in wanted for cell in cells]
