"""What the command tells its user, and that doing as it says works."""

import re
from pathlib import Path

import pytest

from torch_dagger._cli._flags import as_flags
from torch_dagger.io import read_network

RING = "ka,kb,2\nkb,kc,3\nkc,ka,4\n"
FALLS = "pre,post,weight\nka,kb,9\nkb,kc,9\nkc,kd,9\nka,kd,9\nkx,ky,1\nky,kx,1\nkz,kx,1\nky,kz,1\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "advice", "edges", "negative"),
    [
        ("up,down\nka,kb\nkb,kc\nkc,ka\n", "--header row", 3, 0),
        ("1,2,5\n2,3,1\n3,1,4\n", "--layout edges", 3, 0),
        (f"pre,post,my size\n{RING}", "--weight 'my size'", 3, 0),
        (f"pre,post,size\n{RING}", "--unweighted", 3, 0),
        ("pre,post,weight\nka,kb,2\nkb,kc,3\n", "--undirected", 4, 0),
        ("pre,post,nt\nka,kb,Glutamate\nkb,ka,GABA\n", "--transmitter-sign GLUT=+1", 2, 1),
        (
            "pre,post,Synapse type\nka,kb,S\nkb,ka,R\nkb,kc,Sp\nkc,kb,Rp\n",
            "--where 'Synapse type=S' --where 'Synapse type=Sp'",
            2,
            0,
        ),
    ],
)
def test_advice_works_as_typed(run, summarise, text, advice, edges, negative):
    Path("in.csv").write_text(text)
    assert advice in "".join(run("inspect in.csv")[1:])
    summary = summarise(f"inspect in.csv {advice}")
    assert (summary["edges"], summary["negative_edges"]) == (edges, negative)
    assert advice not in " ".join(summary["notes"])


def test_a_gain_that_fell_is_said_with_what_raises_it(run, summarise):
    Path("in.csv").write_text(FALLS)
    last = run("reweight in.csv -o out.csv")[1].splitlines()[-1]
    assert "gain fell, from 66.6" in last
    raised = summarise(f"reweight in.csv -o out.csv {re.search(r'--gain [0-9.]+', last)[0]}")
    assert raised["after"]["gain"] > raised["rescaled"]["gain"]
    assert "fell" not in " ".join(raised["notes"])


@pytest.mark.parametrize("flag", ["--undirected", ""])
def test_lost_symmetry_is_said(summarise, flag):
    Path("in.csv").write_text(f"pre,post,weight\n{RING}")
    notes = " ".join(summarise(f"reweight in.csv -o out.csv {flag}")["notes"])
    assert ("is asymmetric" in notes) == bool(flag)
    result = read_network("out.csv").matrix
    assert (result != result.T).nnz


def test_a_slow_gain_shows_the_way_past_it(run):
    Path("in.csv").write_text(f"pre,post,weight\n{RING}")
    assert "--skip-gain" in run("inspect in.csv --progress")[2]
    assert "gain" not in run("inspect in.csv --progress --skip-gain")[2]


def test_the_users_text_is_not_rewritten_as_flags():
    message = (
        """beta=2.csv: a unit's cell '<e weight="3" key=...>' or "it's rows=2"; pass key=..."""
    )
    assert as_flags(message, ["beta=2.csv"]) == message.replace("pass key=...", "pass --key")
