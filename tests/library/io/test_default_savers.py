"""Random networks, saved as pandas, NumPy, NetworkX, R and MATLAB save them, come back.

Each saver takes the weights (senders down the side), the names and a path. It returns UNNAMED if
the file does not keep the names.
"""

import os
import re
import zlib

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from torch_dagger.io import read_network

SAVERS = {}
UNNAMED = "unnamed"
TRIALS = int(os.environ.get("TORCH_DAGGER_TRIALS", 3))


def saver(name, suffix=".csv", *, numbers_only=False):
    def register(save):
        SAVERS[name] = save, suffix, numbers_only
        return save

    return register


def square(weights, names):
    return pd.DataFrame(weights, names, names)


def listed(weights, names, columns=None):
    rows = [(names[a], names[b], weights[a, b]) for a, b in np.argwhere(weights)]
    order = np.random.default_rng(len(rows)).permutation(len(rows)) if len(rows) % 2 else None
    return pd.DataFrame(rows if order is None else [rows[at] for at in order], columns=columns)


def named_edges(weights, names):
    return listed(weights, names, ["pre", "post", "weight"])


def pivot(weights, names, **options):
    options = {"index": "pre", "columns": "post", "values": "weight"} | options
    return named_edges(weights, names).pivot_table(**options)


def without_diagonal(weights, names):
    return square(
        np.where(np.eye(len(names)) * (not weights.diagonal().any()), np.nan, weights), names
    )


def as_text(frame):
    """Arrow takes no column that mixes numbers with the name of the margins."""
    return frame.rename(columns=str, index=str if "All" in frame.columns else None)


def graph(weights, names):
    return nx.from_pandas_adjacency(square(weights, names), nx.DiGraph)


FRAMES = {
    "square": square,
    "square, NaN diagonal": without_diagonal,
    "array": lambda weights, names: pd.DataFrame(weights),
    "named columns": lambda weights, names: pd.DataFrame(weights, columns=names),
    "reset index": lambda weights, names: square(weights, names).reset_index(),
    "edges": named_edges,
    "unnamed edges": listed,
    "edges, other names": lambda weights, names: listed(weights, names, ["u", "v", "weight"]),
    "networkx edges": lambda weights, names: nx.to_pandas_edgelist(graph(weights, names)),
}
INDEXED_FRAMES = {
    "named rows": lambda weights, names: pd.DataFrame(weights, index=names),
    "pivot": pivot,
    "pivot by receiver": lambda weights, names: pivot(weights, names, index="post", columns="pre"),
    "pivot of a list": lambda weights, names: pivot(weights, names, values=["weight"]),
    "pivot with means": lambda weights, names: pivot(weights, names, margins=True),
    "pivot with sums": lambda w, n: pivot(w, n, margins=True, aggfunc="sum", fill_value=0),
    "stacked": lambda weights, names: square(weights, names).stack().to_frame(),
    "grouped": lambda weights, names: named_edges(weights, names).groupby(["pre", "post"]).sum(),
}
WRITERS = {
    "to_csv": (".csv", lambda frame, path: frame.to_csv(path)),
    "to_csv with tabs": (".tsv", lambda frame, path: frame.to_csv(path, sep="\t")),
    "to_parquet": (".parquet", lambda frame, path: as_text(frame).to_parquet(path)),
    "to_excel": (".xlsx", lambda frame, path: frame.to_excel(path, merge_cells=False)),
}
BARE_WRITERS = {
    "without index": (".csv", lambda frame, path: frame.to_csv(path, index=False)),
    "to_feather": (".feather", lambda frame, path: as_text(frame).to_feather(path)),
}


def add_pandas(frames, writers):
    for shape, build in frames.items():
        for how, (suffix, write) in writers.items():
            if shape == "pivot of a list" and suffix in (".parquet", ".xlsx"):
                continue

            @saver(f"pandas {shape}, {how}", suffix)
            def _(weights, names, path, build=build, write=write, shape=shape):
                write(build(weights, names), path)
                return UNNAMED if shape == "array" else None


add_pandas(FRAMES | INDEXED_FRAMES, WRITERS)
add_pandas(FRAMES, BARE_WRITERS)
add_pandas(
    {"square": square, "edges": named_edges},
    {"without header": (".csv", lambda frame, path: frame.to_csv(path, header=False))},
)
add_pandas(
    {"array": lambda weights, names: without_diagonal(weights, names), "edges": named_edges},
    {"bare": (".csv", lambda frame, path: frame.to_csv(path, header=False, index=False))},
)


@saver("numpy savetxt", ".txt")
def _(weights, names, path):
    np.savetxt(path, weights)
    return UNNAMED


@saver("numpy savetxt, NaN diagonal")
def _(weights, names, path):
    np.savetxt(path, without_diagonal(weights, names), fmt="%g", delimiter=",")
    return UNNAMED


@saver("numpy savetxt of edges", ".txt", numbers_only=True)
def _(weights, names, path):
    np.savetxt(path, listed(weights, names))


@saver("numpy savetxt of edges, with a header", numbers_only=True)
def _(weights, names, path):
    np.savetxt(path, listed(weights, names), delimiter=",", header="pre,post,weight")


@saver("numpy save", ".npy")
def _(weights, names, path):
    np.save(path, without_diagonal(weights, names).to_numpy())
    return UNNAMED


@saver("numpy savez", ".npz")
def _(weights, names, path):
    np.savez(path, weights, neuron_ids=names)


for write, suffix in (
    (nx.write_edgelist, ".txt"),
    (nx.write_weighted_edgelist, ".txt"),
    (nx.write_graphml, ".graphml"),
    (nx.write_gml, ".gml"),
    (nx.write_pajek, ".net"),
):

    @saver(f"networkx {write.__name__}", suffix)
    def _(weights, names, path, write=write):
        write(graph(weights, names), path)


def write_as_r(frame, path, how):
    """R quotes text but not numbers, and only ``write.csv`` fills the corner."""
    mark = {"write.csv": ",", "write.csv2": ";", "write.table": " "}[how]

    def cell(value):
        if not isinstance(value, float):
            return f'"{value}"' if isinstance(value, str) else str(value)
        text = "NA" if np.isnan(value) else f"{value:.15g}"
        return text.replace(".", ",") if how == "write.csv2" else text

    header = [""] * (how != "write.table") + list(map(str, frame.columns))
    rows = [[str(name), *row] for name, *row in frame.itertuples()]
    path.write_text("".join(mark.join(map(cell, row)) + "\n" for row in [header, *rows]))


def as_r(frame, columns=None):
    """With R's own names for the rows, and for the columns unless they are given."""
    columns = columns or [f"V{number + 1}" for number in range(frame.shape[1])]
    return frame.set_axis(range(1, len(frame) + 1)).set_axis(columns, axis=1)


def make_names(name):
    return re.sub(r"^(?=\d)", "X", re.sub(r"\W", ".", str(name)))


R_FRAMES = {
    "matrix": lambda weights, names: as_r(square(weights, names)),
    "named matrix": square,
    "NA diagonal": without_diagonal,
    "named columns": lambda weights, names: as_r(square(weights, names), names),
    "after read.csv": lambda weights, names: square(weights, names).rename(columns=make_names),
    "edges": lambda weights, names: as_r(listed(weights, names), ["from", "to", "weight"]),
    "unnamed edges": lambda weights, names: as_r(listed(weights, names)),
}
for shape, build in R_FRAMES.items():
    for how in ("write.csv", "write.csv2", "write.table"):

        @saver(f"R {shape}, {how}")
        def _(weights, names, path, build=build, how=how, shape=shape):
            write_as_r(build(weights, names), path, how)
            return UNNAMED if shape == "matrix" else None


@saver("MATLAB writematrix")
def _(weights, names, path):
    np.savetxt(path, weights, fmt="%.15g", delimiter=",")
    return UNNAMED


@saver("MATLAB save -ascii", ".txt")
def _(weights, names, path):
    np.savetxt(path, weights, fmt="%16.7e", delimiter="")
    return UNNAMED


@saver("MATLAB writetable")
def _(weights, names, path):
    square(weights, names).to_csv(path, index_label="Row", float_format="%.15g")


def random_network(rng, numbers_only):
    size = rng.choice([5, 9, 14, 30, 70], p=[0.3, 0.3, 0.25, 0.1, 0.05])
    names = [
        list(range(size)),
        list(range(1, size + 1)),
        rng.choice(5 * size, size, replace=False).tolist(),
        rng.choice(10**8, size, replace=False).tolist(),
        (720575940596125868 + rng.choice(999, size, replace=False)).tolist(),
        [f"{'AVA' if unit % 2 else 'KC-g'}{unit}" for unit in rng.permutation(size)],
        [f"k{chr(97 + unit % 26)}{'x' * (unit // 26)}" for unit in range(size)],
    ][rng.integers(4 if numbers_only else 7)]
    shape = (size, size)
    weights = [rng.integers(1, 9, shape), rng.integers(1, 300, shape), rng.normal(size=shape)]
    weights = weights[rng.integers(3)].round(4)
    keep = rng.random(shape) < (rng.choice([0.2, 0.5, 1]) if size < 30 else 0.04)
    np.fill_diagonal(keep, rng.random(size) < rng.choice([0, 0, 0.3]))
    keep[np.arange(size), np.roll(np.arange(size), 1)] |= rng.random(size) < 0.8
    keep[0, 1] = keep[1, 2] = keep[2, 0] = True
    return weights * keep, names


def is_right(network, weights, names):
    dense = network.matrix.toarray().T
    if names is UNNAMED:
        return np.array_equal(dense, weights)
    names = list(map(str, names))
    found = {(network.labels[a], network.labels[b]): dense[a, b] for a, b in np.argwhere(dense)}
    wanted = {(names[a], names[b]): weights[a, b] for a, b in np.argwhere(weights)}
    return found == wanted and set(network.labels) <= set(names)


def outcomes(path, **options):
    """The network; or else those that the refusal's hints lead to, each followed in turn."""
    try:
        return [read_network(path, **options)]
    except ValueError as error:
        hints = [{k: v} for k, v in re.findall(r'(\w+)="([^"]+)"', str(error)) if k not in options]
        if "sender=..." in str(error) and "sender" not in options:
            hints.append({"sender": "u", "receiver": "v"})
        return [network for hint in hints for network in outcomes(path, **options, **hint)]


@pytest.mark.parametrize("name", SAVERS)
def test_a_saved_network_comes_back_at_once_or_by_a_hint(tmp_path, name):
    save, suffix, numbers_only = SAVERS[name]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    for _ in range(TRIALS // 3 if suffix == ".xlsx" else TRIALS):
        weights, names = random_network(rng, numbers_only)
        if suffix == ".xlsx" and isinstance(names[0], int) and names[0] > 2**53:
            names = list(map(str, names))  # a worksheet would round them
        names = save(weights, names, path := tmp_path / f"network{suffix}") or names
        shown = path.read_bytes()[:400]
        assert any(is_right(network, weights, names) for network in outcomes(path)), shown
