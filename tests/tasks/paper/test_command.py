import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from torch_dagger import dagger
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks import _paper
from torch_dagger_tasks._cli import main
from torch_dagger_tasks._paper import lab
from torch_dagger_tasks.detection import expected_auc

TINY = replace(
    lab.QUICK,
    large=20,
    small=20,
    seeds=1,
    appendix_seeds=1,
    timed_sizes=(20,),
    soc=replace(lab.QUICK.soc, options={"steps": 20}),
    adam=replace(lab.QUICK.adam, options={"steps": 2, "restarts": 1}),
)


@pytest.fixture
def paper(tmp_path, monkeypatch):
    monkeypatch.setattr(_paper, "QUICK", TINY)

    def run(*options):
        assert main(["paper", "--quick", "--output", str(tmp_path), *options]) == 0
        return json.loads((tmp_path / "paper.json").read_text())

    return run


def test_one_command_makes_every_figure_with_its_numbers(paper, tmp_path):
    numbers = paper()
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == 8 and all(np.asarray(Image.open(p)).std() > 0 for p in pictures)
    assert "| DAGGER β=6 |" in (tmp_path / "paper-table1.md").read_text(encoding="utf-8")
    direct = dagger(random_substrate(20, seed=0), 5)
    assert numbers["figure2"]["methods"]["DAGGER β=5"] == {
        "gain": [pytest.approx(peak_gain(direct.matrix).gain)],
        "w2": [pytest.approx(direct.w2)],
    }
    assert 100 <= numbers["figure3"]["methods"]["greedy SOC"]["solves"] < 110
    detection = numbers["figure5"]
    for row in detection["methods"].values():
        exact = [expected_auc(row["gain"][0], a) for a in detection["amplitudes"]]
        assert row["auc"][0] == pytest.approx(exact, abs=0.1)


def test_a_killed_run_resumes_and_parts_share_their_searches(paper, monkeypatch, capsys):
    built, construct = [], lab.construct

    def killed_once(name, *args, **options):
        built.append(name)
        if len(built) == 4:
            raise KeyboardInterrupt
        return construct(name, *args, **options)

    monkeypatch.setattr(lab, "construct", killed_once)
    with pytest.raises(AssertionError, match="130"):
        paper("--only", "table1")
    assert paper("--only", "table1").keys() & _paper.PARTS.keys() == {"table1"}
    assert capsys.readouterr().err.count("structure rescale") == 1
    assert paper("--only", "baselines").keys() & _paper.PARTS.keys() == {"table1", "baselines"}
    assert built.count("greedy-soc") == 1


def test_a_full_run_refuses_a_quick_runs_folder(paper, tmp_path, capsys):
    paper("--only", "table1")
    assert main(["paper", "--output", str(tmp_path)]) == 1
    assert "quick was True" in capsys.readouterr().err
