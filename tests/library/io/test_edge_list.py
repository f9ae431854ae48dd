import gzip

import networkx as nx
import numpy as np
import openpyxl
import pytest

from torch_dagger.io import read_network

CLEAN = "pre,post,weight\nAVAL,NA,1.5\nNA,Zoé,2\nZoé,AVAL,-3\n007,NA,4\n"
LABELS = ["007", "AVAL", "NA", "Zoé"]
MATRIX = [[0, 0, 0, 0], [0, 0, 0, -3], [4, 1.5, 0, 0], [0, 0, 2, 0]]
BODY = CLEAN.split("\n", 1)[1]


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "code page in the title": b"Donn\xe9es\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BODY.replace(",", " ").replace(".", ","),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "shouting header": " PRE , Post ,WEIGHT \n" + BODY,
    "padding": CLEAN.replace(",", " \xa0, "),
    "quotes": CLEAN.replace("NA", ' "NA"'),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "blank first column": "".join(f",{line}\n" for line in CLEAN.split()),
    "title": "Worm, adult\nexported,2024\n\n" + CLEAN,
    "title above spaces": "Synapses from pre to post\n" + CLEAN.replace(",", " "),
    "no header": BODY,
    "title and no header": "My worm\n" + BODY,
    "a wider title and no header": "Worm,adult,all synapses,counted twice\n" + BODY + "NA,NA,0\n",
    "comment and no header": "# made by hand\n" + BODY.replace(",", " "),
    "commented header": "# " + CLEAN.replace(",", " "),
    "unicode minus": CLEAN.replace("-", "−"),
    "neuprint": "bodyId_pre,bodyId_post,weight,roi\n" + BODY.replace("\n", ",EB\n"),
    "lists in a column": "pre,post,weight,roi\n" + BODY.replace("\n", ",EB;PB\n"),
    "swapped columns": "weight,target,source\n"
    + "".join(",".join(line.split(",")[::-1]) + "\n" for line in BODY.split()),
    "other row order": "pre,post,weight\n" + "\n".join(BODY.split()[::-1]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_untidy_file_reads_like_the_clean_one(read, content):
    network = read(content)
    assert network.labels == LABELS
    assert network.matrix.toarray().tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 3: .*not UTF-8.*encoding="),
        ("pre\tpost\tweight\na\tb\t1,200\n", "line 2: '1,200' may be.*decimal="),
        ("pre\tpost\tweight\na\tb\t5\nb\ta\t1.200\n", "line 3: '1.200' may be"),
        ("pre;post;weight\na;b;1.200\n", "line 2: '1.200' may be"),
        ("pre;post;weight\na;b;1,5\nb;a;2.5\n", "line 2.*comma.*line 3.*point"),
        (CLEAN + "a,b,1,5\n", "line 6: 4 cells"),
        (CLEAN + "a,b\n", "line 6: the weight ''"),
        (CLEAN + "a,b,NaN\n", "line 6: the weight 'NaN'"),
        (CLEAN + "a,b,1_0\n", "line 6: the weight '1_0'"),
        (CLEAN + "Total,,4.5\n", "line 6: a unit's name is blank"),
        (CLEAN + "7.20576E+17,a,1\n", "line 6: .*rounded"),
        ('pre,post,weight,note\na,b,1,"open\nb,a,1,x\n', "line 2: a quote is never closed"),
        ("a,b\nb,c,1\nc,a,1\nc,b,1\n", "line 1: the weight ''"),
        ("up,down,n\na,b,1\nb,a,1\n", "line 1: .*'up', 'down'.*sender="),
        ("pre,post,size\na,b,3\n", "'size' holds numbers.*weight="),
        ("pre,post,weight,weight\na,b,1,2\n", "two columns are named 'weight'"),
        ("1,2,5\n2,3,1\n3,1,4\n", "line 1: .*edge list or a small matrix.*layout="),
        ("# a\nb 2\nc 3\n# b\nc 1\n", "a comment .* among the edges"),
        (",2,0,1\n0,1,7,8\n1,2,8,7\n2,3,7,9\n3,4,9,7\n", "cannot tell the sender"),
        ("pre,post,weight\n", "no edges"),
        ("\n\n", "empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (bytes(range(256)), "neither text"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"network.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("pre,post\né,b\n".encode("cp1252"), {"encoding": "cp1252"}, {("é", "b"): 1}),
        ("pre\tpost\tweight\na\tb\t1,200\n", {"decimal": "."}, {("a", "b"): 1200}),
        ("pre;post;weight\na;b;1.200,5\n", {"decimal": ","}, {("a", "b"): 1200.5}),
        ("pre;post;weight\na;b;1,200\n", {}, {("a", "b"): 1.2}),
        ("x,y,n\na,b,2\n", {"sender": "Y", "receiver": "x", "weight": "n"}, {("b", "a"): 2}),
        ("a,b,2,7\n", {"sender": "2", "receiver": "1", "weight": "4"}, {("b", "a"): 7}),
        ("pre,post,size\na,b,3\na,b,9\n", {"weight": False}, {("a", "b"): 2}),
        ("1,2,5\n1,2,1\n1,2,4\n", {"layout": "edges"}, {("1", "2"): 10}),
        ("pre,post\na,a\na,b\n", {"drop_self_loops": True}, {("a", "b"): 1}),
        ("pre,post\na,b\n", {"rows": "receivers"}, {("a", "b"): 1}),
    ],
)
def test_options_settle_the_doubt(read, content, options, expected, edges_of):
    assert edges_of(read(content, **options)) == expected


def test_ids_stay_text(read):
    ids = ["7", "007", "720575940596125868", "720575940596125869", "1e3", "None", "nan", "true"]
    network = read("pre,post\n" + "".join(f"{name},7\n" for name in ids))
    assert network.labels == ids


def test_where_keeps_rows_and_their_units(read):
    text = "pre,post,Type\na,b,Chemical \nb,c,electrical\nc,d,other\n"
    assert read(text, where={"type": "chemical"}).labels == ["a", "b"]
    assert read(text, where={"type": ["chemical", "electrical"]}).labels == ["a", "b", "c"]
    with pytest.raises(ValueError, match=r"no row has 'chem'.*holds 'chemical'"):
        read(text, where={"type": "chem"})
    with pytest.raises(ValueError, match="no column 'kind'"):
        read(text, where={"kind": "chemical"})


def test_repeated_pairs_sum_as_in_a_literal_loop(read, edges_of):
    rows = np.random.default_rng(0).integers(1, 30, (2000, 3)).tolist()
    expected = {}
    for a, b, weight in rows:
        expected[str(a), str(b)] = expected.get((str(a), str(b)), 0) + weight
    assert edges_of(read("".join("{} {} {}\n".format(*row) for row in rows))) == expected


def test_workbook(tmp_path, edges_of):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("adult")
    for row in (["Title"], [], [None, "Pre", "Post", "Synapses"], [None, 12.0, " NA ", 2.5]):
        sheet.append(row)
    book.save(path := tmp_path / "worm.xlsx")
    assert edges_of(read_network(path)) == {("12", "NA"): 2.5}

    book.create_sheet("larva").append(["a", "b", 1])
    book.save(path)
    with pytest.raises(ValueError, match="'adult', 'larva' with key="):
        read_network(path)
    assert edges_of(read_network(path, key="larva")) == {("a", "b"): 1}

    sheet.append([None, 7.20575940596125e17, "NA", 1])
    book.save(path)
    with pytest.raises(ValueError, match=r"line 5: .*rounded"):
        read_network(path, key="adult")


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph, nx.MultiGraph])
def test_a_graph_gives_the_transpose_of_its_adjacency(kind):
    graph = kind()
    graph.add_nodes_from(["alone", 3])
    graph.add_weighted_edges_from([(3, "b", 2.0), ("b", "c", -1.5), (3, "b", 4.0), ("c", "c", 5.0)])
    graph.add_edge("c", 3)
    network = read_network(graph)
    assert network.labels == ["alone", "3", "b", "c"]
    np.testing.assert_array_equal(network.matrix.toarray(), nx.to_numpy_array(graph).T)


def test_a_graphs_attributes_are_its_columns(edges_of):
    graph = nx.DiGraph()
    graph.add_edge("a", "b", n=3, type="chemical", nt_type="GABA")
    graph.add_edge("b", "a", n=2, type="electrical", nt_type="ACH")
    network = read_network(graph, weight="n", where={"type": "chemical"})
    assert edges_of(network) == {("a", "b"): -3}
    with pytest.raises(ValueError, match="two units are named '1'"):
        read_network(nx.DiGraph([(1, "1")]))
