from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from torch_dagger import dagger
from torch_dagger.io import read_network

PAIRS = "left_id,right_id,celltype\n10,11,sensory\nno pair,12,inter\n15,no pair,DN\n16,99,DN\n"
BY_TYPE = "--neurons pairs.csv --inputs celltype=sensory --outputs celltype=dn"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = np.random.default_rng(0).integers(0, 6, (7, 7)) * (1 - np.eye(7, dtype=int))
    rows = [f"{10 + a} {10 + b} {counts[a, b]}\n" for a, b in np.argwhere(counts)]
    Path("net.txt").write_text("".join(rows) + "17 10 1\n")
    Path("pairs.csv").write_text(PAIRS)
    Path("signed.csv").write_text("id,class,nt\n10,in,GABA\n15,out,ACH\n")


def literal_gain(weights, inputs, outputs):
    system = weights - np.eye(len(weights))
    times = np.geomspace(0.1, 100, 300)
    return max(np.linalg.norm(expm(t * system)[np.ix_(outputs, inputs)], 2) for t in times)


@pytest.mark.parametrize("flags", [BY_TYPE, "--inputs 10,11 --outputs 15 --outputs 16"])
def test_the_pathway_is_reweighted_and_measured(summarise, flags):
    summary = summarise(f"reweight net.txt -o out.csv {flags}")
    assert summary["pathway"] == {"inputs": 2, "outputs": 2, "unreached": []}
    result = read_network("out.csv").matrix.toarray()
    ends = {"inputs": [0, 1], "outputs": [5, 6]}
    expected = dagger(read_network("net.txt").matrix, dynamics="leaky", **ends).matrix
    np.testing.assert_allclose(result, expected.toarray())
    gain = pytest.approx(literal_gain(result, **ends), rel=2e-3)
    assert summary["after"]["pathway_gain"] == gain
    assert summarise(f"inspect out.csv {flags}")["before"]["pathway_gain"] == gain


def test_one_table_gives_signs_and_ends(summarise):
    line = "inspect net.txt --neurons signed.csv --inputs class=in"
    assert summarise(line)["negative_edges"] > 0
    assert summarise(f"{line} --signs weights")["negative_edges"] == 0


@pytest.mark.parametrize("command", ["inspect net.txt", "reweight net.txt -o out.csv"])
def test_unreached_outputs_are_named_once_by_label(run, command):
    status, out, err = run(f"{command} --inputs 10 --outputs 15,17")
    assert status == 0 and "pathway gain" in out
    assert err.count("\n") == 1 and err.endswith("1 of the 2 outputs: '17'\n")
    assert "from 1 input to 2 outputs" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inputs 100", "no unit is named '100'"),
        ("--inputs celltype=sensory", "give its table as --neurons"),
        ("--neurons pairs.csv --inputs kind=x", "no column 'kind' among 'left_id'"),
        ("--neurons pairs.csv --outputs celltype=motor", "holds 'DN', 'inter', 'sensory'"),
        ("--inputs 10 --outputs 17", "no path"),
    ],
)
def test_a_bad_choice_is_refused(run, flags, message):
    status, _, err = run(f"reweight net.txt -o out.csv {flags}")
    assert status == 1 and message in err
    assert not Path("out.csv").exists()


@pytest.mark.realdata
def test_the_larva(summarise, data_dir):
    table = f"--neurons {data_dir}/larva_annotations.csv"
    ends = "--inputs celltype=sensory --outputs celltype=DN-VNC"
    line = f"inspect {data_dir}/G_edgelist.txt --drop-self-loops --skip-gain {table} {ends}"
    pathway = summarise(line)["pathway"]
    assert (pathway["inputs"], pathway["outputs"]) == (431, 182)
