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
from .._matrix.labels import strongest
from .._matrix.threads import threads_for
from .._spectral.shares import TIE_NOTE, EdgeShares
from .._support import warn_caller
from ..io import Network, write_network
from ..io._write import check_output, check_path, is_turned_unasked, labels_beside
from ._arguments import METHOD, STRENGTH, keywords
from ._background import Report
from ._measures import Meter, States, rank_correlation
from ._pathway import describe_pathway
from ._reading import read_from_flags
from ._summary import Summary, describe_fall
from ._tables import check_tables, table_paths, writing_tables

SUMMARY_VERSION = 1


def inspect(arguments: Namespace, progress: Report) -> Summary:
    _check_outputs(arguments)
    network, edges, meter, summary = _load(arguments, progress)
    with threads_for(edges.dense_units):
        of_input = meter.start_on_input(edges)
        progress("ordering units")
        order = find_order(edges, arguments.ordering)
        states = of_input(progress)
        summary |= _figures(states, edges, order)
        # Synapse counts are unstable as they are, and have a gain only once they are rescaled.
        stable = [name for name, state in states.items() if state and state.peak]
        shares = _explain_gain(summary, meter, states, stable[0], network) if stable else None
    with writing_tables(arguments, network.labels, {"": edges}, shares):
        return summary


def reweight(arguments: Namespace, progress: Report) -> Summary:
    output = Path(arguments.output).expanduser()
    check_path(output)
    _check_outputs(arguments, output)
    network, edges, meter, summary = _load(arguments, progress)
    network = replace(network, rows=arguments.output_rows or network.rows)
    layout = check_output(network, output, arguments.output_layout)
    if beside := labels_beside(network, output):
        _check_outputs(arguments, output, beside)
    if arguments.output_rows and layout == "edges":
        raise ValueError(
            "--output-rows is for a matrix, and the output would be an edge list; "
            "add --output-layout matrix, or write .npz"
        )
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
        # The scale is 1 where none reaches the margin, and shrinking takes the result inside it.
        margin = None if result.scale == 1 or arguments.contracting else arguments.margin
        of_result: States = {"after": meter.measure(after, "the result", margin)}
        summary |= _figures(start_once()(progress), edges, result.order)
        summary |= _figures(of_result, after, result.order)
        shares = _explain_gain(summary, meter, of_result, "after", network)
    summary |= {name: getattr(result, name) for name in ("beta", "budget", "w2", "scale")}
    summary["contracting"] = arguments.contracting
    summary["rank_correlation"] = rank_correlation(edges, after)
    progress("writing")
    if is_turned_unasked(network, output, layout):
        warn_caller(
            f"{output.name} has the senders in its rows, the transpose of a weight in torch; "
            "pass --output-rows receivers for such a weight, or senders to accept this"
        )
        network = replace(network, rows="senders")
    with writing_tables(arguments, network.labels, {"old_": edges, "new_": after}, shares):
        write_network(replace(network, matrix=result.matrix), output, layout=layout)
    summary["output"] = _file(output, layout, network) | {"labels": beside and str(beside)}
    summary["findings"] += describe_fall(summary)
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
    network, pathway = read_from_flags(arguments)
    check_tables(arguments, edges=network.matrix.nnz, units=len(network.labels))
    edges = to_edges(network.matrix)
    # A diagonal that is negative throughout is a leak already, as in the paper's matrices.
    dynamics = arguments.dynamics or ("continuous" if (edges.diagonal < 0).all() else "leaky")
    meter = Meter(get_dynamics(dynamics), pathway, arguments, progress)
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
        "shares": None,
        "tables": {kind: str(path) for kind, path in table_paths(arguments).items()},
        "notes": list(network.notes),
        "findings": [],
    }
    return network, edges, meter, summary


def _file(path: str | Path, layout: str, network: Network) -> Summary:
    rows = network.rows if layout == "matrix" else None
    return {"path": str(path), "layout": layout, "rows": rows}


def _figures(states: States, edges: Edges, order: np.ndarray) -> Summary:
    backward = {"backward_fraction": backward_fraction(edges, order)}
    return {name: state and state.figures | backward for name, state in states.items()}


def _explain_gain(
    summary: Summary, meter: Meter, states: States, name: str, network: Network
) -> EdgeShares | None:
    """The shares of that state's gain, of which the largest go into the summary."""
    state, labels = states[name], network.labels
    if not (shares := state and meter.shares(state)):
        return None
    edges = shares.edges.to_sparse().tocoo()
    summary["shares"] = {
        "of": name,
        "units": [
            {"unit": labels[unit], "share": float(shares.units[unit])}
            for unit in strongest(shares.units, 5)
        ],
        "edges": [
            {"pre": labels[edges.col[at]], "post": labels[edges.row[at]], "share": edges.data[at]}
            for at in strongest(edges.data, 3)
        ],
    }
    summary["findings"] += [TIE_NOTE] * shares.tied
    return shares


def _check_outputs(arguments: Namespace, *outputs: Path) -> None:
    """No file that is written, of these and the tables, may be an input or be written twice."""
    check_tables(arguments)
    outputs += tuple(table_paths(arguments).values())
    given = filter(None, (arguments.input, arguments.labels, arguments.neurons))
    inputs = [path for name in given if (path := Path(name).expanduser()).exists()]
    for at, output in enumerate(outputs):
        if output.exists() and any(map(output.samefile, inputs)):
            raise ValueError(f"writing {output} would replace an input; choose another name")
        if output.resolve() in map(Path.resolve, outputs[:at]):
            raise ValueError(f"two outputs would be written to {output}; choose another name")


def _is_symmetric(edges: Edges) -> bool:
    if not edges.weights.size or edges.senders.sum() != edges.receivers.sum():
        return False
    matrix = edges.adjacency()
    return bool(abs(matrix - matrix.T).max() <= 1e-6 * np.abs(edges.weights).max())
