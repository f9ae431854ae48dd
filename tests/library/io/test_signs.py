from collections import Counter

import numpy as np
import pytest

from torch_dagger.io import read_network

CODEX = """pre_root_id,post_root_id,neuropil,syn_count,nt_type
720575940596125861,720575940596125862,LO_R,5,ACH
720575940596125861,720575940596125862,ME_R,7,ACH
720575940596125862,720575940596125863,ME_R,6,GABA
720575940596125862,720575940596125863,LO_R,2,ACH
720575940596125862,720575940596125861,LO_R,4,glut
720575940596125863,720575940596125861,LO_R,9,DA
720575940596125863,720575940596125862,LO_R,3,
"""


@pytest.fixture
def codex(tmp_path):
    (tmp_path / "codex.csv").write_text(CODEX)
    return tmp_path / "codex.csv"


@pytest.fixture
def ring(tmp_path):
    (tmp_path / "ring.csv").write_text("pre,post,weight\na,b,1\nb,NA,2\nNA,d,3\nd,a,4\n")
    return tmp_path / "ring.csv"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"unknown": "keep"}, [[0, -4, 9], [12, 0, 3], [0, -8, 0]]),
        ({"unknown": "negative"}, [[0, -4, -9], [12, 0, -3], [0, -8, 0]]),
        ({"unknown": "drop"}, [[0, -4, 0], [12, 0, 0], [0, -8, 0]]),
        ({"signs": "weights"}, [[0, 4, 9], [12, 0, 3], [0, 8, 0]]),
        (
            {"transmitter_signs": {"Glutamate": 1, "dopamine": -1}, "unknown": "drop"},
            [[0, 4, -9], [12, 0, 0], [0, -8, 0]],
        ),
    ],
)
def test_codex_rows_sum_and_take_the_heavier_sign(codex, options, expected):
    assert read_network(codex, **options).matrix.toarray().tolist() == expected


def test_votes_are_those_of_a_literal_loop(read, edges_of):
    rng = np.random.default_rng(0)
    signs = {"ACH": 1, "GABA": -1, "DA": 0}
    rows = [
        (*map(str, rng.integers(12, size=2)), rng.integers(1, 4), rng.choice([*signs]))
        for _ in range(300)
    ]
    totals, votes = Counter(), Counter()
    for a, b, weight, transmitter in rows:
        totals[a, b] += weight
        votes[a, b] += weight * signs[transmitter]
    text = "pre,post,weight,nt\n" + "".join("{},{},{},{}\n".format(*row) for row in rows)
    expected = {pair: totals[pair] * np.sign(vote) for pair, vote in votes.items() if vote}
    assert edges_of(read(text, unknown="drop")) == expected


def test_unknown_signs_are_counted_and_warned_of(codex):
    with pytest.warns(UserWarning, match="unknown for 2 of 7 rows"):
        assert read_network(codex).unknown_signs == {"DA": 1, "": 1}


def test_signed_weights_outrank_a_column_that_was_not_asked_for(codex):
    codex.write_text("pre,post,weight,nt\na,b,-1,ACH\nb,a,2,GABA\n")
    assert read_network(codex).matrix.toarray().tolist() == [[0, 2], [-1, 0]]
    assert read_network(codex, signs="nt").matrix.toarray().tolist() == [[0, -2], [1, 0]]


def test_a_table_of_neurons_signs_each_senders_column(ring, tmp_path):
    table = tmp_path / "neurons.csv"
    table.write_text("My cells\nside;Name;releases\nL; NA ;GABA\nR;a;ach\nL;b;\nL;other;GABA\n")
    network = read_network(ring, neurons=table, signs="releases", unknown="keep")
    assert dict(zip(network.labels, network.matrix.sum(axis=0), strict=True)) == {
        "a": 1,
        "b": 2,
        "NA": -3,
        "d": 4,
    }
    assert network.unknown_signs == {"": 2}


def test_a_mapping_of_neurons(ring):
    network = read_network(ring, neurons={"a": -1, "b": "+", "NA": "E", "d": "inhibitory"})
    assert sorted(network.matrix.data) == [-4, -1, 2, 3]
    assert network.unknown_signs == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,nt\nx,ACH\n", "names none of the units"),
        ("id,nt\na,ACH\na,GABA\n", "line 3: 'a' has 'GABA'"),
        ("id,colour\na,red\n", "no column of transmitters.*signs="),
        ("a,ACH\nb,GABA\n", "line 1: the table has no header"),
    ],
)
def test_bad_tables_of_neurons(ring, tmp_path, text, message):
    (tmp_path / "neurons.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_network(ring, neurons=tmp_path / "neurons.csv", unknown="drop")
