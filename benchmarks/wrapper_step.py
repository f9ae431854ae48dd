"""The cost of a training step with a pattern held, as a ratio to the bare module's.

A step is a forward pass, a backward pass and an Adam update, at hidden size 256, length 100 and
batch 32. The bare module is the wrapper's export, so that both start from the same weights. The two
take turns, and the figure is the median of the ratios.
"""

import argparse
import copy
import statistics
import time
from collections.abc import Callable

import torch
from torch import Tensor, nn

from torch_dagger import DaggerRNN, RateRNN, constrain_

INPUT, HIDDEN, LENGTH, BATCH = 32, 256, 100, 32


class Loop(nn.Module):
    """Runs a cell over a sequence."""

    def __init__(self, cell: nn.Module) -> None:
        super().__init__()
        self.cell = cell

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        states = [self.cell(x[0])]
        for step in x[1:]:
            states.append(self.cell(step, states[-1]))
        return torch.stack(states), states[-1]


def pairs() -> dict[str, tuple[nn.Module, nn.Module]]:
    """The bare and the wrapped model of each row."""
    mask = torch.rand(HIDDEN, HIDDEN) < 0.2
    modules = {
        "nn.RNN": nn.RNN(INPUT, HIDDEN),
        "nn.GRU": nn.GRU(INPUT, HIDDEN),
        "nn.LSTM": nn.LSTM(INPUT, HIDDEN),
        "RateRNN": RateRNN(INPUT, HIDDEN),
        "nn.GRUCell, loop inside the wrapper": Loop(nn.GRUCell(INPUT, HIDDEN)),
    }
    wrapped = {name: DaggerRNN(module, mask=mask) for name, module in modules.items()}
    rows = {name: (rnn.export(), rnn) for name, rnn in wrapped.items()}
    for name, project in [("", True), (", project=False", False)]:
        cell = DaggerRNN(nn.GRUCell(INPUT, HIDDEN), mask=mask, project=project)
        rows[f"nn.GRUCell, loop outside the wrapper{name}"] = (Loop(cell.export()), Loop(cell))
    bare = DaggerRNN(nn.GRUCell(INPUT, HIDDEN), mask=mask).export()
    rows["nn.GRUCell, constrain_"] = Loop(bare), Loop(constrain_(copy.deepcopy(bare)))
    return rows


def timed_step(model: nn.Module, x: Tensor) -> Callable[[], float]:
    optimiser = torch.optim.Adam(model.parameters(), 1e-4)

    def step() -> float:
        start = time.perf_counter()
        optimiser.zero_grad()
        model(x)[0].square().mean().backward()
        optimiser.step()
        return time.perf_counter() - start

    return step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=25)
    repeats = parser.parse_args().repeats
    torch.manual_seed(0)
    x = torch.randn(LENGTH, BATCH, INPUT)
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads\n")
    print("| module | bare, ms | wrapped / bare |\n|---|---|---|")
    for name, models in pairs().items():
        bare, wrapped = (timed_step(model, x) for model in models)
        times = [(bare(), wrapped()) for _ in range(repeats + 2)][2:]
        milliseconds = 1e3 * statistics.median(first for first, _ in times)
        ratio = statistics.median(second / first for first, second in times)
        print(f"| {name} | {milliseconds:.0f} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
