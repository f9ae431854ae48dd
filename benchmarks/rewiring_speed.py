"""substrates.rewired against igraph's rewire, on the FlyWire hemisphere.

Usage: python benchmarks/rewiring_speed.py DATA_FOLDER

Each tries ten swaps for every edge. Our time runs from one SciPy matrix to the next, and igraph's
covers its swaps alone. The share of edges left in place shows that they mix equally well.
"""

import sys
import time
from pathlib import Path

import igraph
from connectome_speed import flywire
from measure import seconds

from torch_dagger.substrates import rewired


def left_in_place(matrix, null):
    return (matrix != 0).multiply(null != 0).sum() / matrix.nnz


if __name__ == "__main__":
    fly = flywire(Path(sys.argv[1]))
    graph = igraph.Graph(fly.shape[0], list(zip(*fly.nonzero(), strict=True)), directed=True)
    peer = seconds(graph.rewire, 10 * fly.nnz)
    print(f"igraph: {peer:.1f} s, {left_in_place(fly, graph.get_adjacency_sparse()):.2%} in place")
    start = time.perf_counter()
    null = rewired(fly, seed=0)
    ours = time.perf_counter() - start
    print(f"rewired: {ours:.1f} s, {left_in_place(fly, null):.2%} in place")
    print(f"{ours / peer:.2f} times igraph's time")
