"""refine="peak" against the paper's greedy SOC, on the paper's substrates at n = 200."""

import time

import numpy as np

from torch_dagger.diagnostics import peak_gain, w2_distance
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks.baselines import construct

METHODS = {
    'refine="peak"': ("dagger", {"beta": 0, "refine": "peak"}),
    "greedy SOC": ("greedy-soc", {}),
}

if __name__ == "__main__":
    seconds = []
    for label, (name, options) in METHODS.items():
        runs = []
        for seed in range(3):
            substrate = random_substrate(200, seed=seed)
            start = time.perf_counter()
            matrix = construct(name, substrate, seed=seed, **options)
            elapsed = time.perf_counter() - start
            runs.append([elapsed, peak_gain(matrix).gain, w2_distance(substrate, matrix)])
        elapsed, gain, w2 = np.median(runs, axis=0)
        print(f"{label:<16}{elapsed:>7.1f} s   gain {gain:>7.0f}   W2 {w2:.3f}", flush=True)
        seconds.append(elapsed)
    print(f"the refinement takes {seconds[0] / seconds[1]:.2f} of SOC's time")
