"""Draw docs/figures/training.png from the comparison's results.

Usage: python benchmarks/training_figure.py [RESULTS_JSON]
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
PANELS = {
    "copy 200": "Copy after 200 steps",
    "copy 1,000": "Copy after 1,000 steps",
    "permuted MNIST": "Permuted MNIST, 784 steps",
}
LINES = {
    ("Dale's law", "ring"): {"color": "tab:red", "linewidth": 3, "zorder": 3},
    ("Dale's law", "path"): {"color": "tab:orange"},
    ("Dale's law", "DAGGER"): {"color": "tab:green"},
    ("Dale's law", "ColEI"): {"color": "tab:blue"},
    ("Dale's law", "Song"): {"color": "tab:purple"},
    ("Unconstrained", "nnRNN"): {"color": "black", "linestyle": "--"},
    ("Unconstrained", "orthogonal"): {"color": "gray", "linestyle": "--"},
}

if __name__ == "__main__":
    results = Path(sys.argv[1]) if sys.argv[1:] else DOCS / "results" / "training.json"
    cells = json.loads(results.read_text(encoding="utf-8"))["cells"]
    curves = {(cell["column"], cell["table"], cell["row"]): cell["curve"] for cell in cells}
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharey=True)
    for ax, (column, title) in zip(axes, PANELS.items(), strict=True):
        for (table, row), style in LINES.items():
            label = f"{row}, {'Dale’s law' if table.startswith('Dale') else 'unconstrained'}"
            if curve := curves.get((column, table, row)):
                ax.plot(*zip(*curve, strict=True), label=label, **style)
        ax.set(title=title, xlabel="updates", xlim=(0, None), ylim=(0, 1.03))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("validation accuracy, median of 5 seeds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(DOCS / "figures" / "training.png", dpi=100)
