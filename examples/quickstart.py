"""Train an RNN to repeat five symbols after a delay, from our ring and from an orthogonal init."""

import torch
from torch import nn

from torch_dagger import DaggerRNN

UNITS, SYMBOLS, DELAY, UPDATES = 96, 5, 40, 150
torch.set_num_threads(1)  # more threads only slow a network this small
torch.manual_seed(0)
mask = (torch.rand(UNITS, UNITS) < 0.2).fill_diagonal_(False)
signs = [1] * 77 + [-1] * 19  # Dale's law: one sign for each sending unit


def trials(count):
    symbols = torch.randint(8, (SYMBOLS, count))
    inputs = torch.zeros(SYMBOLS + DELAY + SYMBOLS, count, 8)
    inputs[:SYMBOLS] = nn.functional.one_hot(symbols, 8)
    return inputs, symbols


def accuracy_after_training(rnn):
    readout = nn.Linear(UNITS, 8)

    def answers(inputs):
        return readout(rnn(inputs)[0][-SYMBOLS:])

    fast = {"params": [rnn.weight_ih_l0, *readout.parameters()], "lr": 2e-2}
    optimiser = torch.optim.Adam([fast, {"params": [rnn.weight_hh_l0], "lr": 1e-4}])
    for _ in range(UPDATES):
        inputs, symbols = trials(32)
        optimiser.zero_grad()
        nn.functional.cross_entropy(answers(inputs).flatten(0, 1), symbols.flatten()).backward()
        optimiser.step()
    inputs, symbols = trials(500)
    return (answers(inputs).argmax(-1) == symbols).float().mean()


def orthogonal():
    rnn = nn.RNN(8, UNITS, bias=False)
    nn.init.orthogonal_(rnn.weight_hh_l0)
    return rnn


pattern = {"mask": mask, "signs": signs, "balance": True}
networks = {
    "ring, sparse under Dale's law": DaggerRNN(orthogonal(), init="ring", **pattern),
    "orthogonal_, cut to that pattern": DaggerRNN(orthogonal(), initialize=False, **pattern),
    "orthogonal_, unconstrained": orthogonal(),
}
print("Recall accuracy, where chance is 0.125:")
for name, rnn in networks.items():
    print(f"  {name:<34}{accuracy_after_training(rnn):.2f}")
