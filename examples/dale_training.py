"""Train a sparse rate network under Dale's law to report the sign of a brief cue after a delay."""

import torch
from torch import nn

from torch_dagger import DaggerRNN, RateRNN

torch.manual_seed(0)
signs = torch.tensor([1.0] * 80 + [-1.0] * 20)  # one for each sending unit

network = RateRNN(1, 100, density=0.2, tau=20.0, dt=4.0, activation="relu")
rnn = DaggerRNN(network, beta=2.0, signs=signs)
readout = nn.Linear(100, 1)
start = rnn.recurrent_weights()["weight_hh"].detach()


def trials(count):
    cue = torch.randint(2, (count, 1)).float()
    inputs = 0.3 * torch.randn(30, count, 1)
    inputs[:3] += 2 * cue - 1
    return inputs, cue


def answer(inputs):
    rates, _ = rnn(inputs)
    return readout(rates[-1])


optimiser = torch.optim.Adam([*rnn.parameters(), *readout.parameters()], lr=3e-3)
for _ in range(100):
    inputs, cue = trials(32)
    loss = nn.functional.binary_cross_entropy_with_logits(answer(inputs), cue)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

inputs, cue = trials(500)
accuracy = ((answer(inputs) > 0) == cue).float().mean()
end = rnn.recurrent_weights()["weight_hh"]
print(f"accuracy: {accuracy:.2f}")
print(f"weights against Dale's law: {(end * signs < 0).sum()}")
print(f"new edges: {end[start == 0].count_nonzero()}")
