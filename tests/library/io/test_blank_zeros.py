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


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,3\n,,4,5\n,,,6\n",  # a spreadsheet has cut off the last row
        ",,,,\n1,2,3,4,\n5,6,7,8,\n9,1,2,3,\n4,5,6,7,\n",
        "a,b,c,d,\n,3,,1,\n,,,,\n2,4,,,\n,1,7,,\n",
        "11,12,13,14,,\n,1,,,,\n,,,,,\n1,,,1,,\n1,,1,,,\n,,,,,\n",
    ],
)
def test_blanks_that_may_be_padding_are_refused(read, text):
    with pytest.raises(ValueError, match="write 0 for none"):
        read(text)


@pytest.mark.parametrize("n", [3, 4, 5])
@pytest.mark.parametrize("silent", [0, -1])
def test_a_silent_unit_beside_a_full_block_needs_an_option(read, n, silent):
    weights = np.arange(1.0, n * n + 1).reshape(n, n)
    weights[silent] = weights[:, silent] = 0
    text = blanked(weights, range(n)).to_csv(header=False, index=False, float_format="%g")
    with pytest.raises(ValueError):
        read(text)
    network = read(text, header="none", layout="matrix")
    assert np.array_equal(network.matrix.toarray().T, weights)


def test_padding_around_written_zeros_is_padding(tmp_path):
    (path := tmp_path / "matrix.csv").write_text("0,1,2,3,\n4,0,5,6,\n7,8,0,9,\n1,0,0,0,\n,,,,\n")
    assert read_network(path, header="none").matrix.shape == (4, 4)


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("2,2,5,\n2,3,4,\n3,1,2,\n1,3,7,\n", "layout", {"edges": 4, "matrix": 12}),
        (",1,4,7\n6,,4,4\n2,,,5\n1,2,3,2\n", "header", {"both": 6, "none": 12}),
    ],
)
def test_two_readings_need_an_option(read, text, option, readings):
    for value, edges in readings.items():
        with pytest.raises(ValueError, match=f'{option}="{value}"'):
            read(text)
        assert read(text, **{option: value}).matrix.nnz == edges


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


@pytest.mark.parametrize(
    ("lines", "weights"),
    [
        (",1,|,,1|,,", [[0, 1, 0], [0, 0, 1], [0, 0, 0]]),
        ("0,1,2|1,2,|,5,6|,,", [[1, 2, 0], [0, 5, 6], [0, 0, 0]]),
        ("0,1,2|0,,,|1,4,,|2,7,8,", [[0, 0, 0], [4, 0, 0], [7, 8, 0]]),
        (",,,|,71,13,28|,0,4,5|,0,0,3|,2,9,0", [[0, 4, 5], [0, 0, 3], [2, 9, 0]]),
        (",0.5,1.5,,|2.5,1,3,,|3.5,2,,,|,,,,", [[0, 0.5, 1.5], [2.5, 1, 3], [3.5, 2, 0]]),
        (
            ",,,,|,,3,2,7|,6,,2,8|,1,9,,4|,5,4,5,",
            [[0, 3, 2, 7], [6, 0, 2, 8], [1, 9, 0, 4], [5, 4, 5, 0]],
        ),
        (
            ",,,,|,,4,3,4|,4,8,5,|,3,5,,2|,4,,2,",
            [[0, 4, 3, 4], [4, 8, 5, 0], [3, 5, 0, 2], [4, 0, 2, 0]],
        ),
    ],
)
def test_small_tables_read_as_they_were_released(tmp_path, lines, weights):
    (path := tmp_path / "matrix.csv").write_text(lines.replace("|", "\n") + "\n")
    assert read_network(path).matrix.toarray().T.tolist() == weights
