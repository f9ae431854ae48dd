"""Teach a fly larva's whole brain to report a digit, without changing its wiring.

    python examples/larva_digits.py DATA_FOLDER [TRAINED_NETWORK.csv]

The digit is shown to the sensory neurons, and read from the descending ones after a delay, under
noise. docs/results/data.md describes the three files in the folder.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy import sparse

from torch_dagger import SparseRateRNN, dagger
from torch_dagger.io import read_network, write_network

if len(sys.argv) not in (2, 3):
    sys.exit(__doc__)
folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
torch.manual_seed(0)

neurons = folder / "larva_annotations.csv"
larva = read_network(folder / "G_edgelist.txt", neurons=neurons, drop_self_loops=True)
kinds = larva.neurons["celltype"]
ends = {"inputs": kinds == "sensory", "outputs": kinds == "DN-VNC"}
# The files give no transmitters, so a fifth of the neurons become inhibitory at random.
signed = larva.matrix @ sparse.diags_array(np.where(rng.random(len(kinds)) < 0.2, -1.0, 1.0))

# Lay strong paths between the ends.
matrix = dagger(signed, beta=10, dynamics="leaky", score="relay", **ends).matrix

table = np.loadtxt(folder / "mnist_5k.csv.gz", delimiter=",", dtype="float32")
table = torch.from_numpy(rng.permutation(table))
images, digits, training = table[:, :-1], table[:, -1].long(), len(table) * 4 // 5
images = (images - images[:training].mean(0)) / images[:training].std()

# Normalised rows give each neuron a total input of 1, so that none saturates.
rnn = SparseRateRNN(matrix, images.shape[1], normalize_rows=True, dt=0.25, noise=0.1, **ends)
readout = torch.nn.Linear(ends["outputs"].sum(), 10)
others = [rnn.weight_ih, rnn.bias, *readout.parameters()]
optimiser = torch.optim.Adam([{"params": [rnn.log_scale], "lr": 0.1}, {"params": others}], lr=0.01)


def answer(images):
    shown, delay = images.expand(8, -1, -1), images.new_zeros(16, *images.shape)
    rates, _ = rnn(torch.cat([shown, delay]))
    return readout(rates[-1])


for update in range(1, 101):
    batch = torch.randint(training, (64,))
    optimiser.zero_grad()
    torch.nn.functional.cross_entropy(answer(images[batch]), digits[batch]).backward()
    optimiser.step()
    if update % 20 == 0:
        with torch.no_grad():
            correct = answer(images[training:]).argmax(1) == digits[training:]
        print(f"held-out accuracy after {update} updates: {correct.float().mean():.2f}")

trained = rnn.to_matrix()
print(f"changed signs or zeros: {(trained.sign() != signed.sign()).nnz}")
if len(sys.argv) == 3:
    write_network(replace(larva, matrix=trained), sys.argv[2])
