import json

import numpy as np
import pytest

from torch_dagger import dagger
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks import _frontier
from torch_dagger_tasks._cli import main
from torch_dagger_tasks._frontier import cases


def test_the_control_keeps_signs_and_eigenvalues_and_amplifies():
    matrix = random_substrate(30, 0.4, seed=0)
    control = cases.similarity(matrix, 8)
    np.testing.assert_array_equal(np.sign(control), np.sign(matrix))
    np.testing.assert_allclose(np.poly(control), np.poly(matrix), rtol=1e-7)
    assert peak_gain(control).gain > 50 * peak_gain(matrix).gain


def test_a_quick_run_reports_what_dagger_gives_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(_frontier, "synthetic", lambda quick: cases.synthetic(quick)[1:2])
    rows = np.argwhere(np.random.default_rng(0).random((12, 12)) < 0.5)
    (tmp_path / "G_edgelist.txt").write_text("".join(f"n{i} n{j} {1 + i}\n" for i, j in rows))
    command = ["frontier", "--quick", "--data", str(tmp_path), "--output", str(tmp_path / "out")]
    assert main(command) == 0
    networks = json.loads((tmp_path / "out" / "frontier.json").read_text())["networks"]
    expected = dagger(random_substrate(40, seed=0), 5, score="chain")
    [run] = networks["lognormal-0.8"]["chain, β=5"]
    assert (run["gain"], run["w2"]) == pytest.approx((peak_gain(expected.matrix).gain, expected.w2))
    assert "greedy SOC" not in networks["fly larva"]
    table = (tmp_path / "out" / "frontier.md").read_text(encoding="utf-8")
    monkeypatch.setattr(_frontier, "measure", lambda *case: pytest.fail("ran again"))
    assert main(command) == 0
    assert (tmp_path / "out" / "frontier.md").read_text(encoding="utf-8") == table


def test_a_folder_without_connectomes_is_named(tmp_path, capsys):
    assert main(["frontier", "--data", str(tmp_path), "--output", str(tmp_path / "out")]) == 1
    assert "check --data" in capsys.readouterr().err
