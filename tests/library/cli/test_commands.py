import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from torch_dagger import dagger
from torch_dagger._cli import _measures, main
from torch_dagger.io import read_network

SIZE = 12


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 20, (SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.4)
    np.fill_diagonal(counts, 0)
    return counts


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, counts):
    monkeypatch.chdir(tmp_path)
    rows = [f"n{j:02},n{i:02},chemical,{counts[i, j]}\n" for i, j in np.argwhere(counts)]
    text = "pre,post,type,synapses\n" + "".join(rows)
    (tmp_path / "worm.csv").write_text(text)
    (tmp_path / "loops.csv").write_text(text + "n00,n00,electrical,5\n")
    (tmp_path / "odd.csv").write_text("up,down,n\na,b,1\nb,a,2\n")
    (tmp_path / "legacy.csv").write_bytes(b"pre,post\nZo\xe9,b\n")


def literal_gain(weights):
    step, power, best = expm(0.02 * (weights - np.eye(SIZE))), np.eye(SIZE), 1.0
    for _ in range(1500):
        power = power @ step
        best = max(best, np.linalg.norm(power, 2))
    return best


def test_the_summary_describes_the_file_that_was_written(summarise, counts):
    summary = summarise("reweight worm.csv -o out.csv --beta 2")
    after = read_network("out.csv").matrix.toarray()
    abscissa = np.linalg.eigvals(counts).real.max()
    np.testing.assert_array_equal(np.sign(after), np.sign(counts))
    assert np.linalg.eigvals(after).real.max() == pytest.approx(0.97)
    assert (summary["units"], summary["edges"]) == (SIZE, np.count_nonzero(counts))
    assert summary["before"]["margin"] == pytest.approx(1 - abscissa)
    assert summary["before"]["gain"] is None
    assert summary["after"]["margin"] == pytest.approx(0.03)
    assert summary["after"]["gain"] == pytest.approx(literal_gain(after), rel=1e-3)
    rescaled = counts * 0.97 / abscissa
    assert summary["rescaled"]["gain"] == pytest.approx(literal_gain(rescaled), rel=1e-3)
    moved = np.sort(after[counts > 0]) - np.sort(counts[counts > 0])
    assert summary["w2"] == pytest.approx(np.sqrt(np.mean(moved**2)))
    order = dagger(counts, dynamics="leaky").order
    backward = np.triu(after[np.ix_(order, order)]).sum() / after.sum()
    assert summary["after"]["backward_fraction"] == pytest.approx(backward)
    assert summarise("inspect out.csv")["before"]["gain"] == pytest.approx(summary["after"]["gain"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"budget": 0.5, "tilt": "hinge"},
        {"gain": 10},
        {"beta": 0, "score": "chain"},
        {"refine": "swap", "steps": 5},
        {"dynamics": "discrete", "margin": 0.1, "ordering": "pagerank", "cycle_penalty": 3},
    ],
    ids=str,
)
def test_flags_are_the_librarys_options(summarise, counts, options):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    summarise(f"reweight worm.csv -o out.npz --skip-gain {flags}")
    expected = dagger(counts, generator=0, **{"dynamics": "leaky"} | options).matrix
    np.testing.assert_allclose(read_network("out.npz").matrix.toarray(), expected, rtol=1e-9)


@pytest.mark.parametrize("rows", ["senders", "receivers"])
def test_a_matrix_keeps_its_orientation_and_says_which(run, counts, rows):
    np.save("in.npy", counts)
    status, out, _ = run("reweight in.npy -o out.npy" + " --rows receivers" * (rows != "senders"))
    assert status == 0
    assert f"in.npy: matrix, rows are {rows}" in out
    assert all(word in out for word in ("margin", "peak gain", "W2", "backward fraction"))
    np.testing.assert_array_equal(np.load("out.npy") != 0, counts != 0)


def test_a_matrix_with_a_leak_is_continuous(summarise, counts):
    np.save("in.npy", counts - np.eye(SIZE))
    assert summarise("reweight in.npy -o out.npy")["dynamics"] == "continuous"
    assert np.linalg.eigvals(np.load("out.npy")).real.max() == pytest.approx(-0.03)


def test_a_sparse_matrix_with_an_index_and_transmitters(summarise, tmp_path, counts):
    ids = [str(720575940596125868 - unit) for unit in range(SIZE)]
    sparse.save_npz("fly.npz", sparse.coo_array(counts.T))
    index = "".join(f"{name},{unit}\n" for unit, name in enumerate(ids))
    (tmp_path / "index.csv").write_text("root_id,index\n" + index)
    (tmp_path / "nt.csv").write_text(f"root_id,nt_type\n{ids[0]},GABA\n{ids[1]},GLUT\n")
    summary = summarise(
        "reweight fly.npz -o out.npz --labels index.csv --neurons nt.csv --transmitter-sign GLUT=+1"
    )
    assert summary["unknown_signs"] == {"": SIZE - 2}
    back = read_network("out.npz")
    assert back.labels == ids
    signs = np.sign(counts) * ([-1] + [1] * (SIZE - 1))
    np.testing.assert_array_equal(np.sign(back.matrix.toarray()), signs)


def test_ways_past_a_stack_and_its_missing_weights(run, summarise, counts):
    np.save("stack.npy", [np.where(counts, counts, np.nan)] * 2)
    assert "--key '[0,:,:]'" in run("inspect stack.npy")[2]
    assert "--missing zero" in run("inspect stack.npy --key '[0,:,:]'")[2]
    summary = summarise("inspect stack.npy --key '[0,:,:]' --missing zero")
    assert summary["edges"] == np.count_nonzero(counts)


@pytest.mark.parametrize("flag", ["--drop-self-loops", "--where type=chemical"])
def test_ways_past_self_loops(summarise, flag):
    assert "--drop-self-loops" in summarise("inspect loops.csv")["warnings"][0]
    assert summarise(f"reweight loops.csv -o out.csv {flag}")["self_loops"] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reweight loops.csv -o out.csv", "pass --drop-self-loops"),
        ("reweight worm.csv -o out.csv --dynamics continuous", "leave the flag out"),
        ("reweight worm.csv -o out.csv --beta 1 --gain 5", "not allowed with"),
        ("reweight worm.csv -o out.csv --beta -1", "beta"),
        ("reweight worm.csv -o out.csv --margin 0", "margin"),
        ("reweight worm.csv -o out.csv --seed -1", "--seed: expected a whole number"),
        ("reweight worm.csv -o out.pdf", "must end in"),
        ("reweight worm.csv -o nowhere/out.csv", "does not exist"),
        ("reweight worm.csv -o worm.csv", "would replace an input"),
        ("reweight worm.csv", "--output"),
        ("inspect missing.csv", "missing.csv: No such file"),
        ("inspect odd.csv", "with --sender and --receiver"),
        ("inspect legacy.csv", "--encoding cp1252"),
        ("inspect worm.csv --where type", "COLUMN=VALUE"),
        ("", "required"),
    ],
)
def test_errors_are_one_line_and_leave_the_output(run, tmp_path, line, message):
    (tmp_path / "out.csv").write_text("old")
    status, out, err = run(line)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert (tmp_path / "out.csv").read_text() == "old"


def test_an_acyclic_network_is_written_with_a_warning(run, tmp_path):
    (tmp_path / "chain.csv").write_text("pre,post,weight\na,b,1\nb,c,2\n")
    status, out, err = run("reweight chain.csv -o out.csv")
    assert status == 0
    assert "rescaled only" not in out
    assert err.count("\n") == 1 and "warning" in err


def test_a_gain_that_cannot_be_measured_does_not_cost_the_result(summarise, monkeypatch):
    def fail(*args, **kwargs):
        raise RuntimeError("no convergence")

    monkeypatch.setattr(_measures, "find_peak", fail)
    summary = summarise("reweight worm.csv -o out.csv")
    assert summary["after"]["gain"] is None
    assert "no convergence" in summary["warnings"][-1]
    assert read_network("out.csv").matrix.nnz == summary["edges"]


def test_measuring_the_input_on_a_thread_changes_nothing(summarise, monkeypatch):
    lines = "reweight worm.csv -o out.csv", "inspect loops.csv"
    expected = list(map(summarise, lines))
    monkeypatch.setattr(_measures, "_WORTH_A_THREAD", 0)
    assert list(map(summarise, lines)) == expected


def test_progress_goes_to_stderr(run):
    _, out, err = run("reweight worm.csv -o out.csv --json --progress")
    assert json.loads(out)["units"] == SIZE
    assert all(stage in err for stage in ("reading", "ordering", "writing"))
    assert run("inspect worm.csv --no-progress")[2] == ""


@pytest.mark.parametrize(
    ("line", "absent"), [("reweight --help", "numpy"), ("reweight worm.csv -o out.csv", "torch")]
)
def test_heavy_modules_stay_unloaded(line, absent):
    command = [sys.executable, "-X", "importtime", "-m", "torch_dagger", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {entry.rsplit("|", 1)[-1].strip() for entry in log.splitlines()}
    assert "torch_dagger._cli" in imported
    assert absent not in imported


@pytest.mark.realdata
def test_a_raw_connectome(data_dir):
    worm = str(data_dir / "aconnectome_white_1986_whole.csv")
    assert main(["reweight", worm, "-o", "out.csv", "--drop-self-loops", "--skip-gain"]) == 0
    before, after = read_network(worm, drop_self_loops=True), read_network("out.csv")
    assert after.labels == before.labels
    assert (after.matrix.sign() != before.matrix.sign()).nnz == 0
    assert np.linalg.eigvals(after.matrix.toarray()).real.max() == pytest.approx(0.97)


def test_frequencies(run, counts):
    signed = counts * np.where(np.arange(SIZE) < 6, 1.0, -1.0)
    np.save("signed.npy", signed)
    status, _, err = run("reweight signed.npy -o out.npy --rows receivers --frequencies 2 12")
    assert status == 0, err
    expected = dagger(signed, dynamics="leaky", frequencies=(2, 12)).matrix
    np.testing.assert_allclose(np.load("out.npy"), expected)
    status, _, err = run("reweight worm.csv -o out.csv --frequencies 2 12")
    assert status and "give the matrix its signs" in err
