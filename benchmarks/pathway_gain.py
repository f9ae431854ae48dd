"""The gain from the larva's sensory neurons to its descending ones, and in how many directions.

Usage: python benchmarks/pathway_gain.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from connectome_learning import larva_files, reweighted
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from torch_dagger._algorithm import rescale_only
from torch_dagger.diagnostics import peak_gain

counts, ends = larva_files(Path(sys.argv[1]))
plain = rescale_only(counts, dynamics="leaky").matrix
identity = sparse.eye_array(plain.shape[0], format="csr")


def show(name, matrix):
    peak = peak_gain(matrix, dynamics="leaky", **ends)
    read = identity[ends["outputs"]].T.toarray()
    block = expm_multiply(peak.time * (matrix - identity).T, read)[ends["inputs"]]
    values = linalg.svdvals(block)
    w2 = np.sqrt(np.mean((np.sort(matrix.data) - np.sort(plain.data)) ** 2))
    print(
        f"{name:<24} gain {values[0]:<9.3g} at t={peak.time:<5.1f} tenth {values[9]:<9.2g} "
        f"above 1: {(values > 1).sum():<4} W2 {w2:.2f}",
        flush=True,
    )


show("rescaled only", plain)
for name, options in {
    "default order": {},
    "both ends": ends,
    "chain": ends | {"score": "chain"},
    "relay": ends | {"score": "relay"},
}.items():
    for beta in (0, 2, 5):
        show(f"{name}, beta={beta}", reweighted(plain, beta, **options))
