import runpy
from pathlib import Path

import pytest


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_learns_and_keeps_its_pattern(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "dale_training.py"))
    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert float(printed["accuracy"]) > 0.9
    assert printed["weights against Dale's law"] == printed["new edges"] == "0"
