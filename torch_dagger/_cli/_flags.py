"""The library's advice, ``pass layout="edges"``, as the command's: ``pass --layout edges``."""

import json
import re
import shlex
from collections.abc import Iterable

from ._arguments import METHOD, MODEL, PATHWAY, READING, SIGNS, STRENGTH, keywords

_KEYWORDS = keywords(READING | SIGNS | STRENGTH | METHOD | MODEL | PATHWAY)
_ADVICE = (
    r"""(?P<quoted>(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"))"""
    r'|where=\{(?P<column>"(?:[^"\\]|\\.)*"): \[?(?P<values>[^}\]]*)\]?\}'
    r'|transmitter_signs=\{"(?P<transmitter>\w+)": (?P<sign>[+-]1)\}'
    r"|(?P<switch>weight=False|undirected=True|contracting=True)"
    rf"|(?<![\w/-])(?P<name>{'|'.join(_KEYWORDS)})="
    r"""(?:\.\.\.|(?P<mark>["'])(?P<value>.*?)(?P=mark)|(?P<number>(?=\d)))"""
)
_SWITCHES = {
    "weight=False": "--unweighted",
    "undirected=True": "--undirected",
    "contracting=True": "--contracting",
}


def as_flags(message: str, paths: Iterable[str | None] = ()) -> str:
    """What the message quotes from a file stays as it is, and so do these ``paths``."""
    kept = [rf"(?<!\S){re.escape(path)}(?=[:\s])|" for path in paths if path]
    return re.sub("".join(kept) + _ADVICE, _flag, message)


def _flag(match: re.Match[str]) -> str:
    if match["column"]:
        column = json.loads(match["column"])
        values = ["VALUE"] if match["values"] == "..." else json.loads(f"[{match['values']}]")
        return " ".join(f"--where {shlex.quote(f'{column}={value}')}" for value in values)
    if match["transmitter"]:
        return f"--transmitter-sign {match['transmitter']}={match['sign']}"
    if not match["name"]:
        return _SWITCHES.get(match[0], match[0])
    name = "--" + match["name"].replace("_", "-")
    if match["value"] is None:
        return name if match["number"] is None else f"{name} "
    value = match["value"]
    return f'{name} "{value}"' if match["name"] == "decimal" else f"{name} {shlex.quote(value)}"
