"""Reading a table in the form of FlyWire Codex, against pandas.

Usage: python benchmarks/reading_speed.py [ROWS]

The table is made up, with Codex's columns and the whole fly's 139,000 ids of 18 digits. Each
neuron's rows are together, as in Codex.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measure import measure, show
from pyarrow import csv, feather, parquet
from scipy import sparse

from torch_dagger.io import read_network

NEURONS = 139_000


def write_tables(folder, rows):
    rng = np.random.default_rng(0)
    ids = 720575940600000000 + np.sort(rng.choice(60_000_000, NEURONS, replace=False))
    senders = np.sort(rng.integers(NEURONS, size=rows))
    regions = pa.array([f"R{number}_{side}" for number in range(39) for side in "LR"])
    transmitters = pa.array(["ACH", "ACH", "ACH", "GABA", "GLUT", "DA"])
    table = pa.table(
        {
            "pre_root_id": ids[senders],
            "post_root_id": ids[rng.integers(NEURONS, size=rows)],
            "neuropil": regions.take(rng.integers(len(regions), size=rows)),
            "syn_count": rng.geometric(0.1, rows),
            "nt_type": transmitters.take(senders % len(transmitters)),
        }
    )
    csv.write_csv(table, folder / "codex.csv", csv.WriteOptions(quoting_style="none"))
    parquet.write_table(table, folder / "codex.parquet")
    feather.write_feather(table, folder / "codex.feather")


def run_read_csv(path):
    return lambda: pd.read_csv(path)


def run_pandas(path):
    """What a user of pandas would write to get the signed matrix and its labels."""

    def read():
        table = pd.read_csv(path)
        units, ids = pd.factorize(pd.concat([table.pre_root_id, table.post_root_id]), sort=True)
        senders, receivers = np.split(units, 2)
        weights = table.syn_count * np.where(table.nt_type.isin(["GABA", "GLUT"]), -1.0, 1.0)
        matrix = sparse.csr_array((weights, (receivers, senders)), shape=(len(ids),) * 2)
        return matrix, list(map(str, ids.tolist()))

    return read


def run_ours(path, with_pyarrow=True):
    if not with_pyarrow:
        sys.modules["pyarrow"] = None
    return lambda: read_network(path, unknown="keep")


if __name__ == "__main__":
    rows = int(sys.argv[1]) if sys.argv[1:] else 1_200_000
    repeats = 9 if rows < 5_000_000 else 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tables(folder, rows)
        text = folder / "codex.csv"
        show("CSV, pandas.read_csv alone", measure(run_read_csv, text, repeats=repeats))
        peer = show("CSV, pandas to the network", measure(run_pandas, text, repeats=repeats))
        ours = show("CSV, read_network", measure(run_ours, text, repeats=repeats))
        print(f"read_network takes {ours / peer:.2f} of pandas' time")
        show("CSV, read_network without pyarrow", measure(run_ours, text, False))
        for suffix in ("parquet", "feather"):
            figures = measure(run_ours, folder / f"codex.{suffix}", repeats=repeats)
            show(f"{suffix.capitalize()}, read_network", figures)
