import json

import numpy as np
import pytest

from torch_dagger import dagger
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks._cli import main

# a → b → c → d → a, with a shortcut from a to c.
EDGES = "pre,post,weight\na,b,2\nb,c,3\nc,d,1\nd,a,1\na,c,5\n"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ring.csv").write_text(EDGES)


def detect(*words):
    assert main(["detect", *words]) == 0
    with open("detection-results/detection.json") as file:
        return json.load(file)["networks"]


def test_a_users_pathway_against_the_rivals(capsys, tmp_path):
    ends = ["--inputs", "a", "--outputs", "c", "--time", "2", "--beta", "1"]
    found = detect("ring.csv", *ends, "--networks", "given", "dagger", "chain", "orthogonal")
    given = found["as given"]
    assert (given["time"], given["gain"]) == ([2], [pytest.approx(2 * 3)])
    assert given["norm"] == [pytest.approx(40**0.5)]
    assert given["readout noise"] == [pytest.approx(0.01 * 6 / 0.7)]
    # Unit c has its own noise of the last step, and that of a and b from the step before.
    assert given["inner noise"] == [pytest.approx(6 / (1 + 5**2 + 3**2) ** 0.5)]
    assert found["chain"]["gain"] == [pytest.approx(1.02**2)]
    assert found["chain, norm of β=1"]["norm"] == pytest.approx(found["DAGGER β=1"]["norm"])
    printed = " ".join(capsys.readouterr().out.split())
    assert "| as given | 0.524 (0.0857) | 0.763 (1.01) | 2 | 6 | 6.32 |" in printed
    assert (tmp_path / "detection-results" / "detection.png").stat().st_size


def test_the_papers_substrate_with_each_network_at_its_own_peak():
    found = detect("--dynamics=continuous", "--networks", "dagger", "--beta=3", "--seeds=2")
    peaks = [peak_gain(dagger(random_substrate(80, seed=seed), 3).matrix) for seed in range(2)]
    for name in ("gain", "time"):
        np.testing.assert_allclose(found["DAGGER β=3"][name], [getattr(p, name) for p in peaks])


def test_self_loops_that_rule_out_stability_name_their_flag(capsys, tmp_path):
    (tmp_path / "ring.csv").write_text(EDGES + "a,a,4\n")
    assert main(["detect", "ring.csv", "--networks", "dagger"]) == 1
    assert "pass --drop-self-loops" in capsys.readouterr().err
    assert detect("ring.csv", "--networks", "dagger", "--beta=0", "--drop-self-loops")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--time", "soon"], "a number, or peak"),
        (["--time", "1.5"], "whole number"),
        (["--dynamics", "leaky", "--networks", "nnrnn"], "needs --dynamics discrete"),
        (["--inputs", "a"], "units of a FILE"),
        (["--drop-self-loops"], "--drop-self-loops is about the units of a FILE"),
        (["ring.csv", "--networks", "chain"], "lost its pulse"),
        (["ring.csv", "--networks", "given", "--time", "peak"], "pass a number as --time"),
        (["ring.csv", "--inputs", "z"], "no unit is named 'z'"),
        (["ring.csv", "--inputs", "a", "--outputs", "d", "--time", "1"], "in 1 steps"),
        (["--inner-noise", "0"], "--inner-noise must be a positive number"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(words, message, capsys, tmp_path):
    assert main(["detect", *words]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "detection-results").exists()
