"""Train a small connectome to remember a cue, then silence each neuron to see which ones matter.

    python examples/lesion_screen.py [PICTURE.png]

The connectome is made up, so that the answer can be checked: the cue has to pass through two relay
neurons, and the bystanders listen without talking back. For a real one, take the matrix and the
cell types from read_network, as larva_digits.py does.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import torch

from torch_dagger import SparseRateRNN

rng = np.random.default_rng(0)
torch.manual_seed(0)

# A connectome: synapse counts, in which counts[i, j] is the edge from j to i.
sizes = {"sensory": 10, "relay": 2, "loop": 24, "inhibitory": 8, "motor": 6, "bystander": 12}
targets = {
    "sensory": ["relay", "bystander"],
    "relay": ["loop"],
    "loop": ["loop", "inhibitory", "motor", "bystander"],
    "inhibitory": ["loop"],
}
types = np.repeat(list(sizes), list(sizes.values()))
allowed = np.array([[to in targets.get(sender, []) for sender in types] for to in types])
counts = allowed * (rng.random(allowed.shape) < 0.6) * rng.geometric(0.2, allowed.shape)
np.fill_diagonal(counts, 0)
counts[:, types == "inhibitory"] *= -1

# Train its synapses, so that the motor neurons hold the sign of a brief cue.
ends = {"inputs": types == "sensory", "outputs": types == "motor"}
rnn = SparseRateRNN(counts, 1, normalize_rows=True, dt=0.25, **ends)
rnn.bias.requires_grad_(False)  # Then the two signs are mirror images, and one trial shows both.
cue = torch.zeros(60, 1, 1)
cue[:8] = 1


def error(rates):
    """For each batch entry, how far the motor neurons end from their target of 0.7."""
    return (rates[-20:].mean(-1) - 0.7).abs().mean(0)


optimiser = torch.optim.Adam(rnn.parameters(), lr=0.03)
for _ in range(80):
    optimiser.zero_grad()
    error(rnn(cue)[0]).square().sum().backward()
    optimiser.step()

# A screen is one call: row k of the mask says which neurons are silent in batch entry k.
each_neuron = np.eye(len(types), dtype=bool)
each_type = np.array([types == name for name in sizes])
with torch.no_grad():
    intact, _ = rnn(cue)
    without_neuron, _ = rnn(cue.expand(-1, len(each_neuron), -1), silence=each_neuron)
    without_type, _ = rnn(cue.expand(-1, len(each_type), -1), silence=each_type)

# A lesion's effect is the largest change that it makes to the mean motor rate.
effects = (without_neuron - intact).mean(-1).abs().amax(0).numpy()
print(f"error of the intact network: {error(intact).item():.2f}")
for name, rate in zip(sizes, without_type[-1].mean(-1), strict=True):
    print(f"last motor rate without the {name} neurons: {rate:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
time = rnn.dt * np.arange(1, len(cue) + 1)
left.axvspan(0, 8 * rnn.dt, color="0.92", label="cue")
for k, name in enumerate(sizes):
    left.plot(time, without_neuron[:, types == name].mean(-1), color=f"C{k}", linewidth=0.8)
    right.bar(np.flatnonzero(types == name), effects[types == name], color=f"C{k}", label=name)
left.plot(time, intact[:, 0].mean(-1), "k", linewidth=2, label="intact")
left.set(title="With one neuron silenced", xlabel="time constants", ylabel="mean motor rate")
right.set(title="The effect of each lesion", xlabel="neuron", ylabel="largest change in that rate")
figure.legend(loc="outside right center", frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "lesion_screen.png", dpi=130)
