"""SparseRateRNN against torch.sparse.mm on the FlyWire hemisphere, and on ten times the network.

Usage: python benchmarks/sparse_training.py DATA_FOLDER [fly | tenfold]

A call is one forward and backward pass with a gradient for every synapse. The peer is the same
model on a CSR tensor that is itself the parameter, which is torch's best, and holds no signs.
The memory is that of the model and the call; the files are read in another process.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import torch
from connectome_speed import flywire, tenfold
from measure import measure, show
from scipy import sparse

from torch_dagger import SparseRateRNN

CHANNELS, ENDS, DT = 16, 1000, 0.2


def prepared(matrix):
    matrix = sparse.diags_array(1 / np.maximum(abs(matrix).sum(axis=1), 1)) @ matrix
    matrix.sort_indices()
    busiest = np.argsort(-np.diff(matrix.indptr))
    return matrix, busiest[ENDS : 2 * ENDS], busiest[:ENDS]


def run_ours(network, steps, batch):
    matrix, inputs, outputs = network
    rnn = SparseRateRNN(matrix, CHANNELS, inputs=inputs, outputs=outputs, dt=DT)
    x = torch.randn(steps, batch, CHANNELS)
    return lambda: rnn(x)[0].square().mean().backward()


def run_peer(network, steps, batch):
    warnings.filterwarnings("ignore", "Sparse")
    matrix, *ends = network
    inputs, outputs = map(torch.from_numpy, ends)
    csr = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype("f")
    weight = torch.sparse_csr_tensor(*map(torch.from_numpy, csr), matrix.shape).requires_grad_()
    weight_ih = torch.randn(ENDS, CHANNELS, requires_grad=True)
    bias = torch.zeros(len(weight), 1, requires_grad=True)
    x = torch.randn(steps, CHANNELS, batch)

    def call():
        weight.grad = None
        state, rates = torch.zeros(len(weight), batch), []
        for step in x:
            current = (torch.sparse.mm(weight, state) + bias).index_add(0, inputs, weight_ih @ step)
            state = state.lerp(current.tanh(), DT)
            rates.append(state.index_select(0, outputs))
        torch.stack(rates).square().mean().backward()

    return call


if __name__ == "__main__":
    folder, parts = Path(sys.argv[1]), sys.argv[2:] or ["fly", "tenfold"]
    fly = prepared(flywire(folder))
    for batch in (32, 8) if "fly" in parts else ():
        peer = measure(run_peer, fly, 20, batch, repeats=3)
        ours = measure(run_ours, fly, 20, batch, repeats=3)
        ratio = show(f"20 steps, batch {batch}, torch.sparse.mm", peer)
        ratio /= show(f"20 steps, batch {batch}, SparseRateRNN", ours)
        print(f"{ratio:.1f} times as fast")
    if "tenfold" in parts:
        large = prepared(tenfold(folder))
        show("ten times FlyWire, 200 steps, batch 8", measure(run_ours, large, 200, 8))
