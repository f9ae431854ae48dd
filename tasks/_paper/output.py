"""One look for every figure and table, and how they are saved."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from torch_dagger._support import atomic_path

from .lab import SWAP, Method

_COLORS = {"rescale": "0.45", "greedy-soc": "tab:orange", "grad-adam": "tab:green"}


def color(method: Method) -> Any:
    if method == SWAP:
        return "tab:purple"
    if method.name == "dagger":
        return colormaps["Blues"](0.42 + 0.58 * min(method.options["beta"] / 8, 1))
    return _COLORS[method.name]


def canvas(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def number(value: float) -> str:
    """Three significant digits, with a short exponent where one is needed."""
    if 999.5 <= value < 1e5:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def save(picture: Figure | str, stem: Path) -> Path:
    path = stem.with_suffix(".md" if isinstance(picture, str) else ".png")
    with atomic_path(path) as scratch:
        if isinstance(picture, str):
            scratch.write_text(picture, encoding="utf-8")
        else:
            buffer = io.BytesIO()
            picture.savefig(buffer, format="png", dpi=110, bbox_inches="tight")
            # A palette makes the file a third of the size.
            image = Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
            image.save(scratch, optimize=True)
    return path
