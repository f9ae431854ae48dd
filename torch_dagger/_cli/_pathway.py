"""The units that ``--inputs`` and ``--outputs`` pick."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from .._matrix.edges import Edges
from .._matrix.pathway import downstream
from .._support import warn_caller
from ..io import Network
from ..io._cells import listing
from ..io._headings import TRANSMITTERS, find_column
from ..io._pick import pick_units

Pathway = dict[str, Any]  # the units of "inputs" and of "outputs", where they are not all units


def pick_pathway(arguments: Namespace, network: Network) -> Pathway:
    header, pathway = list(network.neurons), {}
    choices = arguments.inputs + arguments.outputs + arguments.drop_units
    picks = any("=" in choice for choice in choices)
    if header and not (picks or arguments.signs) and find_column(header, TRANSMITTERS) is None:
        raise ValueError(
            f"found no column of transmitters among {listing(header)}; name it with --signs"
        )
    for end in ("inputs", "outputs"):
        if given := getattr(arguments, end):
            pathway[end] = np.flatnonzero(pick_units(end, given, network.labels, network.neurons))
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
