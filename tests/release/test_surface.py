"""A program written against any release keeps working."""

import json
from importlib import import_module
from pathlib import Path

import pytest
from record import flags, signature

SURFACES = {
    file.parent.name: json.loads(file.read_text())
    for file in sorted(Path(__file__).parent.glob("*/surface.json"))
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# What the first release took as **options.
DAGGER_OPTIONS = {name for name, _, _ in SURFACES["f0fcf48"]["names"]["torch_dagger:dagger"][2:]}
# These depend on other arguments. The recorded values show that the calls give what they gave.
NOW_NONE = {("beta", "None"), ("margin", "None")}


def recorded(kind):
    return [(release, key) for release, surface in SURFACES.items() for key in surface[kind]]


def find(path):
    module, _, names = path.partition(":")
    found = import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.parametrize(("release", "path"), recorded("names"))
def test_every_released_call_still_binds(release, path):
    released, found = SURFACES[release]["names"][path], find(path)
    if not isinstance(released, list):
        assert released is None or set(released["contains"]) <= set(found)
        return
    now = {name: (kind, default) for name, kind, default in signature(found)}
    in_order = [name for name, kind, _ in released if kind in POSITIONAL]
    assert [name for name in now if now[name][0] in POSITIONAL][: len(in_order)] == in_order
    kinds = {kind for kind, _ in now.values()}
    for name, kind, default in released:
        if kind == "VAR_KEYWORD" and kind not in kinds:
            assert DAGGER_OPTIONS | {"mask", "signs"} <= now.keys()
        elif kind.startswith("VAR_"):
            assert kind in kinds
        elif not name.startswith("_"):
            assert now[name][1] == default or default is None or (name, now[name][1]) in NOW_NONE
    for name in now.keys() - {name for name, _, _ in released}:
        assert now[name][1] is not None or now[name][0].startswith("VAR_"), f"{name} is required"


@pytest.mark.parametrize(("release", "command"), recorded("flags"))
def test_every_released_flag_keeps_its_default_and_choices(release, command):
    module, *words = command.split()
    now = flags(module, words)
    for flag, released in SURFACES[release]["flags"][command].items():
        assert now[flag]["default"] == released["default"], flag
        assert not now[flag]["choices"] or set(released["choices"]) <= set(now[flag]["choices"])
