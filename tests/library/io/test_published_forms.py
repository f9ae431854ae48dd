"""Small files in the shapes that published ones have."""

import io
import re
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from torch_dagger.io import read_network

A = np.array([[0, 1, 0, 2], [3, 0, 4, 0], [0, 5, 0, 6], [7, 0, 8, 0]])
NAMES = list("abcd")
RING = {("11", "12"): 5, ("12", "13"): 4, ("13", "11"): 3}
ABC = {("a", "b"): 1, ("b", "c"): 2, ("c", "a"): 3}


def saved(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def refusal(read, content, **options):
    with pytest.raises(ValueError) as caught:
        read(content, **options)
    return str(caught.value)


def hint(message):
    return dict(re.findall(r'(\w+)="([^"]+)"', message))


def is_a(network, names=NAMES):
    return network.labels == names and np.array_equal(network.matrix.toarray().T, A)


@pytest.mark.parametrize(
    "header",
    [
        "Root ID,Predicted NT type,Predicted NT confidence,Verified NT type",
        "root_id,neurotransmitter_predicted,neurotransmitter_score,neurotransmitter_verified",
        ":ID(Body-ID),predictedNt:string,predictedNtProb:float,class:string",
        "bodyId:long,consensusNt:string,pre:int,type:string",
    ],
)
def test_the_neurons_of_codex_and_neuprint_give_signs(read, save, edges_of, header):
    neurons = save(f"{header}\n11,ACH,0.9,\n12,GABA,0.8,\n13,ACH,0.7,\n", "neurons.csv")
    rows = "11,12,P,5,\n12,13,P,4,\n13,11,P,3,\n"
    network = read("pre_root_id,post_root_id,neuropil,syn_count,nt_type\n" + rows, neurons=neurons)
    assert edges_of(network) == RING | {("12", "13"): -4}
    assert list(network.neurons) == header.split(",")


@pytest.mark.parametrize("write", ["to_csv", "to_feather"])
def test_neuprints_bulk_export(read, edges_of, write):
    columns = {
        ":START_ID(Body-ID)": [11, 12, 13],
        "weightHR:int": [6, 5, 4],
        "weight:int": [5, 4, 3],
        ":END_ID(Body-ID)": [12, 13, 11],
        "roiInfo:string": [f'{{"EB": {{"pre": {count}, "post": 1}}}}' for count in range(3)],
    }
    content = saved(getattr(pd.DataFrame(columns), write))
    assert edges_of(read(content)) == RING
    assert read(content, weight="weightHR:int").matrix.sum() == 15


@pytest.mark.parametrize("form", ["zip", "npz"])
def test_the_keys_that_are_offered_work(read, form):
    keys = [f"supplementary_data_folder_one_connectivity_matrix_{n}" for n in range(20)]
    matrices = {key: A * (number + 1) for number, key in enumerate(keys)}
    content = saved(np.savez, **matrices)
    if form == "zip":
        content = zipped({key: saved(np.savetxt, matrix) for key, matrix in matrices.items()})
    offered = re.findall(r"'(.*?)'", refusal(read, content).partition(": ")[2])
    assert read(content, key=offered[-1]).matrix.sum() == 20 * A.sum()


@pytest.mark.parametrize(
    ("line", "header", "names"),
    [
        ("{} 1.5 2.5 0.5 None", "", NAMES),
        ("{} 1 -2 3 left cortex 1", "", NAMES),
        ("{}  1.5e+01  2.5 0.5 L", "name x y z side\n", NAMES),
        ("1.5 2.5 0.5 {}", "", NAMES),
        ("left {} 1.5 2.5 0.5 None", "", [f"left {name}" for name in NAMES]),
        ("area 1 layer {}", "", [f"area 1 layer {name}" for name in NAMES]),
    ],
)
def test_names_are_told_from_coordinates_and_the_words_after_them(read, line, header, names):
    centres = header + "\n".join(map(line.format, NAMES))
    content = zipped({"weights.txt": saved(np.savetxt, A), "centres.txt": centres})
    assert is_a(read(content, key="weights.txt", labels="centres.txt"), names)


@pytest.mark.parametrize("weight", ["NaN", "nan c Red", "inf", "NA", "many"])
def test_a_pajek_weight_that_is_no_number_is_refused_at_its_line(read, weight):
    message = refusal(read, f"*Vertices 3\n*Arcs\n1 2 {weight}\n2 3 5\n3 1 c Red\n")
    assert re.search("line 3.*not a finite number", message)


@pytest.mark.parametrize(
    ("header", "body"),
    [
        ("coordinate integer", "2 2 2\n1 2 1.5\n2 1 0.5"),
        ("coordinate Integer", "2 2 2\n1 2 15e-1\n2 1 5E-1"),
        ("coordinate pattern", "2 2 2\n1 2 1.5\n2 1 0.5"),
        ("array integer", "2 2\n0\n0.5\n1.5\n0"),
    ],
)
def test_matrix_markets_values_outrank_its_header(read, header, body):
    network = read(f"%%MatrixMarket matrix {header} general\n{body}\n")
    assert network.matrix.toarray().T.tolist() == [[0, 1.5], [0.5, 0]]


@pytest.mark.parametrize("value", ["1.5D+02", "1/2", "15%"])
def test_matrix_market_reads_no_number_by_half(read, value):
    content = f"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 {value}\n"
    assert "write numbers" in refusal(read, content)


@pytest.mark.parametrize(("text", "thousands"), [("1.200", ","), ("1,200", ".")])
def test_text_in_a_workbook_needs_its_decimal_mark_and_numbers_do_not(read, text, thousands):
    rows = [("pre", "post", "weight"), ("a", "b", 3), ("b", "c", text)]
    assert "decimal=" in refusal(read, workbook(rows))
    assert read(workbook(rows), decimal=text[1]).matrix.sum() == 4.2
    assert read(workbook([*rows, ("c", "a", 1.125)]), decimal=thousands).matrix.sum() == 1204.125
    assert read(workbook([*rows[:2], ("c", "a", 1.125)])).matrix.sum() == 4.125


@pytest.mark.parametrize("mark", ["X", "x", "self", "--", "Inf"])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_a_mark_along_the_diagonal_is_no_self_loop(read, mark, index, header):
    frame = pd.DataFrame(np.where(np.eye(4), mark, A.astype(str)), NAMES, NAMES)
    network = read(frame.to_csv(index=index, header=header))
    assert is_a(network, NAMES if index or header else list("0123"))
    frame.iloc[1, 2] = mark
    assert f"the weight {mark!r}" in refusal(read, frame.to_csv())


@pytest.mark.parametrize(
    ("names", "change"),
    [
        (NAMES, lambda frame: frame.assign(region=frame.index)),
        (NAMES, lambda frame: frame.assign(region=frame.index, lobe="left")),
        (NAMES, lambda frame: frame.assign(region=frame.index).reset_index(drop=True)),
        (NAMES, lambda frame: frame.T.assign(region=frame.index).T),
        (["5", "6", "8", "9"], lambda frame: frame.assign(region=frame.index)),
    ],
)
def test_names_at_the_far_end_are_no_unit(read, names, change):
    assert is_a(read(change(pd.DataFrame(A, names, names)).to_csv()), names)


@pytest.mark.parametrize(
    ("weight", "other", "value"),
    [("int", "double", "?"), ("double", "vector_float", "1, 2"), ("long", "boolean", "maybe")],
)
def test_graphmls_types_do_not_stop_a_read(read, edges_of, weight, other, value):
    edges = (
        f'<edge source="{a}" target="{b}"><data key="w">{w}.5</data></edge>'
        for (a, b), w in ABC.items()
    )
    content = (
        f'<graphml><key id="w" for="edge" attr.name="weight" attr.type="{weight}"/>'
        f'<key id="p" for="node" attr.name="pos" attr.type="{other}"/>'
        f'<graph edgedefault="directed"><node id="a"><data key="p">{value}</data></node>'
        f"{''.join(edges)}</graph></graphml>"
    )
    assert edges_of(read(content)) == {pair: weight + 0.5 for pair, weight in ABC.items()}


@pytest.mark.parametrize("at", [0, 40, 65])
@pytest.mark.parametrize("form", ["padded", "ragged", "workbook"])
def test_a_stray_remark_beside_named_columns_is_ignored(read, edges_of, form, at):
    rows = [
        [f"k{n}", f"u{n}", f"u{(n + 1) % 70}", 0.5, *[""] * 3 * (form == "padded")]
        for n in range(70)
    ]
    rows[at][4:] = ["", "", "remark"]
    text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
    network = read(
        workbook(rows) if form == "workbook" else text, sender="2", receiver="3", weight="4"
    )
    assert edges_of(network) == {(row[1], row[2]): 0.5 for row in rows}


@pytest.mark.parametrize("end", ["", ",,"])
def test_a_number_that_spills_is_refused_though_the_columns_are_named(read, end):
    text = f"a,b,1{end}\n" * 70 + f"b,a,1,5{end}\n"
    assert "line 71" in refusal(read, text, sender="1", receiver="2", weight="3")


@pytest.mark.parametrize("columns", [("1", "3", "4"), ("Source", "Target", "Connection")])
@pytest.mark.parametrize("form", ["workbook", "text"])
def test_a_header_of_two_rows(read, edges_of, columns, form):
    rows = [
        ("Source", None, "Target", "Connection", None),
        ("Neuron", "NT", "Neuron", "Edge weight", "Remark"),
        *((a, "ACH", b, weight, "x") for (a, b), weight in ABC.items()),
    ]
    text = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in rows)
    options = dict(zip(("sender", "receiver", "weight"), columns, strict=True))
    assert edges_of(read(workbook(rows) if form == "workbook" else text, **options)) == ABC


HOLED = np.where(np.outer([1, 1, 0, 1], [1, 1, 0, 1]), A, np.nan)
MISSING = {
    "table": pd.DataFrame(HOLED, NAMES, NAMES).to_csv(sep="\t", na_rep="n/a", index_label="Node"),
    "bare": saved(np.savetxt, HOLED),
    "npy": saved(np.save, HOLED),
    "mat": saved(scipy.io.savemat, {"W": HOLED}),
    "edges": "pre,post,weight\n" + "".join(f"{a},{b},{w}\n" for (a, b), w in np.ndenumerate(HOLED)),
}


@pytest.mark.parametrize("content", MISSING.values(), ids=MISSING)
def test_missing_weights_have_a_way_out(read, content):
    network = read(content, **hint(refusal(read, content)))
    assert np.array_equal(network.matrix.toarray().T, np.nan_to_num(HOLED))


STACKS = {
    "mat": saved(scipy.io.savemat, {"w": np.dstack([A, 2 * A])}),
    "field": saved(scipy.io.savemat, {"s": {"w": np.dstack([A, 2 * A])}}),
    "npy": saved(np.save, np.stack([A, 2 * A])),
    "npz": saved(np.savez, w=np.stack([A, 2 * A])),
}


@pytest.mark.parametrize("content", STACKS.values(), ids=STACKS)
def test_one_matrix_of_a_stack(read, content):
    key = hint(refusal(read, content))["key"]
    assert is_a(read(content, key=key), list("0123"))
    assert read(content, key=key.replace("0", "1")).matrix.sum() == 2 * A.sum()
    assert "indices start at 0" in refusal(read, content, key=key.replace("0", "2"))


def mat_declaring(value, shape, packed):
    """A struct whose second field, of shape (1, 7), claims another."""
    content = saved(scipy.io.savemat, {"s": {"W": np.eye(3), "c": value}})
    content = content.replace(struct.pack("<4i", 5, 8, 1, 7), struct.pack("<4i", 5, 8, *shape))
    body = zlib.compress(content[128:])
    return content[:128] + struct.pack("<2i", 15, len(body)) + body if packed else content


def claiming_size(content, name):
    """The zip, with a gigabyte for that member in its directory."""
    at = content.rindex(name.encode()) - 22
    return content[:at] + struct.pack("<I", 2**30) + content[at + 4 :]


SHEET = workbook([("a", "b", 1), ("b", "a", 2)])
NPY = saved(np.save, A).replace(b"(4, 4), }" + b" " * 8, b"(20000, 20000), }")
FIELDS = {
    "cell": np.array([list("abcdefg")], dtype=object),
    "text": "abcdefg",
    "numbers": np.ones((1, 7)),
    "struct": np.zeros((1, 7), dtype=[("x", float)]),
}
DECLARED = {
    "mtx": "%%MatrixMarket matrix coordinate real general\n1000 1000 499000000\n1 2 1\n",
    "dense mtx": "%%MatrixMarket matrix array real general\n20000 20000\n1\n",
    "pajek": "*Vertices 9999999\n*Arcs\n1 2 1\n2 1 1\n",
    "npy": NPY,
    "npz": zipped({"W.npy": NPY}),
    "a workbook's styles": claiming_size(SHEET, "xl/styles.xml"),
    **{
        f"{name}, {count}, {packed}": mat_declaring(value, (1, count), packed)
        for name, value in FIELDS.items()
        for count, packed in ((2_000_000_000, False), (9_000_000, True))
    },
}


@pytest.mark.parametrize("name", DECLARED)
def test_a_declared_size_meets_the_limit_before_it_is_allocated(save, name):
    with pytest.raises(ValueError, match="past the limit"):
        read_network(save(DECLARED[name], "file.npz" if name == "npz" else "file"))
