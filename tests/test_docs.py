"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import make_reference
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from make_figures import BLOCK

import torch_dagger

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts])
    for folder, package in [("torch_dagger", "torch_dagger"), ("tasks", "torch_dagger_tasks")]
    for file in sorted((ROOT / folder).rglob("*.py"))
    if ">>>" in file.read_text(encoding="utf-8")
]


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    """A folder with small made-up files under the names that the examples use."""
    shutil.copytree(ROOT / "tests" / "fixtures" / "manual", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    torch.manual_seed(0)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_a_pages_blocks_run_in_order(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_above = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_above + block[1], page, "exec"), names)
    assert page.parent.name != "tutorials" or plt.gcf().axes, "a tutorial ends in a picture"


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name):
    module = import_module(name.removesuffix(".__init__"))
    source = Path(module.__file__).read_text(encoding="utf-8")
    names = {"np": np, "torch": torch, "nn": torch.nn, "torch_dagger": torch_dagger, **vars(module)}
    runner = doctest.DocTestRunner(verbose=False)
    # From the source, since doctest passes over what claims a public module as its own.
    for docstring in re.findall(r'"""(.*?)"""', source, re.S):
        example = doctest.DocTestParser().get_doctest(docstring, names, name, module.__file__, 0)
        runner.run(example, out=sys.stdout.write)
    assert (runner.failures, runner.tries) == (0, source.count(">>>"))


def test_the_reference_is_up_to_date():
    stored = make_reference.PAGE.read_text(encoding="utf-8")
    assert stored == make_reference.render(), "run python docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            slugs = {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}
            assert anchor in slugs, target
