"""How fast a connectome learns to report a digit, from each of several starting weights.

Usage: python benchmarks/connectome_learning.py DATA_FOLDER larva|fly|nulls|contracting RESULTS.json

Finished runs are kept in RESULTS.json, so the command resumes. The fly takes the rates that were
tuned on the larva. "nulls" compares the larva with five rewirings of it, under both of the
rates that tuning ever chose, so that a difference in rate cannot pass for one in wiring.
"contracting" trains rectifiers from the best init, with and without that option, and then lets each
network run on.
"""

import json
import sys
import time
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import torch
from scipy import sparse

from torch_dagger import SparseRateRNN, dagger
from torch_dagger._algorithm import rescale_only
from torch_dagger.io import read_network
from torch_dagger.substrates import rewired

SHOWN, DELAY, DT, NOISE, BATCH, CRITERION = 8, 16, 0.25, 0.1, 64, 0.8
TRAINING, VALIDATION, TEST = slice(3500), slice(3500, 4000), slice(4000, None)
RATES = list(product((0.005, 0.015), (0.03, 0.1, 0.3)))  # of the input weights, and of the synapses
NULL_RATES = [(0.005, 0.1), (0.005, 0.3)]
LONG_DELAY = 400
TUNING_SEED, SEEDS = 100, (0, 1, 2)


def reweighted(matrix, beta, **options):
    return dagger(matrix, beta, dynamics="leaky", **options).matrix


STARTS = {
    "rescaled counts": lambda w, ends: rescale_only(w, dynamics="leaky").matrix,
    "normalised rows": lambda w, ends: w,
    "the paper, β=2": lambda w, ends: reweighted(w, 2),
    "both ends, β=5": lambda w, ends: reweighted(w, 5, **ends),
    "chain, β=5": lambda w, ends: reweighted(w, 5, score="chain", **ends),
    "relay, β=5": lambda w, ends: reweighted(w, 5, score="relay", **ends),
    "relay, β=10, normalised": lambda w, ends: reweighted(w, 10, score="relay", **ends),
}
NORMALISED = [start for start in STARTS if "normalised" in start]


@cache
def larva_files(folder):
    """The unsigned synapse counts, and the sensory and descending neurons."""
    table = folder / "larva_annotations.csv"
    network = read_network(folder / "G_edgelist.txt", neurons=table, drop_self_loops=True)
    kinds = network.neurons["celltype"]
    return network.matrix, {"inputs": kinds == "sensory", "outputs": kinds == "DN-VNC"}


def larva(folder, seed, rewiring=None):
    """The files give no transmitters, so a fifth of the neurons are made inhibitory at random."""
    counts, ends = larva_files(folder)
    if rewiring is not None:
        counts = rewired(counts, seed=rewiring)
    inhibitory = np.random.default_rng(seed).random(counts.shape[0]) < 0.2
    return counts @ sparse.diags_array(np.where(inhibitory, -1.0, 1.0)), ends


def fly(folder, seed):
    """From the lamina, behind the eye, to the gnathal ganglia, with the predicted signs."""
    network = read_network(
        folder / "right_synaptic_matrix.npz",
        labels=folder / "right_root_id_to_index.csv",
        neurons=folder / "neurons.csv.gz",
        unknown="keep",
        drop_self_loops=True,
    )
    kinds = network.neurons["group"]
    return network.matrix, {"inputs": np.isin(kinds, ["LA", "LA.ME"]), "outputs": kinds == "GNG"}


NULLS = {f"null {k}": partial(larva, rewiring=k) for k in range(1, 6)}
ANIMALS = {"larva": larva, "fly": fly, "real": larva, **NULLS}


@cache
def digits(folder):
    table = np.loadtxt(folder / "mnist_5k.csv.gz", delimiter=",", dtype="float32")
    table = torch.from_numpy(np.random.default_rng(0).permutation(table))
    pixels = table[:, :-1]
    return (pixels - pixels[TRAINING].mean(0)) / pixels[TRAINING].std(), table[:, -1].long()


def train(folder, animal, start, seed, rates, held_out, checked, **options):
    """The accuracy on ``held_out`` after each number of updates in ``checked``."""
    (matrix, ends), (images, labels) = ANIMALS[animal](folder, seed), digits(folder)
    matrix = STARTS[start](matrix, ends)
    torch.manual_seed(seed)
    options |= {"dt": DT, "noise": NOISE, "normalize_rows": start in NORMALISED}
    rnn = SparseRateRNN(matrix, images.shape[1], **ends, **options)
    readout = torch.nn.Linear(ends["outputs"].sum(), 10)
    groups = [
        {"params": [rnn.weight_ih, rnn.bias], "lr": rates[0]},
        {"params": readout.parameters(), "lr": 3 * rates[0]},
        {"params": [rnn.log_scale], "lr": rates[1]},
    ]
    optimiser = torch.optim.Adam(groups)

    def last_rates(images, delay=DELAY):
        steps = torch.cat([images.expand(SHOWN, -1, -1), images.new_zeros(delay, *images.shape)])
        return rnn(steps)[0][-1]

    def answer(images):
        return readout(last_rates(images))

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
    with torch.no_grad():
        late = last_rates(images[held_out][:16], LONG_DELAY).abs().nan_to_num(np.inf).max().item()
    return {"curve": curve, "seconds per update": round(seconds / update, 2), "late rate": late}


def main(folder, name, path):
    results = json.loads(path.read_text()) if path.exists() else {}

    def run(animal, start, seed, rates, *arguments, **options):
        key = f"{animal} | {start} | seed {seed} | rates {rates}" + f" | {options}" * bool(options)
        if key not in results:
            results[key] = train(folder, animal, start, seed, rates, *arguments, **options)
            path.with_suffix(".part").write_text(json.dumps(results))
            path.with_suffix(".part").replace(path)
        return results[key]

    def tuned(start, choices=RATES, **options):
        def merit(rates):
            result = run("larva", start, TUNING_SEED, rates, VALIDATION, (10, 20, 30), **options)
            return sum(accuracy for _, accuracy in result["curve"])

        return max(choices, key=merit)

    if name == "contracting":
        start, checked = NORMALISED[-1], (20, 50, 100)
        print(f"options | rates | accuracies after {checked} updates | largest late firing rates")
        free, held = ({"activation": "relu", "contracting": c} for c in (False, True))
        for options, tuned_for in (free, free), (held, held), (held, free):
            rates = tuned(start, RATES[:3], **tuned_for)
            runs = [run("larva", start, seed, rates, TEST, checked, **options) for seed in SEEDS]
            accuracies = [[dict(each["curve"])[k] for each in runs] for k in checked]
            late = [f"{each['late rate']:.2g}" for each in runs]
            print(options, rates, accuracies, late, sep=" | ", flush=True)
        return

    animals, starts, seeds, held_out, checked = {
        "larva": (["larva"], STARTS, SEEDS, TEST, (5, 10, 15, 20, 25, 30, 40, 50, 100)),
        "fly": (["fly"], NORMALISED, (0,), VALIDATION, (10, 20, 40)),
        "nulls": (["real", *NULLS], NORMALISED, SEEDS, TEST, (10, 20, 50)),
    }[name]
    print(
        f"wiring | start | rates | updates to {CRITERION} | mean accuracy after {checked} updates"
    )
    choices = NULL_RATES if name == "nulls" else [None]
    for start, given, animal in product(starts, choices, animals):
        rates = given or tuned(start)
        curves = [
            dict(run(animal, start, seed, rates, held_out, checked)["curve"]) for seed in seeds
        ]
        needed = [next((k for k in checked if curve[k] >= CRITERION), None) for curve in curves]
        means = " ".join(f"{np.mean([curve[k] for curve in curves]):.3f}" for k in checked)
        print(animal, start, rates, needed, means, sep=" | ", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
