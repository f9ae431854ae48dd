import inspect
import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import make_reference
import pytest

from torch_dagger._support.extras import require

ROOT = Path(__file__).parents[2]


def test_a_bare_import_gives_every_public_name_and_no_heavy_extra():
    program = """
import sys, torch_dagger
torch_dagger.dagger([[-1, 1], [1, -1]])
assert "torch" not in sys.modules
import torch
torch_dagger.init.dagger_(torch.nn.RNNCell(2, 8).weight_hh, beta=2)
for name in torch_dagger.__all__:
    getattr(torch_dagger, name)
print(sorted({"pytorch_lightning", "matplotlib", "pandas"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "[]\n", run.stderr


def test_every_subpackage_is_in_the_wheel():
    listed = set(re.findall(r'"(torch_dagger[\w.]*)",\n', (ROOT / "pyproject.toml").read_text()))
    found = {
        ".".join([package, *source.parent.relative_to(ROOT / folder).parts])
        for folder, package in [("torch_dagger", "torch_dagger"), ("tasks", "torch_dagger_tasks")]
        for source in (ROOT / folder).rglob("*.py")
    }
    assert listed == found


def test_a_missing_extra_is_named():
    with pytest.raises(ModuleNotFoundError, match=r"pip install '\.\[files\]'"):
        require("no_such_reader", "files")


def test_the_quickstart_learns_and_its_rival_is_no_straw_man(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main = runpy.run_path(str(ROOT / "examples" / "quickstart.py"))["main"]
    ours, rival, _ = (cell["tests"][0] for cell in main(steps=80, seeds=1).cells)
    assert min(ours, rival) > 2 / 6
    assert (tmp_path / "quickstart.png").stat().st_size


@pytest.mark.parametrize("path", make_reference.MODULES)
def test_a_notebook_can_show_the_source_of_every_public_name(path):
    module = import_module(path)
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            assert re.search(rf"^(def|class) {name}\b", inspect.getsource(value), re.M)
