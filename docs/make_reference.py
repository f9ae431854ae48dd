"""Write reference.md from the docstrings: ``python docs/make_reference.py``."""

import inspect
import re
import textwrap
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).with_name("reference.md")
MODULES = [
    "torch_dagger",
    *(f"torch_dagger.{name}" for name in ("init", "diagnostics", "io", "plot", "substrates")),
    *(
        f"torch_dagger_tasks.{name}"
        for name in (
            "models",
            "data",
            "callbacks",
            "comparison",
            "detection",
            "reaching",
            "baselines",
        )
    ),
]


def public_names():
    """Each public value once, under the first module that exports it."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                found.setdefault(id(value), (module, name, value))
    return found


def definitions(module, public):
    """The module's functions, classes and constants, each class with its methods."""
    for home, name, value in public.values():
        if home is module:
            yield name, value
            for member in methods(value, public):
                yield f"{name}.{member}", getattr(value, member)


def methods(value, public):
    """The documented methods of a class, with those from its private bases."""
    names = [
        member
        for owner in getattr(value, "__mro__", ())
        if owner is value
        or (owner.__module__.startswith("torch_dagger") and id(owner) not in public)
        for member, held in vars(owner).items()
        if not member.startswith("_") and inspect.isroutine(held) and getattr(value, member).__doc__
    ]
    return dict.fromkeys(names)


def signature(name, value):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    text = f"{name}{inspect.Signature(parameters)}"
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)


def markdown(docstring):
    # As in Sphinx, a leading ~ asks for the last part of a dotted name.
    text = re.sub(r"(:\w+:`)~[\w.]+\.", r"\1", inspect.cleandoc(docstring))
    text = re.sub(r"(?::\w+:)?`+([^`]+)`+", r"`\1`", text)
    text = re.sub(r"^Examples?:\n", "", text, flags=re.M)
    paragraphs = []
    for paragraph in re.split(r"\n\n+", text):
        title, _, body = paragraph.partition("\n")
        if paragraph.lstrip().startswith(">>>"):
            paragraph = f"```pycon\n{textwrap.dedent(paragraph)}\n```"
        elif title in ("Args:", "Attributes:"):
            paragraph = re.sub(r"^(\w[\w, ]*):", r"- `\1`:", textwrap.dedent(body), flags=re.M)
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def render():
    parts = [
        "# Reference",
        "Every public name. `python docs/make_reference.py` writes this page from the docstrings.",
    ]
    public = public_names()
    for module in map(import_module, MODULES):
        parts += [f"## `{module.__name__}`", markdown(module.__doc__)]
        for name, value in definitions(module, public):
            parts.append(f"{'####' if '.' in name else '###'} `{name}`")
            if callable(value):
                parts += [f"```text\n{signature(name, value)}\n```", markdown(value.__doc__)]
            else:
                parts.append(", ".join(f"`{item!r}`" for item in value))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
