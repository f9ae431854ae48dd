import copy
import csv
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from torch_dagger.io import Network, read_network, write_network

TABLES = ["csv", "tsv", "txt.gz", "xlsx", "parquet", "feather"]
FORMS = [(suffix, layout) for suffix in TABLES for layout in ("edges", "matrix")]
FORMS += [(suffix, None) for suffix in ("npy", "npz", "mtx", "mtx.gz", "mat")]
TRIALS = 24
FORMULAS = ["=1+1", "+a", "-5", "@b", "a;=2"]
LABEL_SETS = {
    "awkward": [*FORMULAS, "'=c", "'d", 'x,"y"', "NA", "Zoé 飞", "007", "7", "#e", "#N/A", "pre"],
    "long ids": [str(720575940596125868 - unit) for unit in range(5)],
    "numbered": ["0", "1", "2", "3", "4"],
    "three": ["0", "1", "2"],
    "two": ["post", "pre"],
    "one": ["a"],
    "like floats": ["1", "1.0", "2.0", "10.0"],
    "like totals": ["a", "b", "All", "total"],
}


def network_with(labels, rows="senders"):
    rng = np.random.default_rng(len(labels))
    shape = (len(labels),) * 2
    dense = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
    dense[rng.random(shape) < 0.3] = 0
    if len(labels) > 3:
        dense[2] = dense[:, 2] = 0
    return Network(sparse.csr_array(dense), labels, rows=rows)


@pytest.mark.parametrize(("suffix", "layout"), FORMS)
@pytest.mark.parametrize("labels", LABEL_SETS.values(), ids=LABEL_SETS)
def test_every_form_reads_back_exactly(tmp_path, suffix, layout, labels):
    network = network_with(labels)
    write_network(network, path := tmp_path / f"out.{suffix}", layout=layout)
    beside = tmp_path / "out.labels.csv"
    back = read_network(path, labels=beside if beside.exists() else None)
    assert back.labels == labels
    np.testing.assert_array_equal(back.matrix.toarray(), network.matrix.toarray())


# Names that a reader could take for a heading, a total, a title, a number or a gap.
TRICKY = [
    *("0", "1", "2", "3", "4", "1.5", "-1", "1e3", "007", "a", "b", "weight", "pre", "post", "Pre"),
    *("Post", "from", "to", "source", "target", "pre\\post", "id", "index", "name", "sum", "Total"),
    *("All", "mean", "NA", "nan", "-", "X", "True", "#", "%", "V1", "V2", "Rows are senders"),
    *("# undirected", "Unnamed: 0"),
]


def random_network(rng):
    """Few units and small counts, so that weights often look like ids, totals or each other."""
    size = rng.integers(1, 7)
    is_numbered, is_sorted, has_total, is_symmetric = rng.random(4) < [0.2, 0.5, 0.3, 0.2]
    names = list(map(str, range(size) if is_numbered else rng.choice(TRICKY, size, replace=False)))
    dense = rng.integers(1, rng.choice([2, 4, 9]), (size, size)) / rng.choice([1, 1, 1, -2, 1000])
    dense *= rng.random((size, size)) < rng.choice([0, 0.3, 0.7, 1])
    if is_symmetric:
        dense += dense.T
    if has_total:
        dense[-1] = dense[:-1].sum(axis=0)
        dense[:, -1] = dense[:, :-1].sum(axis=1) * rng.integers(2)
    names = sorted(names) if is_sorted else names
    return Network(sparse.csr_array(dense), names, rows="senders")


@pytest.mark.parametrize(("suffix", "layout"), FORMS)
def test_any_names_and_weights_read_back(tmp_path, suffix, layout):
    rng = np.random.default_rng(FORMS.index((suffix, layout)))
    for trial in range(TRIALS // 4 if suffix == "xlsx" else TRIALS):
        network, path = random_network(rng), tmp_path / f"{trial}.{suffix}"
        write_network(network, path, layout=layout)
        beside = path.with_suffix(".labels.csv")
        back = read_network(path, labels=beside if beside.exists() else None)
        assert back.labels == network.labels
        np.testing.assert_array_equal(back.matrix.toarray(), network.matrix.toarray())


@pytest.mark.parametrize("suffix", TABLES)
@pytest.mark.parametrize(
    ("labels", "weights"),
    [
        (["A", "B", "sum"], [[0, 1, 0], [0, 0, 0], [0, 1, 0]]),
        (["1", "2", "weight"], [[0, 1, 2], [2, 0, 1], [3, 1, 0]]),
    ],
)
def test_our_edge_list_is_exempt_from_guesses(tmp_path, suffix, labels, weights):
    write_network(Network(sparse.csr_array(weights), labels), path := tmp_path / f"out.{suffix}")
    back = read_network(path)
    assert (back.labels, back.matrix.toarray().tolist()) == (labels, weights)


@pytest.mark.parametrize("rows", ["senders", "receivers"])
@pytest.mark.parametrize(
    ("suffix", "load"),
    [
        ("npy", np.load),
        ("npz", lambda path: sparse.load_npz(path).toarray()),
        ("mtx", lambda path: scipy.io.mmread(path).toarray()),
        ("mat", lambda path: scipy.io.loadmat(path)["matrix"].toarray()),
        ("csv", lambda path: np.loadtxt(path, delimiter=",")),
    ],
)
def test_other_programs_see_the_networks_orientation(tmp_path, rows, suffix, load):
    network = network_with(LABEL_SETS["numbered"], rows)
    write_network(network, path := tmp_path / f"out.{suffix}", layout="matrix")
    dense = network.matrix.toarray()
    np.testing.assert_array_equal(load(path), dense.T if rows == "senders" else dense)

    unchosen = Network(network.matrix, network.labels)
    write_network(unchosen, path, layout="matrix", rows=rows)
    np.testing.assert_array_equal(load(path), dense.T if rows == "senders" else dense)
    with pytest.warns(UserWarning, match='transpose.*rows="receivers"'):
        write_network(unchosen, path, layout="matrix")
    np.testing.assert_array_equal(load(path), dense.T)


@pytest.mark.parametrize(
    "handle", [copy.deepcopy, lambda network: pickle.loads(pickle.dumps(network)), replace]
)
def test_only_an_orientation_that_nobody_chose_warns(tmp_path, read, handle):
    listed, path = read("pre,post\na,b\n"), tmp_path / "out.npz"
    assert listed.rows == "senders"
    with pytest.warns(UserWarning, match="transpose"):
        write_network(handle(listed), path)
    write_network(handle(listed), tmp_path / "titled.csv", layout="matrix")
    write_network(handle(replace(listed, rows="senders")), path)
    write_network(handle(read(",a,b\na,0,1\nb,0,0\n")), path)  # as its own file had it
    with pytest.raises(ValueError, match="rows must be one of"):
        write_network(listed, path, rows="columns")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "feather", "npz", "mtx", "mat"])
def test_files_remember_their_orientation(tmp_path, suffix):
    network = network_with(list("abcd"), "receivers")
    write_network(network, path := tmp_path / f"out.{suffix}", layout="matrix")
    np.testing.assert_array_equal(read_network(path).matrix.toarray(), network.matrix.toarray())


@pytest.mark.parametrize("suffix", ["npz", "mtx", "mat"])
def test_files_of_version_1_still_open(suffix):
    network = read_network(Path(__file__).parent / "fixtures" / f"version-1.{suffix}")
    assert (network.labels, network.rows) == (["b", "a"], "receivers")
    assert network.matrix.toarray().tolist() == [[0, 1.5], [-2, 0]]


@pytest.mark.parametrize("layout", ["edges", "matrix"])
def test_no_label_becomes_a_formula(tmp_path, layout):
    network = network_with(FORMULAS)
    write_network(network, tmp_path / "out.csv", layout=layout)
    with open(tmp_path / "out.csv", newline="") as file:
        cells = [cell for row in csv.reader(file, quoting=csv.QUOTE_NONNUMERIC) for cell in row]
    assert "'=1+1" in cells
    assert not any(cell[0] in "=+-@" for cell in cells if isinstance(cell, str))

    write_network(network, tmp_path / "out.xlsx", layout=layout)
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "=1+1" in [cell.value for cell in cells]


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("out.xlsx", ["a", "b\x07"], "control character"),
        ("out.csv", ["a", " b"], "would not read back"),
        ("out.csv", ["a", "a"], "same label"),
        ("out.json", ["a", "b"], "must end in"),
    ],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, name, labels, message):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        write_network(Network(sparse.csr_array(np.ones((2, 2))), labels), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_large_matrix_is_never_written_densely(tmp_path):
    size = 20_000
    labels = [str(unit) for unit in range(size)]
    network = Network(sparse.eye_array(size, k=1, format="csr"), labels, layout="matrix")
    with pytest.raises(ValueError, match="too many to write densely"):
        write_network(network, tmp_path / "out.npy")
    write_network(network, tmp_path / "out.csv")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == size


@pytest.mark.parametrize(
    ("name", "matrix", "labels", "layout", "message"),
    [
        ("out.csv", np.diag([1, np.nan]), "ab", None, "NaN or infinity"),
        ("out.csv", np.eye(2), "abc", None, "3 labels for a matrix"),
        ("out.csv", 1j * np.eye(2), "ab", None, "real numbers"),
        ("out.npz.gz", np.eye(2), "ab", None, "only text is gzipped"),
        ("out.npz", np.eye(2), "ab", "edges", "write an edge list to .csv"),
        ("out.parquet", np.eye(2), ["a", "pre/post"], "matrix", "heads the column of names"),
        ("out.csv", np.eye(2), ["a", "b\nc"], None, "would not read back"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, name, matrix, labels, layout, message):
    with pytest.raises(ValueError, match=message):
        write_network(Network(matrix, list(labels)), tmp_path / name, layout=layout)
    assert not list(tmp_path.iterdir())
