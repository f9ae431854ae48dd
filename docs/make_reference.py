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
        for name in ("models", "data", "callbacks", "detection", "reaching", "baselines")
    ),
]


def definitions(module):
    """The module's own public functions, classes and constants, each class with its methods."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value) or getattr(value, "__module__", None) not in (
            module.__name__,
            None,
        ):
            continue
        yield name, value
        for owner in getattr(value, "__mro__", ()):
            if owner is value or (owner.__module__.startswith("torch_dagger") and hidden(owner)):
                for member, held in vars(owner).items():
                    documented = inspect.isroutine(held) and getattr(value, member).__doc__
                    if documented and not member.startswith("_"):
                        yield f"{name}.{member}", getattr(value, member)


def hidden(base):
    return "._" in base.__module__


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
    text = re.sub(r"(?::\w+:)?`+([^`]+)`+", r"`\1`", inspect.cleandoc(docstring))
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
    for module in map(import_module, MODULES):
        parts += [f"## `{module.__name__}`", markdown(module.__doc__)]
        for name, value in definitions(module):
            parts.append(f"{'####' if '.' in name else '###'} `{name}`")
            if callable(value):
                parts += [f"```text\n{signature(name, value)}\n```", markdown(value.__doc__)]
            else:
                parts.append(", ".join(f"`{item!r}`" for item in value))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
