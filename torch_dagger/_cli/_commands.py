"""What ``reweight`` and ``inspect`` do. Each returns its summary as plain data."""

import math
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._algorithm.order import backward_fraction, find_order
from .._algorithm.pipeline import dagger, rescale_only
from .._algorithm.rescale import DiagonalError
from .._matrix.convert import to_edges
from .._matrix.dynamics import Dynamics, get_dynamics
from .._matrix.edges import Edges
from .._spectral import spectral_bound
from .._spectral.peak import peak_gain
from ..io import Network, read_network, write_network
from ..io._write import check_output, check_path, labels_beside
from ._arguments import METHOD, READING, as_flags

Summary = dict[str, Any]
Report = Callable[[str], None]

SUMMARY_VERSION = 1


def inspect(arguments: Namespace, progress: Report) -> Summary:
    network, edges, dynamics = _load(arguments, progress)
    progress("ordering units")
    order = find_order(edges, arguments.ordering)
    return _describe(network, edges, dynamics, order, arguments, progress)


def reweight(arguments: Namespace, progress: Report) -> Summary:
    output = Path(arguments.output).expanduser()
    check_path(output)
    _check_not_an_input(output, arguments)
    network, edges, dynamics = _load(arguments, progress)
    layout = check_output(network, output, arguments.output_layout)
    beside = labels_beside(network, output)
    if beside:
        _check_not_an_input(beside, arguments)
    options = {name: value for name in METHOD if (value := getattr(arguments, name)) is not None}
    try:
        result = dagger(
            network.matrix,
            dynamics=dynamics.name,
            margin=arguments.margin,
            ordering=arguments.ordering,
            generator=arguments.seed,
            progress=progress,
            **options,
        )
    except DiagonalError as error:
        raise ValueError(_explain_diagonal(error, edges, dynamics)) from error

    summary = _describe(network, edges, dynamics, result.order, arguments, progress)
    if summary["self_loops"] and dynamics.name != "continuous":
        summary["notes"].append("self-loops are not rescaled; --drop-self-loops leaves them out")
    after = to_edges(result.matrix)
    summary["after"] = _measure(after, dynamics, "the result", arguments, progress)
    summary["after"]["backward_fraction"] = backward_fraction(after, result.order)
    progress("writing")
    write_network(replace(network, matrix=result.matrix), output, layout=layout)
    summary["output"] = {
        "path": str(output),
        "layout": layout,
        "rows": network.rows if layout == "matrix" else None,
        "labels": str(beside) if beside else None,
    }
    return summary | {n: getattr(result, n) for n in ("beta", "budget", "w2", "scale")}


def _check_not_an_input(output: Path, arguments: Namespace) -> None:
    for name in filter(None, (arguments.input, arguments.labels, arguments.neurons)):
        if output.exists() and output.samefile(Path(name).expanduser()):
            raise ValueError(f"writing {output} would replace an input; choose another name")


def _load(arguments: Namespace, progress: Report) -> tuple[Network, Edges, Dynamics]:
    get_dynamics(arguments.dynamics or "leaky").target(arguments.margin)
    progress("reading")
    where: dict[str, list[str]] = {}
    for column, value in arguments.where:
        where.setdefault(column, []).append(value)
    network = read_network(
        arguments.input,
        where=where,
        transmitter_signs=dict(arguments.transmitter_sign),
        **{name: getattr(arguments, name) for name in READING},
    )
    edges = to_edges(network.matrix)
    # A diagonal that is negative throughout is a leak already, as in the paper's matrices.
    usual = "continuous" if (edges.diagonal < 0).all() else "leaky"
    return network, edges, get_dynamics(arguments.dynamics or usual)


def _describe(
    network: Network,
    edges: Edges,
    dynamics: Dynamics,
    order: np.ndarray,
    arguments: Namespace,
    progress: Report,
) -> Summary:
    backward = {"backward_fraction": backward_fraction(edges, order)}
    summary: Summary = {
        "version": SUMMARY_VERSION,
        "input": {
            "path": arguments.input,
            "layout": network.layout,
            "rows": network.rows if network.layout == "matrix" else None,
        },
        "units": edges.n,
        "edges": network.matrix.nnz,
        "negative_edges": int(np.count_nonzero(network.matrix.data < 0)),
        "self_loops": int(np.count_nonzero(edges.diagonal)),
        "unknown_signs": network.unknown_signs,
        "dynamics": dynamics.name,
        "before": _measure(edges, dynamics, "the input", arguments, progress) | backward,
        "rescaled": None,
        "notes": [as_flags(note) for note in network.notes],
        "warnings": [],
    }
    # Raw counts are unstable, so the fair "before" is the input scaled to the same margin.
    progress("rescaling the input")
    try:
        with warnings.catch_warnings(record=True) as no_scale:
            warnings.simplefilter("always", UserWarning)
            scaled = rescale_only(network.matrix, dynamics=dynamics.name, margin=arguments.margin)
    except DiagonalError as error:
        summary["warnings"].append(_explain_diagonal(error, edges, dynamics))
    except RuntimeError as error:
        summary["warnings"].append(f"the input could not be rescaled: {error}")
    else:
        if math.isclose(scaled.scale, 1, rel_tol=1e-9):
            # Either it is at the margin already, or no scale would bring it there.
            summary["rescaled"] = None if no_scale else summary["before"] | {"scale": 1.0}
        else:
            name = "the rescaled input"
            measures = _measure(to_edges(scaled.matrix), dynamics, name, arguments, progress)
            summary["rescaled"] = measures | backward | {"scale": scaled.scale}
    return summary


def _measure(
    edges: Edges, dynamics: Dynamics, name: str, arguments: Namespace, progress: Report
) -> Summary:
    """The margin and the peak gain. Failing to measure them must not cost the user the result."""
    measures: Summary = {"margin": None, "gain": None}
    progress(f"measuring the margin of {name}")
    try:
        measures["margin"] = dynamics.boundary - spectral_bound(edges, dynamics.discrete)
        if measures["margin"] > 0 and not arguments.skip_gain:
            progress(f"measuring the gain of {name}")
            measures["gain"] = peak_gain(edges.to_sparse(), dynamics=dynamics.name).gain
    except (RuntimeError, ValueError, OverflowError) as error:
        warnings.warn(f"{name} could not be measured: {error}", stacklevel=1)
    return measures


def _explain_diagonal(error: DiagonalError, edges: Edges, dynamics: Dynamics) -> str:
    loops = edges.diagonal[edges.diagonal != 0]
    if dynamics.name == "continuous" and edges.diagonal.max() >= 0:
        return (
            "--dynamics continuous needs a negative diagonal, the units' leak; "
            "for a connectome leave the flag out, and a leak is added"
        )
    if dynamics.name == "continuous" or not loops.size:
        return str(error)
    largest = np.abs(loops).max() if dynamics.discrete else loops.max()
    return (
        f"self-loops rule out the margin ({loops.size:,} of them, up to {largest:g}), "
        "as DAGGER never changes them; pass --drop-self-loops"
    )
