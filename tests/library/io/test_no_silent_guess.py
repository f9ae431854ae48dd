"""Tables that invite a wrong reading. In each, ``|`` ends a line."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from torch_dagger.io import read_network


def ring(a, b, c, weights=(2, 3, 4)):
    return dict(zip([(a, b), (b, c), (c, a)], weights, strict=True))


def six(a, b, c, d):
    return {(a, b): 2, (a, d): 1, (b, c): 3, (c, a): 4, (c, d): 1, (d, b): 5}


def both_ways(edges):
    return edges | {(b, a): weight for (a, b), weight in edges.items()}


RING, IDS = ring("ka", "kb", "kc"), ring("11", "12", "13")
ROWS = "ka,0,2,0|kb,0,0,3|kc,4,0,0"
SIX = "0,2,0,1|0,0,3,0|4,0,0,1|0,5,0,0"
NAN = [[0, 2, 1, 4], [2, 0, 3, 1], [1, 3, 0, 2], [4, 1, 2, 0]]
NAN_EDGES = {(str(a), str(b)): w for a, row in enumerate(NAN) for b, w in enumerate(row) if w}
FOUR = IDS | {("11", "13"): 1}


def headed(header, names, rows=SIX):
    return "|".join([header, *map(",".join, zip(names, rows.split("|"), strict=True))]).strip("|")


def with_diagonal(mark, form="{}"):
    return "|".join(",".join(form.format(w) if w else mark for w in row) for row in NAN)


FIRST_ROW_AND_COLUMN = {
    "ids on top": (f"21,14,33,12|{SIX}", six("21", "14", "33", "12")),
    "float ids on top": (f"21.0,14.0,33.0,12.0|{SIX}", six("21", "14", "33", "12")),
    "three ids on top": ("11,12,13|0,2,0|0,0,3|4,0,0", IDS),
    "ids down the side": (headed("", ["21", "14", "33", "12"]), six("21", "14", "33", "12")),
    "float header": (headed(",5.0,6.0,7.0,8.0", "5678"), six(*"5678")),
    "float index": (headed("id,5,6,7,8", ["5.0", "6.0", "7.0", "8.0"]), six(*"5678")),
    "pandas header": ("0,1,2|11,12,2|12,13,3|13,11,4|11,13,1", FOUR),
    "pandas header over names": ("0,1,2|ka,kb,2|kb,kc,3|kc,ka,4", RING),
    "pandas header over two columns": ("0,1|11,12|12,13|13,11", ring("11", "12", "13", [1] * 3)),
    "pandas header and index": (",0,1,2|0,11,12,2|1,12,13,3|2,13,11,4|3,11,13,1", FOUR),
    "one column named": (",0,1,weight|0,11,12,2|1,12,13,3|2,13,11,4|3,11,13,1", FOUR),
    "two files joined": ("pre,post|a,b|pre,post|b,a", both_ways({("a", "b"): 1})),
    "a filtered frame": (",0,1,2|9,11,12,2|1,12,13,3|2,13,11,4|7,11,13,1", FOUR),
    "an index saved twice": (",Unnamed: 0,pre,post|0,0,a,b|1,1,b,a", both_ways({("a", "b"): 1})),
    "an index and no header": ("0,ka,kb,2|1,kb,kc,3|2,kc,ka,4", RING),
    "an edge from 0 to 1": ("0 1|1 2|2 0", ring(*"012", [1] * 3)),
    "a ring in order": ("1,2,2|2,3,3|3,1,4|4,5,1", ring(*"123") | {("4", "5"): 1}),
    "R": (headed('"","V1","V2","V3","V4"', ['"1"', '"2"', '"3"', '"4"']), six(*"1234")),
    "R's names": (headed('"","X7","a.b","c","d"', ["7", "a-b", "c", "d"]), six("7", "a-b", *"cd")),
    "a comment of names": (f"# a,b,c,d|{SIX}", six(*"abcd")),
    "types": ("pre_type,post_type|ka,kb|kb,kc|kc,ka", ring("ka", "kb", "kc", [1] * 3)),
    "ids before types": ("type_pre,type_post,body_pre,body_post|x,y,11,12", {("11", "12"): 1}),
    "receivers first": ("body_post,body_pre,weight|12,11,2|13,12,3|11,13,4", IDS),
    "receivers in the corner": ("bodyId_post,11,12,13|11,0,0,4|12,2,0,0|13,0,3,0", IDS),
    "both in the corner": ("To \\ From,ka,kb,kc|ka,0,0,4|kb,2,0,0|kc,0,3,0", RING),
    "the rows' title below": (",w,w,w|pre,ka,kb,kc|post,,,|ka,,,4|kb,2,,|kc,,3,", RING),
    "groups": (",,,G,,|,,,,,|,,,ka,kb,kc|G,,ka,,2,|,,kb,,,3|,,kc,4,,|,,,ka,kb,kc", RING),
    "groups on every side": (
        "Title|,,G,,H|,,ka,kb,kc|G,ka,,2,,ka,G|,kb,,,3,kb|H|,kc,4,,,kc,H|,,ka,kb,kc|,,G,,H",
        RING,
    ),
    "two levels": ("group,,G,G,H|name,,ka,kb,kc|group,name|G,ka,0,2,0|G,kb,0,0,3|H,kc,4,0,0", RING),
    "no corner, blank zeros": (
        "5,6,7,8|5,,2,,|6,,,3,|7,4,,,|8,1,,,",
        ring(*"567") | {("8", "5"): 1},
    ),
    "booleans": (",a,b|a,False,True|b,True,False", both_ways({("a", "b"): 1})),
    "NaN diagonal": (with_diagonal("NaN"), NAN_EDGES),
    "NA diagonal": (with_diagonal("NA"), NAN_EDGES),
    "blank diagonal": (with_diagonal("", "{}.0"), NAN_EDGES),
    "blank diagonal of counts": (with_diagonal(""), NAN_EDGES),
    "named NaN diagonal": (",kc,kb,ka|ka,0,2,nan|kb,3,nan,0|kc,nan,0,4", RING),
    "pandas with spaces": (" ka kb kc|ka  2 0|kb 0  3|kc 4 0 ", RING),
}
TOTALS = {
    "All": "pre,ka,kb,kc,All|ka,0,2,0,2|kb,0,0,3,3|kc,4,0,0,4|All,4,2,3,9",
    "means": "pre,ka,kb,kc,All|ka,,2,,2|kb,,,3,3|kc,4,,,4|All,4,2,3,3",
    "a row": f",ka,kb,kc|{ROWS}|Total,4,2,3",
    "a column": ",ka,kb,kc,Sum|ka,0,2,0,2|kb,0,0,3,3|kc,4,0,0,4",
    "first": ",Total,ka,kb,kc|Total,9,4,2,3|ka,2,0,2,0|kb,3,0,0,3|kc,4,4,0,0",
    "two names": ",ka,kb,kc,Row total|ka,0,2,0,2|kb,0,0,3,3|kc,4,0,0,4|Column total,4,2,3,9",
    "any name": ",ka,kb,kc,Gesamt|ka,0,2,0,2|kb,0,0,3,3|kc,4,0,0,4|Gesamt,4,2,3,9",
    "a last edge": "pre,post,weight|ka,kb,2|kb,kc,3|kc,ka,4|Total,Total,9",
    "melted": "pre,post,weight|ka,kb,2|kb,kc,3|kc,ka,4|ka,All,2|kb,All,3|kc,All,4",
}
SHIU = (
    ",Presynaptic_ID,Postsynaptic_ID,Presynaptic_Index,Postsynaptic_Index,Connectivity,Excitatory"
)
OTHERS = {
    "float ids": ("pre,post,weight|11,12.0,2|12,13.0,3|13,11.0,4", IDS),
    "exponents": ("pre,post,weight|11,1.2e+01,2|12,13,3|13,11,4", IDS),
    "decimal names": ("pre,post,weight|1,1.0,2|1.0,1.5,3|1.5,1,4", ring("1", "1.0", "1.5")),
    "a unit called All": (f",ka,kb,All|{ROWS}".replace("kc", "All"), ring("ka", "kb", "All")),
    "Shiu": (
        f"{SHIU},Excitatory x Connectivity|0,11,12,0,1,2,1,2|1,12,13,1,2,3,-1,-3|2,13,11,2,0,4,1,4",
        ring("11", "12", "13", (2, -3, 4)),
    ),
    "Shiu without the product": (
        f"{SHIU}|0,11,12,0,1,2,1|1,12,13,1,2,3,-1|2,13,11,2,0,4,1",
        ring("11", "12", "13", (2, -3, 4)),
    ),
    "Gephi": (
        "Source,Target,Type,Id,Label,Weight|ka,kb,Undirected,0,,2|kb,kc,Undirected,1,,3|"
        "ka,kc,Undirected,2,,4",
        both_ways(RING),
    ),
    "Gephi, mixed": (
        "Source,Target,Type,Id|a,b,Directed,0|b,c,undirected,1|c,c,Undirected,2",
        {("a", "b"): 1, ("c", "c"): 1} | both_ways({("b", "c"): 1}),
    ),
    "listed both ways": ("from,to,type|a,b,Undirected|b,a,Undirected", both_ways({("a", "b"): 1})),
    "a column of directed": ("from,to,directed|a,b,FALSE", both_ways({("a", "b"): 1})),
    "KONECT": ("% sym posweighted|% 3 3 3|ka kb 2|kb kc 3|kc ka 4", both_ways(RING)),
}
TABLES = FIRST_ROW_AND_COLUMN | {f"totals: {n}": (t, RING) for n, t in TOTALS.items()} | OTHERS


def lines(text):
    return text.replace("|", "\n") + "\n"


@pytest.mark.parametrize(("text", "expected"), TABLES.values(), ids=TABLES)
def test_the_table_gives_its_network(read, edges_of, text, expected):
    network = read(lines(text))
    assert edges_of(network) == expected
    assert set(network.labels) == {name for pair in expected for name in pair}


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (
            "up,down|a,b|b,a",
            {
                'header="row"': both_ways({("a", "b"): 1}),
                'header="none"': both_ways({("a", "b"): 1}) | {("up", "down"): 1},
            },
        ),
        (
            "0,1|1,2|2,0|0,2",
            {
                'header="row"': {("1", "2"): 1, ("2", "0"): 1, ("0", "2"): 1},
                'header="none"': ring(*"012", [1] * 3) | {("0", "2"): 1},
            },
        ),
        (
            "0,11,12|1,12,13|2,13,11|3,11,13|4,11,11",
            {'header="column"': dict.fromkeys([*FOUR, ("11", "11")], 1)},
        ),
        (
            headed("0,5,6,7,8", "5678"),
            {'header="both"': six(*"5678")},
        ),
        (
            headed(",1,2,3,4", "0123"),
            {'header="row"': six(*"1234"), 'header="column"': six(*"0123")},
        ),
        (
            headed(",A,B,C,D", "wxyz"),
            {'header="row"': six(*"ABCD"), 'header="column"': six(*"wxyz")},
        ),
        (",0,1,2|0,11,12,2|1,12,13,3|2,13,11,4", {'layout="edges"': IDS}),
        (
            "11,12,2,.5|12,13,3,.1|13,11,4,.2|11,13,1,.9|11,11,0,.3|12,12,0,.3",
            {'layout="edges"': FOUR},
        ),
        ("pre,post,size|11,12,2|12,13,3|13,11,4", {'weight="size"': IDS}),
    ],
)
def test_each_hint_of_a_refusal_gives_the_network_it_describes(read, edges_of, text, hints):
    for hint, expected in hints.items():
        with pytest.raises(ValueError, match=hint):
            read(lines(text))
        option, value = hint.replace('"', "").split("=")
        assert edges_of(read(lines(text), **{option: value})) == expected


@pytest.mark.parametrize(
    "text",
    [
        "21,14,33,12|0,2.5,0,1|0,0,3.5,0",
        "0,2.5,0,1|0,0,3.5,0|4.5,0,0,1|0,5,0,0|1,1,1,1|1,1,1,1",
        "0,2,3,1|1,0,3,2|4,1,0,1|2,5,1,0|7,8,7,4",
        headed(",a,b,c,d", "abcb"),
    ],
    ids=["cut short", "not square", "bare totals", "a name twice"],
)
def test_a_broken_matrix_is_never_offered_as_an_edge_list(read, text):
    with pytest.raises(ValueError) as refusal:
        read(lines(text))
    assert "edges" not in str(refusal.value)


def test_rows_of_several_types_are_noted_wherever_they_start(read, edges_of):
    rows = (
        "ka,kb,S,1|kb,kc,Sp,3|kc,ka,S,4|" + "ka,kb,S,0|" * 70 + "ka,kb,Sp,1|kb,ka,R,2|kc,NMJ,NMJ,5"
    )
    text = lines(f"Neuron 1,Neuron 2,Type,Nbr|{rows}")
    ends = {"sender": "Neuron 1", "receiver": "Neuron 2"}
    note = next(note for note in read(text, **ends).notes if "several types" in note)
    assert "1 'NMJ', 1 'R', 72 'S', 2 'Sp'" in note
    assert 'where={"Type": ["S", "Sp"]}' in note
    assert edges_of(read(text, **ends, where={"Type": ["S", "Sp"]})) == RING


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("pre,post,weight,dataset|a,b,1,7|a,b,2,8", "several types in 'dataset' (1 '7', 1 '8')"),
        ("pre,post,weight,how|a,b,1,gap|b,a,2,chem", 'where={"how": "chem"}'),
        ("pre,post,weight,count|a,b,1,7", "ignored the column 'count'"),
        ("pre,post,experiment|a,b,x|b,a,y", "several types in 'experiment'"),
        ("pre,post|1,2|2,NA", "'NA' is read as a unit"),
        ("a,b,1,7|b,a,2,8", "ignored the column '4'"),
        (TOTALS["All"], "left out the totals in 'All'"),
        ("pre,post,nt|a,b,Glutamate", 'transmitter_signs={"GLUT": +1}'),
    ],
)
def test_what_was_mixed_left_out_or_assumed_is_noted(read, text, note):
    assert note in " ".join(read(lines(text)).notes)


@pytest.mark.parametrize(
    ("kinds", "advice"),
    [
        (
            ["Gap_junction", "Receive", "Receive_joint", "Send", "Send_joint"],
            '["Send", "Send_joint"]',
        ),
        (["Chemical (polyadic)", "chemical", "electrical"], '["Chemical (polyadic)", "chemical"]'),
        (["chemical", "electrical", "polyadic"], "..."),
        (["chemical", "electrical and chemical"], "..."),
    ],
)
def test_advice_keeps_every_chemical_synapse_or_names_no_type(read, kinds, advice):
    notes = read("pre,post,type\n" + "".join(f"a,b,{kind}\nb,a,{kind}\n" for kind in kinds)).notes
    assert f'where={{"type": {advice}}}' in " ".join(notes)


def test_half_of_an_undirected_network_is_noted_and_can_be_mirrored(read, edges_of):
    triangle = lines(",ka,kb,kc|ka,0,2,4|kb,,0,3|kc,,,0")
    assert "undirected=True" in read(triangle).notes[-1]
    assert edges_of(read(triangle, undirected=True)) == both_ways(RING)
    assert read(lines(f"pre,ka,kb,kc|{ROWS}")).notes == ()


@pytest.mark.parametrize(
    "text",
    [
        "ka 1.5 2.5 3.5|kb 2.5 1.5 0.5|kc 0.5 0.5 1.5",
        "name x y z|ka 1 2 -3|kb 2 1 0|kc 0 0 1",
        "1.5\t2\tka|2.5\t1\tkb|0.5\t7\tkc",
        "1 ka 2001|2 kb 2002|3 kc 2101",
        "2,kc|0,ka|1,kb",
        "ka,kb,kc",
        "ka kb kc",
        "0|ka|kb|kc",
        ",0|0,ka|1,kb|2,kc",
        '"","x"|"1","ka"|"2","kb"|"3","kc"',
        '"x"|"1" "ka"|"2" "kb"|"3" "kc"',
    ],
)
def test_names_are_told_from_what_comes_with_them(save, edges_of, text):
    matrix = save(lines("0.0,2,0|0,0,3|4,0,0"))
    assert edges_of(read_network(matrix, labels=save(lines(text), "labels.txt"))) == RING


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("area 1|area 2|left V4", ["area 1", "area 2", "left V4"]),
        ("area 1|area 2|area 4", ["area 1", "area 2", "area 4"]),
        ("left V1 .5 1|V2 2 3|area 4 5 6", ["left V1", "V2", "area 4"]),
        ("1.100000000000000000e+01|1.200000000000000000e+01|7.0", ["11", "12", "7"]),
    ],
)
def test_names_may_hold_spaces_and_numbers(save, text, names):
    matrix = save(lines("0.0,2,0|0,0,3|4,0,0"))
    assert read_network(matrix, labels=save(lines(text), "labels.txt")).labels == names


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "about 3"])
def test_a_spoilt_weight_in_the_first_row_makes_no_header(tmp_path, cell):
    (path := tmp_path / "matrix.csv").write_text(f"0,{cell},0,1\n2,0,0,0\n0,4.5,0,1\n1,0,2,0\n")
    with pytest.raises(ValueError, match="line 1: the weight"):
        read_network(path)


@pytest.mark.parametrize("twin", ["aval", "AVAL.", "ＡＶＡＬ"])
def test_names_that_may_be_one_units_are_noted(tmp_path, twin):
    (path := tmp_path / "edges.csv").write_text(f"pre,post\nAVAL,RIM\nRIM,{twin}\n", "utf-8")
    assert f"ids are text, so 'AVAL' and {twin!r} differ" in read_network(path).notes


@pytest.mark.parametrize("names", [["ka", "kb", "kb"], ["ka", "kb", "kc", "kd"]])
def test_names_that_do_not_fit_a_mat_files_matrix_are_noted(tmp_path, names):
    scipy.io.savemat(tmp_path / "net.mat", {"W": 1 - np.eye(3), "cells": np.array(names, object)})
    (note,) = read_network(tmp_path / "net.mat", rows="senders").notes
    assert note == "ignored 'cells', which does not name each unit once"


def test_a_matrix_that_pandas_saved_twice_has_no_unit_for_its_index(tmp_path):
    path, weights = tmp_path / "matrix.csv", np.roll(np.diag([1.0, 2, 3, 4]), 1, axis=1)
    pd.DataFrame(weights).to_csv(path)
    pd.read_csv(path).to_csv(path)
    assert np.array_equal(read_network(path).matrix.toarray().T, weights)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("names", "layers"), [(list("abcd"), [1, 1, 2, 2]), ([5, 6, 7, 9], [0, 0, 1, 1])]
)
def test_an_attribute_beside_a_matrix_is_no_hub(tmp_path, names, layers, turned):
    frame = pd.DataFrame(np.roll(np.eye(4), 1, axis=1), names, names).assign(layer=layers)
    (frame.T if turned else frame).to_csv(path := tmp_path / "matrix.csv")
    with pytest.raises(ValueError, match=r"'layer' has only a row or only a column.*both"):
        read_network(path)
    assert read_network(path, header="both").labels == [*map(str, names), "layer"]


@pytest.mark.parametrize(("sizes", "weight"), [("4 5", ""), ("4 4 5", " 1")])
def test_a_line_of_sizes_is_no_edge(tmp_path, sizes, weight):
    edges = [f"{pair}{weight}" for pair in ("1 2", "2 3", "3 4", "4 1", "1 3")]
    (path := tmp_path / "edges.txt").write_text("\n".join([sizes, *edges]))
    with pytest.raises(ValueError, match='header="row"'):
        read_network(path)
    assert read_network(path, header="row", weight=False).matrix.nnz == 5
