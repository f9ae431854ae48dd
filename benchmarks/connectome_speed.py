"""DAGGER on the FlyWire hemisphere, against igraph's ordering alone and on ten times the network.

Usage: python benchmarks/connectome_speed.py DATA_FOLDER
"""

import sys
from pathlib import Path

import igraph
import numpy as np
from measure import measure, show
from scipy import sparse

from torch_dagger import dagger
from torch_dagger.diagnostics import peak_gain
from torch_dagger.io import read_network


def flywire(folder):
    return read_network(
        folder / "right_synaptic_matrix.npz",
        labels=folder / "right_root_id_to_index.csv",
        neurons=folder / "neurons.csv.gz",
        unknown="keep",
        drop_self_loops=True,
    ).matrix


def tenfold(folder):
    """Ten copies of each neuron, with each edge's ten copies crossing between them at random.

    Degrees, synapse counts and signs stay those of the fly, and the copies form one network.
    """
    fly = flywire(folder).tocoo()
    n, copies = fly.shape[0], np.arange(10, dtype=np.int32)[:, None]
    partners = np.random.default_rng(0).permuted(np.tile(copies, fly.nnz), axis=0)
    rows, columns = (fly.row + n * copies).ravel(), (fly.col + n * partners).ravel()
    return sparse.csr_array((np.tile(fly.data, 10), (rows, columns)), shape=(10 * n, 10 * n))


def run_dagger(load, folder, score="forwardness", frequencies=None):
    matrix = load(folder)
    return lambda: dagger(matrix, 2.0, dynamics="leaky", score=score, frequencies=frequencies)


def run_igraph(folder):
    fly = flywire(folder).tocoo()
    graph = igraph.Graph(fly.shape[0], np.column_stack([fly.col, fly.row]), directed=True)
    weights = np.abs(fly.data).tolist()
    return lambda: graph.feedback_arc_set(weights=weights, method="eades")


def run_peak_gain(folder):
    matrix = run_dagger(flywire, folder)().matrix
    return lambda: peak_gain(matrix, dynamics="leaky")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    ordering = show("FlyWire, igraph's ordering alone", measure(run_igraph, folder))
    fly = measure(run_dagger, flywire, folder, repeats=3)
    print(f"dagger takes {show('FlyWire, dagger', fly) / ordering:.2f} of igraph's time")
    show("FlyWire, dagger with score='chain'", measure(run_dagger, flywire, folder, "chain"))
    paired = measure(run_dagger, flywire, folder, "forwardness", (2, 12), repeats=3)
    print(f"{show('FlyWire, dagger with frequencies', paired) / fly[0]:.1f} times dagger's time")
    show("FlyWire, peak_gain of the result", measure(run_peak_gain, folder))
    large = measure(run_dagger, tenfold, folder)
    show("ten times FlyWire, dagger", large)
    print(f"{large[0] / fly[0]:.1f} times the time, {large[1] / fly[1]:.1f} times the memory")
