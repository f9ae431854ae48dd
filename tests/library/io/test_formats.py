import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from pyarrow import feather, parquet
from scipy import sparse

from torch_dagger.io import read_network, write_network

RING = {("ka", "kb"): 2, ("kb", "kc"): 3, ("kc", "ka"): 4}
BOTH_WAYS = RING | {(b, a): weight for (a, b), weight in RING.items()}
NAMES = ["ka", "kb", "kc"]
MATRIX = np.array([[0, 2.0, 0], [0, 0, 3], [4, 0, 0]])
TEXT = b"pre,post,weight\nka,kb,2\nkb,kc,3\nkc,ka,4\n"
ARROW_WRITERS = {"parquet": parquet.write_table, "feather": feather.write_feather}


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def matlab(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


def cells(*values):
    array = np.empty(len(values), dtype=object)
    array[:] = values
    return array


def graphml(body, keys="", direction="directed"):
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}'
        f'<graph edgedefault="{direction}">{body}</graph></graphml>'
    )


def key(name, owner, kind, default=""):
    return f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}">{default}</key>'


def arrow(suffix, **columns):
    ARROW_WRITERS[suffix](pa.table(columns), file := io.BytesIO())
    return file.getvalue()


EDGES = {"pre": NAMES, "post": ["kb", "kc", "ka"], "weight": [2, 3, 4]}
NUMBERED_NODES = "".join(
    f'<node id="n{n}"><data key="name">{name}</data></node>' for n, name in enumerate(NAMES)
)
WEIGHTED_EDGES = (
    '<edge source="n0" target="n1"/>'
    + '<edge source="n1" target="n2"><data key="weight">3</data></edge>'
    + '<edge source="n2" target="n0"/>' * 2
)
KEYS = key("name", "node", "string") + key("weight", "edge", "double", "<default>2</default>")
GML = (
    'Creator "x"\ngraph\n[\n{}\nnode [ id 0 label "ka" ] node [ id 1 label "kb" ] '
    'node [ id 2 label "kc" ]\nedge [ source 0 target 1 value 2 ]'
    "\nedge [ source 1 target 2 value 3 ]"
    "\nedge [ source 2 target 0 value 1 ] edge [ source 2 target 0 value 3 ]\n]\n"
)
VERTICES = '% made up\n*Network ring\n*Vertices 3\n1 "ka" 0.1 0.2\n2 "kb"\n3 kc\n'
FILES = {
    "parquet": (arrow("parquet", **EDGES), RING),
    "feather": (arrow("feather", **EDGES), RING),
    "bzip2": (bz2.compress(TEXT), RING),
    "xz": (lzma.compress(TEXT), RING),
    "zip": (zipped({"d/e.csv": TEXT, "__MACOSX/d/._e.csv": "x", "README.txt": "hi"}), RING),
    "gzip in a zip": (zipped({"e.csv.gz": gzip.compress(TEXT)}), RING),
    "parquet in a zip": (zipped({"e.parquet": arrow("parquet", **EDGES)}), RING),
    "mat in a zip": (zipped({"e.mat": matlab(W=MATRIX, labels=NAMES)}), RING),
    "graphml": (graphml(NUMBERED_NODES + WEIGHTED_EDGES, KEYS), RING),
    "undirected graphml": (graphml(NUMBERED_NODES + WEIGHTED_EDGES, KEYS, "undirected"), BOTH_WAYS),
    "graphml in UTF-16": (graphml(NUMBERED_NODES + WEIGHTED_EDGES, KEYS).encode("utf-16"), RING),
    "gml": (GML.format("directed 1"), RING),
    "undirected gml, gzipped": (gzip.compress(GML.format("").encode()), BOTH_WAYS),
    "pajek arcs": (f"{VERTICES}*Arcs\n1 2 2\n2 3 3 c Red\n3 1 4\n*Edges\n", RING),
    "pajek edges": (f"{VERTICES}*Arcs\n*Edges\n1 2 2\n2 3 3\n3 1 4\n".encode("utf-16"), BOTH_WAYS),
    "pajek matrix": (f"{VERTICES}*Matrix\r\n0 2 0\r\n0 0 3\r\n4 0 0\r\n", RING),
    "pajek without names": (
        "*Vertices 3\n*Arcslist\n1 2 3\n*Edges\n2 3 5\n",
        {("1", "2"): 1, ("1", "3"): 1, ("2", "3"): 5, ("3", "2"): 5},
    ),
    "cell of names": (matlab(A=MATRIX, cell_names=cells(*NAMES)), RING),
    "names and classes": (matlab(A=MATRIX, who=NAMES, kinds=cells("x", "x", "y")), RING),
    "struct": (matlab(data={"W": MATRIX, "regions": cells(*NAMES), "n": 3}), RING),
    "nested struct": (matlab(a={"b": {"W": sparse.csc_array(MATRIX)}}, names=NAMES), RING),
    "names in a struct": (matlab(W=MATRIX, info={"names": cells(*NAMES), "age": 3}), RING),
    "matrix in a cell": (matlab(a=cells(MATRIX, "x"), names=NAMES), RING),
    "matrix market": (
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 5\n",
        {("0", "1"): 5, ("1", "0"): 5},
    ),
}


@pytest.mark.parametrize(("content", "expected"), FILES.values(), ids=FILES)
def test_the_content_tells_the_format(read, edges_of, content, expected):
    assert edges_of(read(content)) == expected


@pytest.mark.parametrize(
    "name", ["parquet", "feather", "bzip2", "xz", "zip", "graphml", "gml", "struct"]
)
def test_a_cut_file_is_a_value_error(read, name):
    content = FILES[name][0]
    with pytest.raises(ValueError, match=r"network\.csv"):
        read(content[: 3 * len(content) // 4])


def test_key_and_labels_choose_members(save, edges_of):
    members = {"c/weights.txt": "0 2.0 0\n0 0 3\n4 0 0", "c/centres.txt": "ka 1 2\nkb 3 4\nkc 5 6"}
    path = save(zipped(members), "brain.zip")
    with pytest.raises(ValueError, match=r"'c/weights.txt', 'c/centres.txt' with key="):
        read_network(path)
    assert edges_of(read_network(path, key="weights.txt", labels="centres.txt")) == RING


def test_key_and_labels_choose_fields(read, edges_of):
    content = matlab(s={"chemical": MATRIX, "gap": np.eye(3)}, short=NAMES, long=["x", "y", "z"])
    with pytest.raises(ValueError, match=r"'s.chemical', 's.gap' with key="):
        read(content)
    assert 'labels="short"' in " ".join(read(content, key="chemical").notes)
    assert edges_of(read(content, key="s.chemical", labels="short")) == RING


@pytest.mark.parametrize("suffix", ARROW_WRITERS)
def test_typed_columns_read_like_their_text(save, suffix):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "body_pre": 720575940596125868 + rng.integers(40, size=300).astype(np.uint64),
            "body_post": rng.integers(40, size=300).astype(float),
            "weight": rng.integers(1, 9, 300).astype(np.float32) / 4,
            "type": pd.Categorical(rng.choice(["chemical", "gap"], 300)),
            "nt": rng.choice(["ACH", "GABA", None], 300),
            "rois": [["EB"]] * 300,
        }
    )
    options = {"where": {"type": "chemical"}, "unknown": "drop"}
    expected = read_network(save(frame.to_csv()), **options)
    found = read_network(save(arrow(suffix, **frame), "typed"), **options)
    assert (found.labels, found.unknown_signs) == (expected.labels, expected.unknown_signs)
    assert (found.matrix != expected.matrix).nnz == 0


@pytest.mark.parametrize("suffix", ARROW_WRITERS)
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("pre", None, "name is blank"), ("weight", np.nan, "'nan'"), ("post", 7.2e17, "rounded")],
)
def test_a_bad_cell_is_named_by_its_row(read, suffix, column, value, message):
    columns = {"pre": [1] * 100, "post": [2.0] * 100, "weight": [3.0] * 100}
    columns[column][89] = value
    with pytest.raises(ValueError, match=f"row 90: .*{message}"):
        read(arrow(suffix, **columns))


def test_a_table_of_neurons_may_be_feather(read, save, edges_of):
    table = save(arrow("feather", body=[11, 12], consensus_nt=["gaba", "ach"]), "neurons.feather")
    network = read("body_pre,body_post\n11,12\n12,11\n", neurons=table)
    assert edges_of(network) == {("11", "12"): -1, ("12", "11"): 1}


def test_a_graph_file_is_asked_for_its_weight_and_signs_by_its_nodes(read, edges_of):
    graph = nx.DiGraph([("a", "b", {"fibres": 7})])
    graph.add_node("a", nt_type="GABA")
    content = "\n".join(nx.generate_graphml(graph))
    with pytest.raises(ValueError, match='weight="fibres"'):
        read(content)
    assert edges_of(read(content, weight="fibres")) == {("a", "b"): -7}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5.*h5py"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "-v7"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls workbook; save it as \.xlsx"),
        (pickle.dumps(RING), "a pickle"),
        (gzip.compress(b"X\n\0\0\0\x03", mtime=0), "R data.*write.csv"),
        (zipped({"mimetype": "", "content.xml": ""}), r"\.ods"),
        (zipped({"model/data.pkl": "", "model/data/0": ""}), "torch.save"),
        (b"e.csv".ljust(257, b"\0") + b"ustar", "tar archive"),
        ('{"nodes": [], "links": []}', "JSON"),
        ("\n".join(nx.generate_gexf(nx.path_graph(3))), "GEXF.*write_graphml"),
        ("digraph G {\n a -> b\n}", "Graphviz"),
        ("#prog\n# GMT Mon Jan  1\n# \n1 2 3\n2 3 1\n3 1 2\n4 1 2\n", "adjacency list"),
        (lzma.compress(TEXT)[:30] + bytes(40), "damaged"),
        ("*Vertices 2\n*Arcs\n1 3 1\n", "line 3"),
        ("*Vertices 2\n*Arcs\n1 2 x1\n", "from 1 to 2: the weight 'x1'"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]>' + graphml(""), "entities"),
    ],
)
def test_what_is_not_read_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(("name", "module"), [("parquet", "pyarrow"), ("gml", "networkx")])
def test_a_missing_library_names_the_extra(read, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ModuleNotFoundError, match="'files' extra"):
        read(FILES[name][0])


def test_writing_without_pyarrow_names_the_extra(read, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ModuleNotFoundError, match="'files' extra"):
        write_network(read(TEXT), tmp_path / "out.parquet")


LONG = ["x" * 50_000 + str(number) for number in range(3)]
TOO_LARGE = {
    "parquet rows": arrow("parquet", pre=[1] * 2000, post=[2] * 2000),
    "feather rows": arrow("feather", pre=[1] * 2000, post=[2] * 2000),
    "parquet bytes": arrow("parquet", pre=LONG, post=LONG),
    "feather bytes": arrow("feather", pre=LONG, post=LONG),
    "zip": zipped({"e.csv": TEXT + b"\n" * 200_000}),
    "gzipped text": gzip.compress(TEXT + b"a,b,1\n" * 2000),
    "gzipped graph": gzip.compress(graphml(" " * 200_000).encode()),
    "pajek": f"*Vertices {10**12}\n",
    "struct": matlab(s={"W": np.zeros((200, 200))}),
}


@pytest.mark.parametrize("content", TOO_LARGE.values(), ids=TOO_LARGE)
def test_limits_hold_for_what_a_file_unpacks_to(read, monkeypatch, content):
    limits = {"MAX_ENTRIES": 1000, "MAX_BYTES": 100_000, "MAX_PARSED_BYTES": 100_000}
    for module in [sys.modules[name] for name in sys.modules if name.startswith("torch_dagger.io")]:
        for name in limits.keys() & vars(module):
            monkeypatch.setattr(module, name, limits[name])
    with pytest.raises(ValueError, match="past the limit"):
        read(content)


def test_ids_that_float32_has_merged_are_refused(tmp_path):
    ids = np.float32([20_000_000, 20_000_001])
    pd.DataFrame({"pre": ids, "post": [1, 2]}).to_parquet(path := tmp_path / "edges.parquet")
    with pytest.raises(ValueError, match="'pre' are stored as float32"):
        read_network(path)
