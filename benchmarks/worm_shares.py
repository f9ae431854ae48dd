"""The worm's shares of the gain from touch and pain neurons to motor neurons, against lesions.

Usage: python benchmarks/worm_shares.py DATA_FOLDER [PICTURE]
"""

import re
import sys
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

from torch_dagger import dagger, plot
from torch_dagger.diagnostics import gain_shares, peak_gain
from torch_dagger.io import read_network

ENDS = {"inputs": r"ASH|ADL|FLP|PVD|ALM|AVM|PLM", "outputs": r"[VD][AB]\d"}

file = Path(sys.argv[1]) / "aconnectome_white_1986_whole.csv"
worm = read_network(file, where={"type": "chemical"})
pathway = {"dynamics": "leaky"}
for end, pattern in ENDS.items():
    pathway[end] = [unit for unit, name in enumerate(worm.labels) if re.match(pattern, name)]
matrix = dagger(worm.matrix, 2, **pathway).matrix
gain, shares = peak_gain(matrix, **pathway).gain, gain_shares(matrix, **pathway).units
print(f"{len(pathway['inputs'])} inputs, {len(pathway['outputs'])} outputs, gain {gain:.3g}")
if len(sys.argv) > 2:
    plot.gain_shares(matrix, labels=worm.labels, **pathway).figure.savefig(sys.argv[2])

# Next to nothing is left of a cell's outgoing weights, so that no output loses its last path.
cells = np.arange(len(shares))
lesions = (matrix.multiply(np.where(cells == cell, 1e-12, 1)) for cell in cells)
losses = np.array([1 - peak_gain(lesioned, **pathway).gain / gain for lesioned in lesions])
for cell in np.argsort(-shares)[:5]:
    print(f"{worm.labels[cell]:<6} share {shares[cell]:.2f}, its lesion takes {losses[cell]:.0%}")
correlation = spearmanr(shares, losses).statistic
print(f"Spearman's correlation over {cells.size} cells: {correlation:.3f}")
