"""What a user would want to be told about the result, beyond its figures."""

import math
from typing import Any

import numpy as np

from .._matrix.edges import Edges
from .._matrix.pathway import downstream
from ..io._cells import listing
from ._pathway import Pathway


def unreached_outputs(edges: Edges, pathway: Pathway, labels: list[str]) -> list[str]:
    if pathway.inputs is None or pathway.outputs is None:
        return []
    missed = pathway.outputs[~downstream(edges, pathway.inputs)[pathway.outputs]]
    return [labels[unit] for unit in missed]


def describe_unreached(names: list[str], outputs: int) -> str:
    return (
        f"no path leads from the inputs to {len(names):,} of the {outputs:,} outputs: "
        f"{listing(names, 20)}"
    )


def describe_symmetry(before: Edges, after: Edges) -> list[str]:
    if not _is_symmetric(before) or _is_symmetric(after):
        return []
    return [
        "the input is symmetric and the result is asymmetric: a symmetric network cannot amplify, "
        "so DAGGER weights the two directions of a pair differently"
    ]


def _is_symmetric(edges: Edges) -> bool:
    if not edges.weights.size or edges.senders.sum() != edges.receivers.sum():
        return False
    matrix = edges.adjacency()
    return bool(abs(matrix - matrix.T).max() <= 1e-6 * np.abs(edges.weights).max())


def describe_fall(summary: dict[str, Any]) -> list[str]:
    """Against the fair "before"; of the pathway's gain, if there is one."""
    key, name = ("pathway_gain", "pathway gain") if summary["pathway"] else ("gain", "peak gain")
    was, now = (summary["rescaled"] or summary["before"])[key], summary["after"][key]
    if was is None or now is None or not math.isfinite(was) or now > 0.99 * was:
        return []
    baseline = "rescaled only" if summary["rescaled"] else "as read"
    aim = (
        f", or --gain {float(f'{1.5 * was:.2g}'):g} in its place, to search for one"
        if was > 1
        else ""
    )
    return [
        f"the {name} fell, from {was:.4g} ({baseline}) to {now:.4g}: the input's own placement "
        f"amplifies more. Try a --beta above {summary['beta']:.3g}{aim}"
    ]
