"""Turn a connectome file into a rate network, and train it without changing its wiring.

    python examples/connectome_rnn.py CONNECTOME [TABLE_OF_TRANSMITTERS]

The network's weights are dense in memory, so this suits up to a few thousand neurons. For a whole
brain see larva_digits.py.
"""

import sys

import torch
from torch import nn

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger.io import read_network

if len(sys.argv) not in (2, 3):
    sys.exit(__doc__)
# To keep chemical synapses only, add where={"type": "chemical"}.
neurons = sys.argv[2] if len(sys.argv) == 3 else None
connectome = read_network(sys.argv[1], neurons=neurons, drop_self_loops=True)
print(connectome, *connectome.notes, sep="\n")

torch.manual_seed(0)
rnn = DaggerRNN(RateRNN.from_matrix(connectome.matrix, 1, tau=20.0, dt=4.0), beta=2.0)
readout = nn.Linear(len(connectome.labels), 1)


def run_trials(count):
    """Report the sign of a brief cue, after a noisy delay."""
    cue = torch.randint(2, (count, 1)).float()
    inputs = 0.2 * torch.randn(20, count, 1)
    inputs[:3] += 2 * cue - 1
    rates, _ = rnn(inputs)
    return readout(rates[-1]), cue


optimiser = torch.optim.Adam([*rnn.parameters(), *readout.parameters()], lr=5e-3)
for _ in range(100):
    loss = nn.functional.binary_cross_entropy_with_logits(*run_trials(32))
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

answer, cue = run_trials(500)
trained = rnn.recurrent_weights()["weight_hh"].detach()
anatomy = torch.from_numpy(connectome.matrix.toarray())
print(f"accuracy: {((answer > 0) == cue).float().mean():.2f}")
print(f"new edges: {trained[anatomy == 0].count_nonzero()}")
print(f"flipped signs: {(trained * anatomy < 0).sum()}")
