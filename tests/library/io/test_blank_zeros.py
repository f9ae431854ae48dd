"""Matrices whose zeros are left blank, where an empty row or column looks like padding."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from torch_dagger.io import read_network

NAMES = {
    "counted": lambda n: range(n),
    "ids": lambda n: range(700, 700 + 3 * n, 3),
    "words": lambda n: [f"n{unit}" for unit in range(n)],
}
OMITTED = {
    "row names": {"index": False},
    "header": {"header": False},
    "corner": {"index_label": False},
    "both": {"index": False, "header": False},
}


def shapes(n):
    full = np.arange(1.0, n * n + 1).reshape(n, n)
    sparse = full * (np.random.default_rng(n).random((n, n)) < 0.5)
    yield from (np.triu(full, 1), np.tril(full, -1), np.eye(n, k=1), np.eye(n, k=-1))
    for silent in (0, n // 2, n - 1):
        live = np.arange(n) != silent
        yield from (sparse * live, sparse * live[:, None], sparse * live * live[:, None])


def blanked(weights, names):
    return pd.DataFrame(weights, names, names).replace(0, np.nan)


@pytest.mark.parametrize("omitted", OMITTED)
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize(("n", "mark"), [(6, ","), (7, "\t"), (61, ",")])
def test_every_unit_keeps_its_place(tmp_path, n, mark, names, omitted):
    path, labels = tmp_path / "matrix.csv", list(NAMES[names](n))
    for weights in shapes(n):
        blanked(weights, labels).to_csv(path, sep=mark, **OMITTED[omitted])
        network = read_network(path)
        assert np.array_equal(network.matrix.toarray().T, weights), path.read_text()[:300]
        assert omitted == "both" or list(network.labels) == list(map(str, labels))


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_so_it_does_in_other_formats(tmp_path, suffix):
    path, weights = tmp_path / f"matrix{suffix}", np.tril(np.arange(1.0, 26).reshape(5, 5), -1)
    frame = blanked(weights, list("abcde"))
    (frame.to_excel if suffix == ".xlsx" else frame.to_parquet)(path, index=False)
    network = read_network(path)
    assert np.array_equal(network.matrix.toarray().T, weights)
    assert "even whole rows" in network.notes[0]


def test_blanks_that_may_be_padding_are_refused(tmp_path):
    (path := tmp_path / "matrix.csv").write_text(",1,2,3\n,,4,5\n,,,6\n")  # its last row is cut off
    with pytest.raises(ValueError, match="write 0 for none"):
        read_network(path)


def test_padding_around_written_zeros_is_padding(tmp_path):
    (path := tmp_path / "matrix.csv").write_text("0,1,2,3,\n4,0,5,6,\n7,8,0,9,\n1,0,0,0,\n,,,,\n")
    assert read_network(path, header="none").matrix.shape == (4, 4)


def test_a_blank_corner_beside_numbers_that_differ_needs_an_option(read):
    text = ",1,4,7\n6,,4,4\n2,,,5\n1,2,3,2\n"
    for header, edges in {"both": 6, "none": 12}.items():
        with pytest.raises(ValueError, match=f'header="{header}"'):
            read(text)
        assert read(text, header=header).matrix.nnz == edges


def test_a_sheet_with_empty_first_cells_is_not_shifted(tmp_path):
    book = openpyxl.Workbook()
    for cell, weight in {"A2": 1, "B3": 2, "A4": 3, "C4": 4}.items():
        book.active[cell] = weight
    book.save(tmp_path / "matrix.xlsx")
    with pytest.raises(ValueError, match="write 0 for none"):
        read_network(tmp_path / "matrix.xlsx")


@pytest.mark.parametrize("none", [0, np.nan])
@pytest.mark.parametrize("n", [4, 70])
def test_padding_around_ids_on_both_sides_is_padding(tmp_path, n, none):
    weights = np.roll(np.diag(np.arange(1.0, n + 1)), 1, axis=1)
    lines = pd.DataFrame(weights).replace(0, none).to_csv().splitlines()
    (path := tmp_path / "matrix.csv").write_text(",\n".join([*lines, "," * n, ""]))
    assert np.array_equal(read_network(path).matrix.toarray().T, weights)


@pytest.mark.parametrize("weight", ["weight", "syn_count"])
def test_a_heading_for_weights_keeps_a_square_table_an_edge_list(tmp_path, weight):
    rows = [f"u,v,{weight},delay", "1,2,5,", "2,3,4,1", "3,1,2,", "1,3,7,2"]
    (path := tmp_path / "edges.csv").write_text("\n".join(rows))
    with pytest.raises(ValueError, match="cannot tell the sender and receiver"):
        read_network(path)
