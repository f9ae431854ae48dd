"""Each numerical claim of the paper, beside the value from a full run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .lab import FULL, L0, PARETO_BETAS, SWAP, dagger_at
from .output import markdown
from .tables import COLUMNS
from .verdicts import Verdict, about, area, at_least, between, holds, one_matrix, power_of_ten

SOC, ADAM = FULL.soc.label, FULL.adam.label
B0, B1, B2, B3, B5, B6 = (dagger_at(beta).label for beta in (0, 1, 2, 3, 5, 6))
_TABLE_1 = {
    L0.label: (1.71, 137.20, 15.27, 0.376),
    SOC: (10.07, 130.07, 3.35, 0.374),
    B0: (3.67, 77.80, 17.44, 0.176),
    B1: (5.73, 56.09, 18.13, 0.111),
    B3: (15.82, 36.30, 16.68, 0.041),
    B6: (87.59, 27.36, 14.06, 0.008),
}
_VARIATION = {
    "lognormal-0.4": 0.42,
    "uniform": 0.48,
    "lognormal-0.8": 0.94,
    "exponential": 1.02,
    "lognormal-1.5": 2.69,
}


def judge(numbers: dict[str, Any]) -> list[Verdict]:
    """The verdicts on the parts that ``numbers`` holds."""
    judges = {
        "figure2": _pareto,
        "figure3": _speed,
        "figure4": _pseudospectra,
        "figure5": _detection,
        "table1": _structure,
        "figureB": _distributions,
        "figureC": _asymptote,
        "baselines": _baselines,
    }
    return [
        verdict._replace(claim=f"{part}: {verdict.claim}")
        for part, verdicts in judges.items()
        if part in numbers
        for verdict in verdicts(numbers[part])
    ]


def table(verdicts: list[Verdict]) -> str:
    rows = [[v.claim, v.paper, v.ours, "yes" if v.reproduced else "**no**"] for v in verdicts]
    return markdown(["claim", "paper", "ours", "reproduced"], rows)


def _column(part: dict[str, Any], key: str, summary: Any = np.mean) -> dict[str, Any]:
    return {label: summary(row[key]) for label, row in part["methods"].items()}


def _pareto(part: dict[str, Any]) -> Iterator[Verdict]:
    gain, w2, spread = _column(part, "gain"), _column(part, "w2"), _column(part, "gain", np.std)
    for label, peak, distance in (B0, 7, 0.09), (SWAP.label, 7, 0.09), (B5, 73, 3), (SOC, 26, 0.02):
        yield about(f"{label}, gain", peak, gain[label])
        yield about(f"{label}, W₂", distance, w2[label])
    for label, deviation, variation in (B5, 34, 0.5), (SOC, 23, 0.9):
        yield about(f"{label}, std of the gain", deviation, spread[label])
        yield about(f"{label}, CV of the gain", variation, spread[label] / gain[label])
    yield about(f"{ADAM}, gain", 4, gain[ADAM])
    front = [(gain[m.label], w2[m.label]) for m in map(dagger_at, PARETO_BETAS)]
    yield holds("gain and W₂ rise with β", bool((np.diff(front, axis=0) > 0).all()))
    yield about("gain of β=5 over SOC's", 3, gain[B5] / gain[SOC])
    rival = max(gain[SOC], gain[ADAM])
    yield at_least("β=0 with swaps “matches or exceeds” the searches", 1, gain[SWAP.label] / rival)
    yield at_least("β=5 beats the searches “by orders of magnitude”", 100, gain[B5] / rival)


def _speed(part: dict[str, Any]) -> Iterator[Verdict]:
    solves, seconds = _column(part, "solves"), _column(part, "seconds", lambda s: np.mean(s[-1]))
    for label, count, time in (SWAP.label, 45, 3), (SOC, 1500, 16), (ADAM, 200, 2):
        yield about(f"{label}, eigendecompositions", count, solves[label])
        yield about(f"{label}, seconds at n=300", time, seconds[label])
    for label in (B2, SWAP.label):
        yield at_least(f"SOC's eigendecompositions over {label}", 30, solves[SOC] / solves[label])
        yield at_least(f"SOC's time over {label}", 5, seconds[SOC] / seconds[label])


def _pseudospectra(part: dict[str, Any]) -> Iterator[Verdict]:
    reach = _column(part, "abscissa", np.array)
    for label, value in (L0.label, 0.18), (SOC, 0.27), (B0, 0.46), (SWAP.label, 0.46), (B3, 0.83):
        yield one_matrix(f"{label}, pseudospectral abscissa", value, reach[label])
    yield at_least("β=0 “more than doubles” SOC's", 2, float(np.median(reach[B0] / reach[SOC])))


def _detection(part: dict[str, Any]) -> Iterator[Verdict]:
    amplitudes = part["amplitudes"]
    auc = _column(part, "auc", lambda seeds: np.mean(seeds, axis=0))
    yield area(f"{B6}, AUC at a=0.03", 1, auc[B6][amplitudes.index(0.03)])
    faint = {label: curve[amplitudes.index(0.01)] for label, curve in auc.items()}
    for label, value in (B6, 0.87), (SOC, 0.62):
        yield area(f"{label}, AUC at a=0.01", value, faint[label])
    for label in (B0, B3):
        yield between(f"{label}, AUC at a=0.01", 0.5, 0.55, faint[label])
    # The AUC depends on amplitude × gain alone, so equal AUCs come at the ratio of the gains.
    gain = _column(part, "gain", np.array)
    yield at_least("signal that SOC needs over β=6's", 10, float(np.median(gain[B6] / gain[SOC])))


def _structure(part: dict[str, Any]) -> Iterator[Verdict]:
    for label, values in _TABLE_1.items():
        for (key, title), value in zip(COLUMNS.items(), values, strict=True):
            yield one_matrix(f"{label}, {title}", value, part["methods"][label][key])
    backward = _column(part, "backward_fraction")
    yield about("backward fraction of β=0 over β=6's", 22, backward[B0] / backward[B6])
    yield at_least("backward fraction of SOC over β=6's", 40, backward[SOC] / backward[B6])


def _distributions(part: dict[str, Any]) -> Iterator[Verdict]:
    for name, variation in _VARIATION.items():
        found = part["distributions"][name]
        gain = _column(found, "gain")
        yield about(f"{name}, CV of the magnitudes", variation, found["cv"])
        claim, lead = f"{name}, gain of β=5 over SOC's", gain[B5] / gain[SOC]
        if 0.5 < variation < 2:
            yield between(claim, 3, 20, lead)
        else:
            yield about(claim, 1 if variation < 0.5 else 50, lead)
        yield between(f"{name}, gain of {ADAM}", 2, 4, gain[ADAM])


def _asymptote(part: dict[str, Any]) -> Iterator[Verdict]:
    yield about("slope of ln(gain) against β", 0.58, part["slope"])
    yield at_least("that slope's lower bound", 0.5, part["slope"])
    yield power_of_ten("gain at β=40", 1e10, np.median(part["gain"][part["betas"].index(40)]))
    yield holds(f"float64 overflows by β={part['betas'][-1]}", None in part["gain"][-1])


def _baselines(part: dict[str, Any]) -> Iterator[Verdict]:
    gain = _column(part, "gain", np.median)
    best = max(gain[label] for label in (B5, SOC, ADAM))
    yield power_of_ten("nilpotent gain over the best of Figure 2", 1e9, gain["nilpotent"] / best)
    yield at_least(
        "projection “destroys most” of Schur's gain", 2, gain["Schur"] / gain["Schur, projected"]
    )
