"""When a claim of the paper counts as reproduced. The rules are the same for every claim."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .output import number

_RELATIVE, _AUC = 0.25, 0.05


class Verdict(NamedTuple):
    claim: str
    paper: str
    ours: str
    reproduced: bool


def about(claim: str, paper: float, ours: float) -> Verdict:
    """Within a quarter of the paper's value."""
    return Verdict(claim, number(paper), number(ours), bool(abs(ours / paper - 1) <= _RELATIVE))


def one_matrix(claim: str, paper: float, ours: Sequence[float]) -> Verdict:
    """The paper measured one matrix: near our median, or inside the range of our seeds."""
    low, median, high = np.quantile(ours, [0, 0.5, 1])
    agrees = about(claim, paper, median).reproduced or bool(low <= paper <= high)
    return Verdict(claim, number(paper), f"{number(median)} ({number(low)}–{number(high)})", agrees)


def between(claim: str, low: float, high: float, ours: float) -> Verdict:
    stated = f"≥ {number(low)}" if high == math.inf else f"{number(low)}–{number(high)}"
    return Verdict(claim, stated, number(ours), bool(low <= ours <= high))


def at_least(claim: str, paper: float, ours: float) -> Verdict:
    return between(claim, paper, math.inf, ours)


def power_of_ten(claim: str, paper: float, ours: float) -> Verdict:
    """Within a factor of ten."""
    return Verdict(claim, number(paper), number(ours), bool(0.1 <= ours / paper <= 10))


def area(claim: str, paper: float, ours: float) -> Verdict:
    """An AUC, within 0.05."""
    return Verdict(claim, f"{paper:.2f}", f"{ours:.3f}", bool(abs(ours - paper) <= _AUC))


def holds(claim: str, ours: bool) -> Verdict:
    return Verdict(claim, "yes", "yes" if ours else "no", bool(ours))
