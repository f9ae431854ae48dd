import runpy
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_learns_on_the_files_wiring(tmp_path, monkeypatch, capsys):
    rows = np.random.default_rng(0).integers(1, 25, (150, 3))
    edges, neurons = tmp_path / "edges.csv", tmp_path / "neurons.csv"
    edges.write_text("pre,post,synapses\n" + "".join(f"n{a},n{b},{n}\n" for a, b, n in rows))
    kinds = "".join(f"n{unit},{'ACH' if unit % 5 else 'GABA'}\n" for unit in range(25))
    neurons.write_text("name,transmitter\n" + kinds)
    monkeypatch.setattr(sys, "argv", ["connectome_rnn.py", str(edges), str(neurons)])

    scope = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "connectome_rnn.py"))

    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines()[-3:])
    assert float(printed["accuracy"]) > 0.9
    assert printed["new edges"] == printed["flipped signs"] == "0"
    assert (scope["trained"] < 0).any()
