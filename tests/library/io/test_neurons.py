"""The columns of a table of neurons, aligned with the units."""

import pickle
from dataclasses import replace

import pytest

from torch_dagger.io import read_network

RING = "pre,post,weight\n11,12,5\n12,13,4\n13,11,3\n"


def columns(network):
    return {name: column.tolist() for name, column in network.neurons.items()}


@pytest.mark.parametrize(
    "text",
    [
        "id,type,side\n13,motor,L\n99,other,R\n11, sensory ,\n",
        "My cells\n\nid;type;side\n13.0;motor;L\n11;sensory;\n",
        '"id" "type" "side"\n"1" "13" "motor" "L"\n"2" "11" "sensory" ""\n',
        ",type,side,body\n0,motor,L,13\n1,sensory,,11\n",
        "left_id,right_id,type,side\nno pair,13,motor,L\n11,98,sensory,\n",
    ],
)
def test_columns_follow_the_labels(read, save, text):
    network = read(RING, neurons=save(text, "neurons.csv"))
    assert columns(network)["type"] == ["sensory", "", "motor"]
    assert columns(network)["side"] == ["", "", "L"]
    assert network.neurons["type"].dtype.kind == "U"
    assert network.matrix.sum() == 12
    assert "no column of transmitters" in network.notes[-1]


def test_signs_come_from_the_table_or_else_the_rows_or_neither(read, save):
    edges = "pre,post,nt\na,b,GABA\nb,a,ACH\n"
    signed, plain = save("id,nt\na,ACH\nb,GABA\n", "nt.csv"), save("id,type\na,x\n", "types.csv")
    for options, expected in (
        ({"neurons": signed}, [-1, 1]),
        ({"neurons": plain}, [1, -1]),
        ({"neurons": plain, "signs": "nt"}, [1, -1]),
        ({"neurons": signed, "signs": "weights"}, [1, 1]),
    ):
        network = read(edges, **options)
        assert network.matrix.data.tolist() == expected
        assert columns(network)["id"][0] == "a"


def test_other_columns_never_stop_a_read(read, save):
    remark = "x" * 5000
    text = f"id,nt,type,remark\n11,ACH,é,{remark}\n12,GABA,a,\n12,gaba,b,\n13,ACH,c,\n"
    network = read(RING, neurons=save(text.encode("cp1252"), "neurons.csv"))
    assert columns(network)["type"] == ["\ufffd", "a", "c"]
    assert columns(network)["remark"] == [remark, "", ""]
    assert network.neurons["remark"].nbytes < 100
    assert "'12' has 'b', but had 'a' too" in network.notes[1]
    assert "encoding=" in network.notes[2]


def test_without_a_table_there_are_no_columns_even_in_an_old_pickle(read):
    network = read(RING, neurons={"11": "ACH", "12": "ACH", "13": "ACH"})
    assert network.neurons == {}
    del vars(network)["neurons"]
    assert replace(pickle.loads(pickle.dumps(network)), rows="receivers").neurons == {}


@pytest.mark.realdata
def test_the_larvas_cell_types(data_dir):
    larva = read_network(data_dir / "G_edgelist.txt", neurons=data_dir / "larva_annotations.csv")
    types = larva.neurons["celltype"]
    assert ((types == "sensory").sum(), (types == "DN-VNC").sum()) == (431, 182)


WITH_MUSCLE = "pre,post,weight\na,b,1\nb,a,2\nb,muscle,3\na,7,4\n7,7,5\n"


@pytest.mark.parametrize(
    "choice", [["muscle", "7"], ("muscle", 7), "muscle, 7", "class=Other", ["class=other", "7"]]
)
def test_units_can_be_left_out(read, save, edges_of, choice):
    table = save("id,class,nt\na,neuron,ACH\nb,neuron,GABA\nmuscle,other,\n7,other,\n", "n.csv")
    network = read(WITH_MUSCLE, neurons=table, drop_units=choice)  # and no sign is unknown
    assert edges_of(network) == {("a", "b"): 1, ("b", "a"): -2}
    assert network.labels == network.neurons["id"].tolist() == ["a", "b"]
    assert "left out 2 of the 4 units, with their edges: '7', 'muscle'" in network.notes


def test_a_bare_matrix_keeps_the_numbers_of_the_units_that_stay(read, edges_of):
    network = read("0,1,0,0\n0,0,2,0\n0,0,0,3\n4,0,0,0\n", drop_units=1, rows="receivers")
    assert edges_of(network) == {("3", "2"): 3, ("0", "3"): 4}
    assert read(WITH_MUSCLE, drop_units=[]).matrix.nnz == 5


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("muscles", "no unit is named 'muscles'; give names such as 'muscle'"),
        ("class=other", "give its table as neurons="),
        (["a", "b", "7", "muscle"], "leaves no unit"),
    ],
)
def test_a_wrong_choice_of_units_is_refused(read, choice, message):
    with pytest.raises(ValueError, match=message):
        read(WITH_MUSCLE, drop_units=choice)


WORM = (
    "pre,post,type\nDD01,DD02,chemical\nDD02,RIS,chemical\nRIS,DD01,chemical\n"
    "RIS,hyp,electrical\n,RIS,electrical\n"
)
CHEMICAL = {"where": {"type": "chemical"}, "unknown": "keep"}


@pytest.mark.parametrize("as_table", [False, True])
def test_a_name_that_nearly_matches_a_unit_is_pointed_out(read, save, as_table):
    neurons = dict.fromkeys(["DD1", "dd02", "RIS", "AVL"], "GABA")
    if as_table:
        neurons = save("id,nt\n" + "".join(f"{name},GABA\n" for name in neurons), "n.csv")
    with pytest.warns(UserWarning, match="ignored 2 of the names .* 'DD1' for 'DD01'"):
        network = read(WORM, neurons=neurons, **CHEMICAL)
    assert network.matrix.sum(axis=0).tolist() == [1, 1, -1]


def test_other_names_are_counted_only_if_they_could_be_meant_for_a_unit(read):
    def notes(names, **options):
        network = read(WORM, neurons=dict.fromkeys(names, "GABA"), **CHEMICAL, **options)
        return [note for note in network.notes if "neurons=" in note]

    assert notes(["RIS", "RSI"]) == ["no unit matches 1 of the 2 names in neurons=...: 'RSI'"]
    assert not notes(["DD01", "DD02", "RIS", "AVL", "DD1"])
    assert not notes(["RIS", "hyp", "DD02"], drop_units="DD02")


@pytest.mark.parametrize(
    ("text", "lost"),
    [(WORM, "hyp"), ("pre,post,type\n1,2,chemical\n2,3,chemical\n3,9,electrical\n", "9")],
)
def test_units_that_where_removes_are_counted_and_may_be_dropped_again(read, text, lost):
    network = read(text, where={"type": "chemical"}, drop_units=lost)
    assert len(network.labels) == 3
    assert [note for note in network.notes if note.startswith("left out")] == [
        f"left out 1 of the 4 units, as where=... keeps none of their rows: {lost!r}"
    ]
