"""``gain_shares`` against ``peak_gain`` on the FlyWire hemisphere, whole and along a pathway.

Usage: python benchmarks/shares_speed.py DATA_FOLDER
"""

import sys
from functools import partial
from pathlib import Path

from connectome_learning import fly
from measure import seconds

from torch_dagger import dagger
from torch_dagger.diagnostics import gain_shares, peak_gain

counts, pathway = fly(Path(sys.argv[1]), seed=0)
for dynamics in ("leaky", "discrete"):
    for name, ends in {"whole": {}, "pathway": pathway}.items():
        matrix = dagger(counts, 2, dynamics=dynamics, **ends).matrix
        peak, shares = (
            seconds(partial(measure, matrix, dynamics=dynamics, **ends))
            for measure in (peak_gain, gain_shares)
        )
        print(
            f"{dynamics:<9}{name:<8} peak_gain {peak:5.1f} s   gain_shares {shares:5.1f} s   "
            f"{shares / peak:.2f} times",
            flush=True,
        )
