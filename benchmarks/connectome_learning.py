"""How fast a connectome learns to report a digit, from each of several starting weights.

Usage: python benchmarks/connectome_learning.py DATA_FOLDER larva|fly RESULTS.json

Finished runs are kept in RESULTS.json, so the command resumes. The fly takes the rates that were
tuned on the larva, so run the larva first, with the same file.
"""

import csv
import gzip
import json
import sys
import time
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import torch
from scipy import sparse

from torch_dagger import SparseRateRNN, dagger
from torch_dagger._algorithm import rescale_only
from torch_dagger.io import read_network

SHOWN, DELAY, DT, NOISE, BATCH, CRITERION = 8, 16, 0.25, 0.1, 64, 0.8
TRAINING, VALIDATION, TEST = slice(3500), slice(3500, 4000), slice(4000, None)
RATES = list(product((0.005, 0.015), (0.03, 0.1, 0.3)))  # of the input weights, and of the synapses
TUNING_SEED, SEEDS = 100, (0, 1, 2)


def normalised(matrix):
    totals = abs(matrix).sum(axis=1)
    return sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ matrix


def reweighted(matrix, beta, **options):
    return dagger(matrix, beta, dynamics="leaky", **options).matrix


STARTS = {
    "rescaled counts": lambda w, ends: rescale_only(w, dynamics="leaky").matrix,
    "normalised rows": lambda w, ends: normalised(w),
    "the paper, β=2": lambda w, ends: reweighted(w, 2),
    "both ends, β=5": lambda w, ends: reweighted(w, 5, **ends),
    "chain, β=5": lambda w, ends: reweighted(w, 5, score="chain", **ends),
    "relay, β=5": lambda w, ends: reweighted(w, 5, score="relay", **ends),
    "relay, β=10, normalised": lambda w, ends: normalised(reweighted(w, 10, score="relay", **ends)),
}


@cache
def larva_files(folder):
    """The unsigned synapse counts, and the sensory and descending neurons."""
    network = read_network(folder / "G_edgelist.txt", drop_self_loops=True)
    with open(folder / "larva_annotations.csv") as file:
        types = {r[k]: r["celltype"] for r in csv.DictReader(file) for k in ("left_id", "right_id")}
    kinds = np.array([types.get(label, "") for label in network.labels])
    return network.matrix, {"inputs": kinds == "sensory", "outputs": kinds == "DN-VNC"}


def larva(folder, seed):
    """The files give no transmitters, so a fifth of the neurons are made inhibitory at random."""
    counts, ends = larva_files(folder)
    inhibitory = np.random.default_rng(seed).random(counts.shape[0]) < 0.2
    return counts @ sparse.diags_array(np.where(inhibitory, -1.0, 1.0)), ends


def fly(folder, seed):
    """From the lamina, behind the eye, to the gnathal ganglia, with the predicted signs."""
    table = folder / "neurons.csv.gz"
    network = read_network(
        folder / "right_synaptic_matrix.npz",
        labels=folder / "right_root_id_to_index.csv",
        neurons=table,
        unknown="keep",
        drop_self_loops=True,
    )
    with gzip.open(table, "rt") as file:
        groups = {row["root_id"]: row["group"] for row in csv.DictReader(file)}
    kinds = np.array([groups.get(label, "") for label in network.labels])
    return network.matrix, {"inputs": np.isin(kinds, ["LA", "LA.ME"]), "outputs": kinds == "GNG"}


@cache
def digits(folder):
    table = np.loadtxt(folder / "mnist_5k.csv.gz", delimiter=",", dtype="float32")
    table = torch.from_numpy(np.random.default_rng(0).permutation(table))
    pixels = table[:, :-1]
    return (pixels - pixels[TRAINING].mean(0)) / pixels[TRAINING].std(), table[:, -1].long()


def train(folder, animal, start, seed, rates, held_out, checked):
    """The accuracy on ``held_out`` after each number of updates in ``checked``."""
    (matrix, ends), (images, labels) = animal(folder, seed), digits(folder)
    matrix = STARTS[start](matrix, ends)
    torch.manual_seed(seed)
    rnn = SparseRateRNN(matrix, images.shape[1], **ends, dt=DT, noise=NOISE)
    readout = torch.nn.Linear(ends["outputs"].sum(), 10)
    groups = [
        {"params": [rnn.weight_ih, rnn.bias], "lr": rates[0]},
        {"params": readout.parameters(), "lr": 3 * rates[0]},
        {"params": [rnn.log_scale], "lr": rates[1]},
    ]
    optimiser = torch.optim.Adam(groups)

    def answer(images):
        steps = torch.cat([images.expand(SHOWN, -1, -1), images.new_zeros(DELAY, *images.shape)])
        return readout(rnn(steps)[0][-1])

    curve, seconds = [], 0.0
    for update in range(1, checked[-1] + 1):
        started = time.process_time()
        batch = torch.randint(TRAINING.stop, (BATCH,))
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(answer(images[batch]), labels[batch]).backward()
        optimiser.step()
        seconds += time.process_time() - started
        if update in checked:
            with torch.no_grad():
                correct = answer(images[held_out]).argmax(1) == labels[held_out]
            curve.append((update, round(correct.double().mean().item(), 3)))
    return {"curve": curve, "seconds per update": round(seconds / update, 2)}


def main(folder, name, path):
    results = json.loads(path.read_text()) if path.exists() else {}

    def run(animal, start, seed, rates, *arguments):
        key = f"{animal.__name__} | {start} | seed {seed} | rates {rates}"
        if key not in results:
            results[key] = train(folder, animal, start, seed, rates, *arguments)
            path.with_suffix(".part").write_text(json.dumps(results))
            path.with_suffix(".part").replace(path)
        return dict(results[key]["curve"])

    def tuned(start):
        def merit(rates):
            return sum(run(larva, start, TUNING_SEED, rates, VALIDATION, (10, 20, 30)).values())

        return max(RATES, key=merit)

    animal, starts, seeds, held_out, checked = {
        "larva": (larva, STARTS, SEEDS, TEST, (5, 10, 15, 20, 25, 30, 40, 50, 100)),
        "fly": (fly, [s for s in STARTS if "normalised" in s], (0,), VALIDATION, (10, 20, 40)),
    }[name]
    print(f"start | rates | updates to {CRITERION} | mean accuracy after {checked} updates")
    for start in starts:
        curves = [run(animal, start, seed, tuned(start), held_out, checked) for seed in seeds]
        needed = [next((k for k in checked if curve[k] >= CRITERION), None) for curve in curves]
        means = " ".join(f"{np.mean([curve[k] for curve in curves]):.2f}" for k in checked)
        print(start, tuned(start), needed, means, sep=" | ", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
