"""What changed, what carries the gain, and the tables that list both."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import spearmanr

from torch_dagger import dagger
from torch_dagger._cli import _commands
from torch_dagger.io import Network, read_network, write_network

NAMES = ["007", "=1+1", "a", "b", "c", "d", "e", "muscle"]
SIZE = len(NAMES)
DISCRETE = "--dynamics discrete --margin 0.3"
TABLES = "--edge-table edges.csv --unit-table units.csv"


@pytest.fixture(autouse=True)
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    counts = rng.integers(1, 9, (SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.5)
    counts = counts * np.where(np.arange(SIZE) % 3, 1.0, -1.0)
    np.fill_diagonal(counts, 0)
    counts[2, 2] = 0.25
    write_network(Network(counts, NAMES), "in.csv")
    return counts


def table(name):
    found = pd.read_csv(name, dtype=dict.fromkeys(["pre", "post", "unit"], str))
    return found.replace("'=1+1", "=1+1")


def finite_shares(weights, ends=(slice(None), slice(None))):
    def log_gain(weights):
        powers = (np.linalg.matrix_power(weights, step)[ends] for step in range(30))
        return np.log(max(np.linalg.norm(power, 2) for power in powers))

    shares = np.zeros_like(weights)
    for place in map(tuple, np.argwhere(weights)):
        nudged = weights.copy()
        nudged[place] *= np.exp(1e-6)
        shares[place] = (log_gain(nudged) - log_gain(weights)) / 1e-6
    return shares


@pytest.mark.parametrize(
    ("flags", "ends"),
    [("", (slice(None),) * 2), ("--inputs a,b --outputs e", np.ix_([6], [2, 3]))],
)
def test_the_tables_and_the_summary_agree_with_finite_differences(summarise, counts, flags, ends):
    summary = summarise(f"reweight in.csv -o out.csv {DISCRETE} {TABLES} {flags}")
    new = read_network("out.csv").matrix.toarray()
    shares, edges, units = finite_shares(new, ends), table("edges.csv"), table("units.csv")
    places = edges["post"].map(NAMES.index), edges["pre"].map(NAMES.index)
    assert len(edges) == len({*zip(*places, strict=True)}) == np.count_nonzero(counts)
    np.testing.assert_allclose(edges["old_weight"], counts[places])
    np.testing.assert_allclose(edges["new_weight"], new[places])
    np.testing.assert_allclose(edges["share"], shares[places], atol=1e-4)
    assert edges["share"].is_monotonic_decreasing

    units = units.set_index("unit").loc[NAMES]
    np.testing.assert_allclose(units["share"], shares.sum(axis=0), atol=1e-4)
    np.testing.assert_allclose(units["old_sent"], abs(counts).sum(axis=0))
    np.testing.assert_allclose(units["new_received"], abs(new).sum(axis=1))

    # Along a single path several edges have the same share, so any of them may come first.
    edge, unit = summary["shares"]["edges"][0], summary["shares"]["units"][0]
    named = shares[NAMES.index(edge["post"]), NAMES.index(edge["pre"])]
    assert edge["share"] == pytest.approx(named, 1e-3)
    assert abs(named) == pytest.approx(abs(shares).max(), 1e-3)
    sent = abs(shares.sum(axis=0))
    assert sent[NAMES.index(unit["unit"])] == pytest.approx(sent.max(), 1e-3)
    between = (counts != 0) & ~np.eye(SIZE, dtype=bool)
    expected = spearmanr(abs(counts[between]), abs(new[between])).statistic
    assert summary["rank_correlation"] == pytest.approx(expected)


def test_inspect_explains_the_rescaled_input_if_the_input_is_unstable(run, summarise):
    assert summarise(f"inspect in.csv {TABLES}")["shares"]["of"] == "rescaled"
    assert list(table("edges.csv")) == ["pre", "post", "weight", "share"]
    written = summarise("reweight in.csv -o out.csv")["shares"]["units"]
    status, out, _ = run("inspect out.csv")
    assert status == 0
    assert f"peak gain (as read)\nunits     {written[0]['unit']} (" in out


def test_without_a_gain_there_are_no_shares(run, summarise):
    assert summarise(f"reweight in.csv -o out.csv --skip-gain {TABLES}")["shares"] is None
    assert list(table("edges.csv")) == ["pre", "post", "old_weight", "new_weight"]
    assert "rank correlation" in run("reweight in.csv -o out.csv --skip-gain")[1]


def test_equal_magnitudes_have_no_rank_correlation(summarise):
    line = "reweight in.csv -o out.csv --unweighted --drop-self-loops"
    assert summarise(line)["rank_correlation"] is None


def test_names_stay_text_in_every_table(summarise):
    summarise("inspect in.csv --edge-table edges.xlsx --unit-table units.tsv")
    cells = [row[0] for row in openpyxl.load_workbook("edges.xlsx").active]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {"007", "=1+1"} < {cell.value for cell in cells}
    with open("units.tsv", newline="") as file:
        rows = csv.reader(file, delimiter="\t", quoting=csv.QUOTE_NONNUMERIC)
        assert {"007", "'=1+1"} < {row[0] for row in rows}
    summarise("inspect in.csv --unit-table units.parquet")
    assert sorted(pd.read_parquet("units.parquet")["unit"]) == NAMES


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--unit-table units.npz", "must end in"),
        ("--unit-table nowhere/units.csv", "does not exist"),
        ("--unit-table in.csv", "would replace an input"),
        ("--unit-table ./out.csv", "two outputs"),
        ("--unit-table edges.csv", "two outputs"),
        ("--output-rows receivers", "--output-layout matrix"),
        ("--drop-units muscles", "--drop-units: no unit is named 'muscles'"),
        ("--contracting --frequencies 1 2", "--contracting"),
        ("", "the disk is full"),
    ],
)
def test_a_failed_call_leaves_every_output(run, monkeypatch, flags, message):
    def fail(*arguments, **options):
        raise OSError("the disk is full")

    monkeypatch.setattr(_commands, "write_network", fail)
    for name in ("out.csv", "edges.csv"):
        Path(name).write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = run(f"reweight in.csv -o out.csv --edge-table edges.csv {flags}")
    assert status == 1 and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_units_are_left_out_by_name_or_by_column(summarise, counts):
    Path("cells.csv").write_text("id,kind\nmuscle,muscle\na,neuron\n")
    summarise(
        "reweight in.csv -o out.csv --neurons cells.csv --drop-units kind=muscle --drop-units e"
    )
    expected = dagger(counts[:-2, :-2], dynamics="leaky").matrix
    np.testing.assert_allclose(read_network("out.csv").matrix.toarray(), expected)


def test_the_rows_of_a_written_matrix_are_chosen_or_warned_of(summarise, counts):
    expected = dagger(counts, dynamics="leaky").matrix
    (warning,) = summarise("reweight in.csv -o out.npy")["warnings"]
    assert "--output-rows receivers" in warning
    np.testing.assert_allclose(np.load("out.npy"), expected.T)
    summary = summarise("reweight in.csv -o out.npy --output-rows receivers")
    assert (summary["warnings"], summary["output"]["rows"]) == ([], "receivers")
    np.testing.assert_allclose(np.load("out.npy"), expected)


@pytest.mark.parametrize("flag", ["", "--drop-self-loops"])
def test_contracting_and_the_margin_of_the_magnitudes(run, summarise, counts, flag):
    def margins(weights):
        found = (1 - np.linalg.eigvals(matrix).real.max() for matrix in (weights, abs(weights)))
        return pytest.approx(tuple(found), rel=1e-6)

    summary = summarise(f"reweight in.csv -o out.csv --contracting --margin 0.1 {flag}")
    old, new = counts * (1 - np.eye(SIZE) * bool(flag)), read_network("out.csv").matrix.toarray()
    np.testing.assert_array_equal(np.sign(new), np.sign(old))
    assert summary["after"]["contraction_margin"] == pytest.approx(0.1)
    for state, weights in (("before", old), ("after", new)):
        assert (summary[state]["margin"], summary[state]["contraction_margin"]) == margins(weights)
    assert "contraction margin            0.1" in run("inspect out.csv")[1]


def test_an_inhibitory_self_loop_can_rule_contraction_out(run, counts):
    write_network(Network(counts - 3 * np.diag(np.arange(SIZE) == 0), NAMES), "loop.csv")
    assert run("reweight loop.csv -o out.csv")[0] == 0
    status, _, err = run("reweight loop.csv -o out.csv --contracting")
    assert status == 1 and "up to 3" in err and "--drop-self-loops" in err
