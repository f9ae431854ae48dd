import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from torch_dagger.io import read_network

# As a file has it, senders down the side.
FILE = np.array([[0, 1.5, 0, 2], [0, 0, 7, 0], [-2, 0, 0, 1], [0, 4, 3, 0]])
NAMES = ["b", "NA", "a", "d"]
NUMBERS = ["0", "1", "2", "3"]
BARE = "0,1.5,0,2\n0,0,7,0\n-2,0,0,1\n0,4,3,0\n"
ROWS = "".join(f"{name},{row}\n" for name, row in zip(NAMES, BARE.split(), strict=True))
LABELLED = "Row,b,NA,a,d\n" + ROWS

TABLES = {
    "labelled": (LABELLED, NAMES),
    "blank corner": (",b,NA,a,d\n" + ROWS, NAMES),
    "no corner": ("b,NA,a,d\n" + ROWS, NAMES),
    "quoted, as from R": ('"b" "NA" "a" "d"\n' + ROWS.replace(",", " "), NAMES),
    "header only": ("b,NA,a,d\n" + BARE, NAMES),
    "row names only": (ROWS, NAMES),
    "header in capitals": ("ROW, B ,NA,A,D\n" + ROWS, NAMES),
    "title": ("Synapses\nadult,2024\n\n" + LABELLED, NAMES),
    "blank zeros": (LABELLED.replace("0", ""), NAMES),
    "decimal commas": (LABELLED.replace(",", ";").replace(".", ","), NAMES),
    "shuffled columns": (",d,a,NA,b\nb,2,0,1.5,0\nNA,0,7,0,0\na,1,0,0,-2\nd,0,3,4,0\n", NAMES),
    "bare": (BARE, NUMBERS),
    "bare with a title": ("Synapses\n" + BARE, NUMBERS),
    "bare with spaces": (BARE.replace(",", " "), NUMBERS),
    "columns numbered by pandas": ("0,1,2,3\n" + BARE, NUMBERS),
    "both numbered by pandas": (
        ",0,1,2,3\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BARE.split())),
        NUMBERS,
    ),
}


def write(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(("text", "labels"), TABLES.values(), ids=TABLES)
def test_tables(tmp_path, text, labels):
    path = write(tmp_path, "m.csv", text)
    network = read_network(path)
    assert (network.labels, network.layout, network.rows) == (labels, "matrix", "senders")
    np.testing.assert_array_equal(network.matrix.toarray(), FILE.T)
    np.testing.assert_array_equal(read_network(path, rows="receivers").matrix.toarray(), FILE)


def test_the_corner_can_state_the_orientation(tmp_path):
    path = write(tmp_path, "m.csv", LABELLED.replace("Row", "Post \\ Pre"))
    np.testing.assert_array_equal(read_network(path).matrix.toarray(), FILE)
    np.testing.assert_array_equal(read_network(path, rows="senders").matrix.toarray(), FILE.T)


def test_a_unit_may_have_only_a_column(tmp_path):
    network = read_network(write(tmp_path, "m.csv", ",a,b,muscle\na,0,1,2\nb,3,0,4\n"))
    assert network.labels == ["a", "b", "muscle"]
    assert network.matrix.toarray().tolist() == [[0, 3, 0], [1, 0, 0], [2, 4, 0]]
    assert "'muscle'" in network.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BARE * 2, "8 rows and 4 columns"),
        (BARE.replace("0,0,7,0", "0,0,7"), "line 2: 3 weights for 4 columns"),
        (LABELLED.replace("7", "NA"), "line 3: the weight 'NA'"),
        (LABELLED.replace("\nd,", "\nb,"), "line 5: the matrix names 'b' twice"),
        (LABELLED + "Total,-2,5.5,10,4\n", "'Total' looks like totals"),
        (",w,x,y,z\n" + ROWS, "share no name"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_network(write(tmp_path, "m.csv", text))


def save_mtx_gz(path):
    with gzip.open(path, "wb") as file:
        scipy.io.mmwrite(file, sparse.coo_array(FILE))


SAVERS = {
    "m.npy": lambda path: np.save(path, FILE.astype(">f4")),
    "dense.npz": lambda path: np.savez(path, W=FILE, rates=np.ones(4)),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.coo_matrix(FILE)),
    "csc.npz": lambda path: sparse.save_npz(path, sparse.csc_array(FILE)),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, FILE),
    "sparse.mtx.gz": save_mtx_gz,
    "dense.mat": lambda path: scipy.io.savemat(path, {"W": FILE, "n": 4, "note": "text"}),
    "SPARSE.MAT": lambda path: scipy.io.savemat(path, {"W": sparse.csc_array(FILE)}),
}


@pytest.mark.parametrize("name", SAVERS)
def test_array_files(tmp_path, name):
    SAVERS[name](tmp_path / name)
    network = read_network(tmp_path / name)
    assert network.labels == NUMBERS
    np.testing.assert_array_equal(network.matrix.toarray(), FILE.T)


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("share", [0, 0.6])
def test_a_cut_file_is_a_value_error(tmp_path, name, share):
    SAVERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole)) // (2 if name == "dense.mat" else 1)])
    with pytest.raises(ValueError, match=name):
        read_network(path)


def test_key_chooses_among_arrays(tmp_path):
    np.savez(path := tmp_path / "two.npz", chemical=FILE, gap=np.eye(4), labels=NAMES)
    with pytest.raises(ValueError, match="'chemical', 'gap' with key="):
        read_network(path)
    network = read_network(path, key="gap")
    assert (network.labels, network.matrix.nnz) == (NAMES, 4)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[{}, {}], [{}, {}]]), "pickled"),
        (FILE * 1j, "real numbers"),
        (FILE[:3], "square"),
        (np.where(FILE == 7, np.nan, FILE), r"\[1, 2\] is nan"),
    ],
)
def test_bad_arrays(tmp_path, array, message):
    np.save(tmp_path / "m.npy", array)
    with pytest.raises(ValueError, match=message):
        read_network(tmp_path / "m.npy")


def test_indices_outside_the_matrix_are_refused(tmp_path):
    arrays = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "m.npz", format=b"csr", shape=(2, 2), **arrays)
    with pytest.raises(ValueError, match="ind"):
        read_network(tmp_path / "m.npz")


def test_declared_sizes_past_the_limit_are_refused(tmp_path):
    huge = 10**12
    banner = "%%MatrixMarket matrix coordinate real general\n"
    write(tmp_path, "rows.mtx", f"{banner}{huge} {huge} 1\n1 2 1\n")
    write(tmp_path, "entries.mtx", f"{banner}5 5 {huge}\n1 2 1\n")
    np.savez(tmp_path / "coo.npz", format=b"coo", shape=(huge, huge), row=[0], col=[1], data=[1])
    with open(tmp_path / "dense.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "dense.npz", "w") as archive:
        archive.write(tmp_path / "dense.npy", "W.npy")
    scipy.io.savemat(tmp_path / "tall.mat", {"W": sparse.csc_array((10**9, 1))})
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="past the limit"):
            read_network(path)


@pytest.mark.parametrize(
    "text",
    [
        "b\nNA\na\nd\n",
        "name\nb\nNA\na\nd\n",
        "root_id,index\na,2\nb,0\nd,3\nNA,1\n",
        "Index;Who\n3;a\n1;b\n4;d\n2;NA\n",
    ],
)
def test_labels_from_a_file(tmp_path, text):
    network = read_network(write(tmp_path, "m.csv", BARE), labels=write(tmp_path, "ids.csv", text))
    assert network.labels == NAMES


@pytest.mark.parametrize(
    ("text", "message"),
    [("a\nb\n", "2 names for a matrix of 4"), ("id,index\na,0\nb,1\nc,1\nd,3\n", "line 4")],
)
def test_bad_labels(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"ids.csv: {message}"):
        read_network(write(tmp_path, "m.csv", BARE), labels=write(tmp_path, "ids.csv", text))


def test_options_for_edge_lists_are_not_ignored(tmp_path):
    with pytest.raises(ValueError, match=r"where=\.\.\. is for edge lists"):
        read_network(write(tmp_path, "m.csv", LABELLED), where={"type": "chemical"})


def test_matrix_market_as_windows_saves_it(tmp_path):
    text = "%%MatrixMarket matrix coordinate real general\r\n% a, b\r\n2 2 1\r\n1 2 1.5\r\n"
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "m.mtx").write_bytes(text.encode(encoding))
        assert read_network(tmp_path / "m.mtx").matrix.toarray().tolist() == [[0, 0], [1.5, 0]]
    with pytest.raises(ValueError, match="decimal points"):
        read_network(write(tmp_path, "m.mtx", text.replace("1.5", "1,5")))


def test_columns_of_zeros_are_no_names(tmp_path):
    weights = np.diag([0, 1, 2, 3, 4, 0])
    pd.DataFrame(weights).rename(columns=str).to_parquet(path := tmp_path / "m.parquet")
    np.testing.assert_array_equal(read_network(path).matrix.toarray(), weights)


def test_a_list_names_a_matrix_and_nothing_else(read, edges_of):
    bare = "0,1,0,0\n0,0,2,0\n0,0,0,3\n0,0,0,0\n"
    named = read(bare, labels=["a", "b", "c", 7])
    assert edges_of(named) == {("a", "b"): 1, ("b", "c"): 2, ("c", "7"): 3}
    with pytest.raises(ValueError, match="2 labels for a matrix of 4"):
        read(bare, labels=["a", "b"])
    with pytest.raises(ValueError, match="names its own units"):
        read("pre,post\na,b\n", labels=["a", "b"])
