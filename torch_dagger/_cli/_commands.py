"""What ``reweight`` and ``inspect`` do. Each returns its summary as plain data."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from .._algorithm.order import backward_fraction, find_order
from .._algorithm.pipeline import Result, dagger
from .._algorithm.rescale import DiagonalError
from .._matrix.convert import to_edges
from .._matrix.dynamics import get_dynamics
from .._matrix.edges import Edges
from .._matrix.threads import threads_for
from ..io import Network, read_network
from ..io._write import check_output, check_path, labels_beside, write_checked
from ._arguments import METHOD, READING
from ._background import Report
from ._findings import describe_fall, describe_symmetry, describe_unreached, unreached_outputs
from ._measures import Meter, Summary
from ._pathway import pick_pathway

SUMMARY_VERSION = 1


def inspect(arguments: Namespace, progress: Report) -> Summary:
    network, edges, meter = _load(arguments, progress)
    with threads_for(edges.dense_units):
        of_input = meter.start_on_input(edges)
        progress("ordering units")
        order = find_order(edges, arguments.ordering)
        return _describe(network, edges, order, meter, *of_input(progress))


def reweight(arguments: Namespace, progress: Report) -> Summary:
    output = Path(arguments.output).expanduser()
    check_path(output)
    _check_not_an_input(output, arguments)
    network, edges, meter = _load(arguments, progress)
    layout = check_output(network, output, arguments.output_layout)
    beside = labels_beside(network, output)
    if beside:
        _check_not_an_input(beside, arguments)
    start_once = cache(lambda: meter.start_on_input(edges))

    def report(stage: str) -> None:
        progress(stage)
        if stage != "ordering units":  # whose Python loop would fight a thread for the interpreter
            start_once()

    with threads_for(edges.dense_units):
        result = _run_dagger(network, edges, meter, report)
        after = to_edges(result.matrix)
        # The scale stays 1 where none reaches the margin.
        measures = meter.measure(
            after, "the result", None if result.scale == 1 else arguments.margin
        )
        summary = _describe(network, edges, result.order, meter, *start_once()(progress))
    if summary["self_loops"] and meter.dynamics.name != "continuous":
        summary["notes"].append("self-loops are not rescaled; --drop-self-loops leaves them out")
    summary["after"] = measures | {"backward_fraction": backward_fraction(after, result.order)}
    progress("writing")
    write_checked(replace(network, matrix=result.matrix), output, layout)
    summary["output"] = {
        "path": str(output),
        "layout": layout,
        "rows": network.rows if layout == "matrix" else None,
        "labels": str(beside) if beside else None,
    }
    summary |= {name: getattr(result, name) for name in ("beta", "budget", "w2", "scale")}
    return summary | {"findings": describe_fall(summary) + describe_symmetry(edges, after)}


def _run_dagger(network: Network, edges: Edges, meter: Meter, progress: Report) -> Result:
    arguments, pathway = meter.arguments, meter.pathway
    unreached = unreached_outputs(edges, pathway, network.labels)
    if pathway.outputs is not None and len(unreached) == len(pathway.outputs):
        raise ValueError(
            "no path leads from the inputs to any output; choose other units, "
            "or check that the senders and receivers are the right way round"
        )
    options = {name: value for name in METHOD if (value := getattr(arguments, name)) is not None}
    try:
        return dagger(
            network.matrix,
            dynamics=meter.dynamics.name,
            margin=arguments.margin,
            inputs=pathway.inputs,
            outputs=pathway.outputs,
            ordering=arguments.ordering,
            generator=arguments.seed,
            progress=progress,
            **options,
        )
    except DiagonalError as error:
        raise ValueError(meter.explain(error, edges)) from error


def _check_not_an_input(output: Path, arguments: Namespace) -> None:
    for name in filter(None, (arguments.input, arguments.labels, arguments.neurons)):
        path = Path(name).expanduser()
        if output.exists() and path.exists() and output.samefile(path):
            raise ValueError(f"writing {output} would replace an input; choose another name")


def _load(arguments: Namespace, progress: Report) -> tuple[Network, Edges, Meter]:
    get_dynamics(arguments.dynamics or "leaky").target(arguments.margin)
    progress("reading")
    where: dict[str, list[str]] = {}
    for column, value in arguments.where:
        where.setdefault(column, []).append(value)
    options = {name: getattr(arguments, name) for name in READING}
    signs = dict(arguments.transmitter_sign)
    network = read_network(arguments.input, where=where, transmitter_signs=signs, **options)
    # The library names these outputs by index; the summary does by label.
    warnings.filterwarnings("ignore", "no path leads from the inputs to .* outputs: units")
    edges = to_edges(network.matrix)
    # A diagonal that is negative throughout is a leak already, as in the paper's matrices.
    usual = "continuous" if (edges.diagonal < 0).all() else "leaky"
    dynamics = get_dynamics(arguments.dynamics or usual)
    pathway = pick_pathway(arguments, network)
    return network, edges, Meter(dynamics, pathway, arguments, progress)


def _describe(
    network: Network,
    edges: Edges,
    order: np.ndarray,
    meter: Meter,
    before: Summary,
    rescaled: Summary | None,
) -> Summary:
    backward = {"backward_fraction": backward_fraction(edges, order)}
    summary: Summary = {
        "version": SUMMARY_VERSION,
        "input": {
            "path": meter.arguments.input,
            "layout": network.layout,
            "rows": network.rows if network.layout == "matrix" else None,
        },
        "units": edges.n,
        "edges": network.matrix.nnz,
        "negative_edges": int(np.count_nonzero(network.matrix.data < 0)),
        "self_loops": int(np.count_nonzero(edges.diagonal)),
        "unknown_signs": network.unknown_signs,
        "dynamics": meter.dynamics.name,
        "pathway": None,
        "before": before | backward,
        "rescaled": rescaled and rescaled | backward,
        "notes": list(network.notes),
        "findings": [],
        "warnings": [],
    }
    if meter.pathway:
        ends = {
            end: edges.n if units is None else len(units)
            for end, units in vars(meter.pathway).items()
        }
        unreached = unreached_outputs(edges, meter.pathway, network.labels)
        summary["pathway"] = ends | {"unreached": unreached}
        if unreached:
            summary["warnings"].append(describe_unreached(unreached, ends["outputs"]))
    return summary
