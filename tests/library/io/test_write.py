import csv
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
        ("out.csv", np.eye(2), ["a", "b\nc"], None, "would not read back"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, name, matrix, labels, layout, message):
    with pytest.raises(ValueError, match=message):
        write_network(Network(matrix, list(labels)), tmp_path / name, layout=layout)
    assert not list(tmp_path.iterdir())
