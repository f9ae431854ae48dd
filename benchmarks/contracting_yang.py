"""What contracting=True costs in accuracy on Yang's twenty tasks. It needs the neurogym extra.

Usage: python benchmarks/contracting_yang.py RESULTS.json

Each network tries the same learning rates on a seed of its own, and is trained again at the best on
three others. Finished runs are kept in RESULTS.json, so the command resumes.
"""

import json
import sys
from itertools import chain, islice, repeat
from pathlib import Path

import torch
from torch import nn

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger_tasks.data import YangTasks

UNITS, UPDATES, BATCH = 128, 1200, 64
LEARNING_RATES, TUNING_SEED, SEEDS = (0.003, 0.01, 0.03), 100, (0, 1, 2)
SIGNS = [1] * (4 * UNITS // 5) + [-1] * (UNITS - 4 * UNITS // 5)


def train(task, contracting, learning_rate, seed):
    """The accuracy at the last step of each trial, on the validation and the test trials."""
    torch.manual_seed(seed)
    rnn = RateRNN(task.input_size, UNITS, density=0.2, dt=0.5, activation="relu", batch_first=True)
    rnn = DaggerRNN(rnn, signs=SIGNS, balance=True, contracting=contracting)
    readout = nn.Linear(UNITS, task.output_size)
    parameters = [*rnn.parameters(), *readout.parameters()]
    optimiser = torch.optim.Adam(parameters, learning_rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, UPDATES)
    for inputs, targets, *_ in islice(
        chain.from_iterable(repeat(task.train_dataloader())), UPDATES
    ):
        optimiser.zero_grad()
        nn.functional.cross_entropy(readout(rnn(inputs)[0]).mT, targets).backward()
        nn.utils.clip_grad_norm_(parameters, 1.0)
        optimiser.step()
        schedule.step()

    @torch.no_grad()
    def accuracy(loader):
        correct = []
        for inputs, targets, *_ in loader:
            last = (targets >= 0).sum(1, keepdim=True) - 1
            correct.append((readout(rnn(inputs)[0]).argmax(-1) == targets).gather(1, last))
        return round(torch.cat(correct).double().mean().item(), 3)

    return {"validation": accuracy(task.val_dataloader()), "test": accuracy(task.test_dataloader())}


def main(path):
    task = YangTasks(batch_size=BATCH)
    results = json.loads(path.read_text()) if path.exists() else {}

    def run(*settings):
        if (key := str(settings)) not in results:
            results[key] = train(task, *settings)
            path.with_suffix(".part").write_text(json.dumps(results))
            path.with_suffix(".part").replace(path)
        return results[key]

    for contracting in False, True:
        tuning = {
            rate: run(contracting, rate, TUNING_SEED)["validation"] for rate in LEARNING_RATES
        }
        best = max(tuning, key=tuning.get)
        accuracies = [run(contracting, best, seed)["test"] for seed in SEEDS]
        print(f"contracting={contracting}: tuning {tuning}, test {accuracies}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
