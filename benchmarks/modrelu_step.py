"""The cost of a training step with modReLU and nnRNN, as a multiple of a tanh nn.RNN's.

A step is the forward pass, a linear readout with cross-entropy, the backward pass and Adam.
"""

import argparse
import statistics
import time
from collections.abc import Callable

import torch
from torch import nn

from torch_dagger_tasks.models import ElmanRNN, NonNormalRNN

INPUTS, CLASSES, TARGET = 10, 9, 1.5
# Units, batch and length: a short copy task, nnRNN's published one, a wide network, pixel MNIST.
SHAPES = [(64, 32, 40), (128, 10, 220), (256, 32, 100), (512, 16, 784)]


def training_step(network: nn.Module, units: int, batch: int, length: int) -> Callable[[], float]:
    """A function that takes one step and returns its duration."""
    readout = nn.Linear(units, CLASSES)
    optimizer = torch.optim.Adam([*network.parameters(), *readout.parameters()], lr=1e-5)
    inputs, targets = torch.randn(batch, length, INPUTS), torch.randint(CLASSES, (batch, length))

    def step() -> float:
        start = time.perf_counter()
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(readout(network(inputs)[0]).transpose(1, 2), targets)
        if isinstance(network, NonNormalRNN):
            loss = loss + network.penalty()
        loss.backward()
        optimizer.step()
        return time.perf_counter() - start

    return step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    torch.manual_seed(0)
    print(f"| units, batch, length | tanh nn.RNN | modReLU | nnRNN | both within {TARGET}× |")
    print("|---|---|---|---|---|")
    for shape in SHAPES:
        units = shape[0]
        networks = [
            nn.RNN(INPUTS, units, batch_first=True),
            ElmanRNN(INPUTS, units),
            NonNormalRNN(INPUTS, units),
        ]
        steps = [training_step(network, *shape) for network in networks]
        # Interleaved, so that a slow spell hits all three. The first round warms up.
        rounds = [[step() for step in steps] for _ in range(arguments.repeats + 1)][1:]
        tanh, modrelu, nnrnn = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"| {', '.join(map(str, shape))} | {1000 * tanh:.1f} ms | {modrelu / tanh:.2f}× "
            f"| {nnrnn / tanh:.2f}× | {'yes' if max(modrelu, nnrnn) <= TARGET * tanh else 'no'} |"
        )


if __name__ == "__main__":
    main()
