"""Your own cell, on your own arrays, with the DAGGER init, against nnRNN and an orthogonal init."""

import numpy as np
import torch
from torch import nn

from torch_dagger.init import dagger_
from torch_dagger_tasks.comparison import compare
from torch_dagger_tasks.data import SeriesTask
from torch_dagger_tasks.models import SequenceLearner


class LeakyRNN(nn.Module):
    def __init__(self, inputs, units):
        super().__init__()
        self.feed, self.recur = nn.Linear(inputs, units), nn.Linear(units, units, bias=False)

    def forward(self, inputs):
        states = [inputs.new_zeros(len(inputs), self.recur.in_features)]
        for drive in self.feed(inputs).unbind(1):
            states.append(0.5 * states[-1] + 0.5 * torch.tanh(self.recur(states[-1]) + drive))
        return torch.stack(states[1:], dim=1)


def build(task):
    rnn = LeakyRNN(task.input_size, 64)
    dagger_(rnn.recur.weight, beta=2)
    return SequenceLearner(rnn, nn.Linear(64, task.output_size), task.objective)


def main(**options):
    random = np.random.default_rng(0)
    periods = random.choice([5, 6, 8, 11], 600)  # Which period has each noisy sine?
    phases = 2 * np.pi * (np.arange(30) / periods[:, None] + random.random((600, 1)))
    task = SeriesTask(np.sin(phases) + random.normal(size=phases.shape), periods)
    models = {"mine, with DAGGER": build, "nnRNN": "nnrnn", "orthogonal": "orthogonal"}
    return compare(models, task, **options)


if __name__ == "__main__":
    print(main(steps=200))
