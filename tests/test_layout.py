"""Imports run one way, and torch stays where it is needed."""

import ast
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "torch_dagger"
# A part imports only from itself and from those after it.
PARTS = [
    *("__main__", "__init__", "_hold", "init", "_rate", "diagnostics", "_cli", "io", "plot"),
    *("substrates", "_algorithm", "_spectral", "_matrix", "_support", "_old_paths"),
]


def imports(folder, package):
    """Each source file with each dotted name that it imports, at any depth."""
    for file in folder.rglob("*.py"):
        here = ".".join([package, *file.parent.relative_to(folder).parts])
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), here)
                yield from ((file, f"{module}.{alias.name}") for alias in node.names)


def part_of(file):
    return file.relative_to(LIBRARY).parts[0].removesuffix(".py")


def test_imports_run_down_the_list():
    upward = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file, name in imports(LIBRARY, "torch_dagger")
        if name.startswith("torch_dagger")
        and name != "torch_dagger.__version__"
        and name.split(".")[1] not in PARTS[PARTS.index(part_of(file)) :]
    ]
    assert upward == []


def test_only_the_inits_the_modules_and_a_few_helpers_import_torch():
    importers = {
        file.name if part_of(file) in ("_matrix", "_support") else part_of(file)
        for file, name in imports(LIBRARY, "torch_dagger")
        if name.split(".")[0] == "torch"
    }
    helpers = {"torch_convert.py", "optimizer_steps.py", "eager.py", "jacobian.py"}
    assert importers == {"_hold", "init", "_rate", *helpers}


def test_the_tasks_reach_into_no_private_file():
    reached = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file, name in imports(ROOT / "tasks", "torch_dagger_tasks")
        for package, *path in [name.split(".")]
        if package == "torch_dagger"
        and (len(path) > 2 or LIBRARY.joinpath(*path).with_suffix(".py").exists())
        and any(part.startswith("_") for part in path)
        and name != "torch_dagger._support.eager.is_eager"  # apart, as it needs torch
    ]
    assert reached == []
