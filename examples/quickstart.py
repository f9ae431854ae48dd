"""Tell six noisy calls apart with an LSTM that starts from an example, against a tuned rival."""

import numpy as np
import torch
from torch import nn

from torch_dagger.init import dagger_module_
from torch_dagger_tasks.comparison import compare
from torch_dagger_tasks.data import SeriesTask
from torch_dagger_tasks.models import SequenceLearner

UNITS, STEPS = 48, 60
# Each call sweeps from one pitch to another, in radians per step.
CALLS = np.array([(0.3, 0.3), (0.3, 0.9), (0.9, 0.3), (0.9, 0.9), (0.9, 1.5), (1.5, 0.9)])


def recordings(count):
    """One call in each recording, at a random time and loudness, in noise."""
    random = np.random.default_rng(0)
    kinds = random.integers(len(CALLS), size=count)
    sounds = 0.4 * random.normal(size=(count, STEPS))
    for sound, kind in zip(sounds, kinds, strict=True):
        phase = np.linspace(*CALLS[kind], 30).cumsum() + random.uniform(0, 2 * np.pi)
        onset = random.integers(STEPS - 30)
        sound[onset : onset + 30] += random.uniform(0.7, 1.3) * np.sin(phase)
    return sounds, kinds


def ours(task):
    lstm = nn.LSTM(task.input_size, UNITS, batch_first=True)
    dagger_module_(lstm, example=task.example())  # Nothing else of ours is needed.
    return SequenceLearner(lstm, nn.Linear(UNITS, task.output_size), task.objective)


def main(steps=150, seeds=3):
    torch.set_num_threads(1)  # More threads only slow a network this small.
    chrono = {"cell": "lstm", "init": "chrono", "hidden_size": UNITS}
    table = compare(
        {"LSTM from an example": ours, "chrono, inputs tuned": chrono, "chrono": chrono},
        SeriesTask(*recordings(3000)),
        rates=[0.03, 0.003, 0.01, 0.1],
        tune={"chrono, inputs tuned": {"input_scale": [5, 0.9, 20]}},
        steps=steps,
        seeds=seeds,
    )
    table.plot().savefig("quickstart.png")
    return table


if __name__ == "__main__":
    print(main())
    print("The learning curves are in quickstart.png.")
