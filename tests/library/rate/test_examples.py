import runpy
import sys
from pathlib import Path

import numpy as np

from torch_dagger.io import read_network

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_example_learns_on_files_of_the_larvas_form(tmp_path, monkeypatch, capsys):
    rng = np.random.default_rng(0)
    np.savetxt(tmp_path / "G_edgelist.txt", rng.integers(1, 41, (400, 3)), "%d")
    types = "".join(f"{k},{k + 1},{'sensory' if k < 9 else 'DN-VNC'}\n" for k in range(1, 17, 2))
    (tmp_path / "larva_annotations.csv").write_text("left_id,right_id,celltype\n" + types)
    digits = rng.integers(3, size=200)
    images = np.eye(3)[digits] + 0.1 * rng.random((200, 3))
    np.savetxt(tmp_path / "mnist_5k.csv.gz", np.column_stack([images, digits]), delimiter=",")
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), str(tmp_path / "trained.csv")])

    scope = runpy.run_path(str(EXAMPLES / "larva_digits.py"))

    *_, accuracy, changed = (line.split()[-1] for line in capsys.readouterr().out.splitlines())
    assert float(accuracy) > 0.9
    assert changed == "0"
    assert (read_network(tmp_path / "trained.csv").matrix != scope["trained"]).nnz == 0
