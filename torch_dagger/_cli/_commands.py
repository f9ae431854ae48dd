"""What ``reweight`` and ``inspect`` do. Each returns its summary as plain data."""

from argparse import Namespace
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from .._algorithm.order import backward_fraction, find_order
from .._algorithm.pipeline import dagger
from .._algorithm.rescale import DiagonalError
from .._matrix.convert import to_edges
from .._matrix.dynamics import get_dynamics
from .._matrix.edges import Edges
from .._matrix.threads import threads_for
from ..io import Network, read_network, write_network
from ..io._write import check_output, check_path, labels_beside
from ._arguments import METHOD, READING, SIGNS, STRENGTH, keywords
from ._background import Report
from ._measures import Meter
from ._pathway import describe_pathway, pick_pathway
from ._summary import Summary, describe_fall

SUMMARY_VERSION = 1


def inspect(arguments: Namespace, progress: Report) -> Summary:
    _, edges, meter, summary = _load(arguments, progress)
    with threads_for(edges.dense_units):
        of_input = meter.start_on_input(edges)
        progress("ordering units")
        order = find_order(edges, arguments.ordering)
        return summary | _with_backward_fraction(of_input(progress), edges, order)


def reweight(arguments: Namespace, progress: Report) -> Summary:
    output = Path(arguments.output).expanduser()
    check_path(output)
    _check_not_an_input(output, arguments)
    network, edges, meter, summary = _load(arguments, progress)
    layout = check_output(network, output, arguments.output_layout)
    if beside := labels_beside(network, output):
        _check_not_an_input(beside, arguments)
    if (pathway := summary["pathway"]) and len(pathway["unreached"]) == pathway["outputs"]:
        raise ValueError(
            "no path leads from the inputs to any output; choose other units, "
            "or check that the senders and receivers are the right way round"
        )
    start_once = cache(lambda: meter.start_on_input(edges))

    def report(stage: str) -> None:
        progress(stage)
        if stage != "ordering units":  # whose Python loop would fight a thread for the interpreter
            start_once()

    names = (*keywords(STRENGTH | METHOD), "margin", "ordering")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    options |= {"generator": options.pop("seed"), "dynamics": meter.dynamics.name, **meter.pathway}
    with threads_for(edges.dense_units):
        try:
            result = dagger(network.matrix, progress=report, **options)
        except DiagonalError as error:
            raise ValueError(meter.explain(error, edges)) from error
        after = to_edges(result.matrix)
        margin = None if result.scale == 1 else arguments.margin  # 1 where none reaches the margin
        measures = {"after": meter.measure(after, "the result", margin)}
        summary |= _with_backward_fraction(start_once()(progress), edges, result.order)
        summary |= _with_backward_fraction(measures, after, result.order)
    progress("writing")
    write_network(replace(network, matrix=result.matrix), output, layout=layout)
    summary["output"] = _file(output, layout, network) | {"labels": beside and str(beside)}
    summary |= {name: getattr(result, name) for name in ("beta", "budget", "w2", "scale")}
    summary["findings"] = describe_fall(summary)
    if summary["self_loops"] and meter.dynamics.name != "continuous":
        summary["notes"].append("self-loops are not rescaled; --drop-self-loops leaves them out")
    if _is_symmetric(edges) and not _is_symmetric(after):
        summary["findings"].append(
            "the input is symmetric and the result is asymmetric: a symmetric network cannot "
            "amplify, so DAGGER weights the two directions of a pair differently"
        )
    return summary


def _load(arguments: Namespace, progress: Report) -> tuple[Network, Edges, Meter, Summary]:
    get_dynamics(arguments.dynamics or "leaky").target(arguments.margin)
    progress("reading")
    options = {name: getattr(arguments, name) for name in keywords(READING | SIGNS)}
    options |= {"where": {}, "transmitter_signs": dict(options.pop("transmitter_sign"))}
    for column, value in arguments.where:
        options["where"].setdefault(column, []).append(value)
    network = read_network(arguments.input, **options)
    edges = to_edges(network.matrix)
    # A diagonal that is negative throughout is a leak already, as in the paper's matrices.
    dynamics = arguments.dynamics or ("continuous" if (edges.diagonal < 0).all() else "leaky")
    meter = Meter(get_dynamics(dynamics), pick_pathway(arguments, network), arguments, progress)
    summary = {
        "version": SUMMARY_VERSION,
        "input": _file(arguments.input, network.layout, network),
        "units": edges.n,
        "edges": network.matrix.nnz,
        "negative_edges": int(np.count_nonzero(network.matrix.data < 0)),
        "self_loops": int(np.count_nonzero(edges.diagonal)),
        "unknown_signs": network.unknown_signs,
        "dynamics": dynamics,
        "pathway": describe_pathway(meter.pathway, edges, network.labels),
        "notes": list(network.notes),
        "findings": [],
    }
    return network, edges, meter, summary


def _file(path: str | Path, layout: str, network: Network) -> Summary:
    rows = network.rows if layout == "matrix" else None
    return {"path": str(path), "layout": layout, "rows": rows}


def _with_backward_fraction(states: Summary, edges: Edges, order: np.ndarray) -> Summary:
    backward = {"backward_fraction": backward_fraction(edges, order)}
    return {name: measures and measures | backward for name, measures in states.items()}


def _check_not_an_input(output: Path, arguments: Namespace) -> None:
    for name in filter(None, (arguments.input, arguments.labels, arguments.neurons)):
        path = Path(name).expanduser()
        if output.exists() and path.exists() and output.samefile(path):
            raise ValueError(f"writing {output} would replace an input; choose another name")


def _is_symmetric(edges: Edges) -> bool:
    if not edges.weights.size or edges.senders.sum() != edges.receivers.sum():
        return False
    matrix = edges.adjacency()
    return bool(abs(matrix - matrix.T).max() <= 1e-6 * np.abs(edges.weights).max())
