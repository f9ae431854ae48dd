"""Teach an LSTM to repeat ten symbols after a delay, and plot how fast it learns."""

import torch
from matplotlib.figure import Figure
from torch import nn
from torch.nn import functional

from torch_dagger import DaggerRNN, parameter_groups

UNITS, SYMBOLS, LENGTH, UPDATES = 128, 10, 100, 150
torch.set_num_threads(1)  # more threads only slow a network this small
torch.manual_seed(0)


def trials(count):
    """Symbols from 1 to 8, blanks (0) and a cue (9). The target is blanks and then the symbols."""
    symbols = torch.randint(1, 9, (SYMBOLS, count))
    tokens = functional.pad(symbols, (0, 0, 0, LENGTH - SYMBOLS))
    tokens[-SYMBOLS - 1] = 9
    return functional.one_hot(tokens).float(), functional.pad(symbols, (0, 0, LENGTH - SYMBOLS, 0))


def learning_curve(model, optimiser):
    rnn, readout = model
    for _ in range(UPDATES):
        inputs, targets = trials(16)
        outputs = readout(rnn(inputs)[0])
        optimiser.zero_grad()
        functional.cross_entropy(outputs.flatten(0, 1), targets.flatten()).backward()
        optimiser.step()
        yield (outputs.argmax(-1) == targets)[-SYMBOLS:].float().mean().item()


mask = (torch.rand(UNITS, UNITS) < 0.2).fill_diagonal_(False)  # mask[i, j]: the edge from j to i
signs = [1] * 102 + [-1] * 26  # Dale's law: one sign for each sending unit
rnn = DaggerRNN(nn.LSTM(10, UNITS), init="ring", length=LENGTH, mask=mask, signs=signs)
ours = nn.ModuleList([rnn, nn.Linear(UNITS, 9)])
stock = nn.ModuleList([nn.LSTM(10, UNITS), nn.Linear(UNITS, 9)])
runs = {
    "our start, sparse and under Dale's law": (ours, parameter_groups(ours, length=LENGTH)),
    "torch's start, unconstrained": (stock, [{"params": stock.parameters(), "lr": 0.01}]),
}

figure = Figure(figsize=(6, 3), layout="constrained")
axes = figure.add_subplot(xlabel="updates", ylabel="symbols recalled", ylim=(0, 1.03))
axes.set_title(f"nn.LSTM, ten symbols across {LENGTH} steps")
print("Recall over the last ten updates, where chance is 0.125:")
for name, (model, groups) in runs.items():
    curve = list(learning_curve(model, torch.optim.Adam(groups)))
    axes.plot(curve, label=name)
    print(f"  {name:<40}{sum(curve[-10:]) / 10:.2f}")
axes.legend(frameon=False)
figure.savefig("quickstart.png")
print("The learning curves are in quickstart.png.")
