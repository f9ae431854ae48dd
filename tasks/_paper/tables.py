"""Table 1, and a table of the baselines that the paper discusses but does not run."""

from typing import Any

import numpy as np
import scipy.linalg

from torch_dagger.diagnostics import backward_fraction, effective_rank, peak_gain, transient_rank

from .lab import L0, SWAP, Case, Lab, Method, dagger_at, gain
from .output import markdown, number

COLUMNS = {
    "gain": "peak gain",
    "effective_rank": "effective rank",
    "transient_rank": "transient rank",
    "backward_fraction": "backward fraction",
}


def table1(lab: Lab) -> tuple[dict[str, Any], str]:
    plan = lab.plan
    methods = [L0, plan.soc, *map(dagger_at, (0, 1, 3, 6))]
    found = lab.sweep(structure, methods, plan.large, plan.seeds)
    seed = plan.shown(7)
    rows = [[label, *(number(row[key][seed]) for key in COLUMNS)] for label, row in found.items()]
    cut_short = lab.sweep(early, methods, plan.large, plan.seeds)
    numbers = {"n": plan.large, "seed_shown": seed, "methods": found, "early": cut_short}
    return numbers, markdown(["method", *COLUMNS.values()], rows)


def structure(lab: Lab, case: Case) -> dict[str, float]:
    matrix = lab.matrix(case)
    return {
        "gain": peak_gain(matrix).gain,
        "effective_rank": effective_rank(matrix),
        "transient_rank": transient_rank(matrix),
        "backward_fraction": backward_fraction(matrix),
    }


def early(lab: Lab, case: Case) -> dict[str, float]:
    """Gain and transient rank before the peak, which is where the paper's values seem to lie."""
    matrix = lab.matrix(case)
    found = {}
    for time in (5, 10):
        response = scipy.linalg.expm(time * matrix)
        found[f"gain_at_{time}"] = float(np.linalg.norm(response, 2))
        found[f"rank_at_{time}"] = effective_rank(response)
    return found


def baselines(lab: Lab) -> tuple[dict[str, Any], str]:
    plan = lab.plan
    methods = [L0, dagger_at(0), SWAP, dagger_at(2), dagger_at(5), plan.soc, plan.adam]
    methods += [
        Method("Schur", "schur"),
        Method("Schur, projected", "schur-projected"),
        Method("nilpotent", "nilpotent"),
    ]
    found = lab.sweep(gain, methods, plan.large, plan.seeds)
    found |= lab.sweep(gain, [plan.rewiring], plan.large, seeds=1)  # a minute or two each
    rows = [
        [
            label,
            str(len(row["gain"])),
            number(np.mean(row["gain"])),
            f"{number(min(row['gain']))} to {number(max(row['gain']))}",
            f"{np.mean(row['w2']):.3f}",
        ]
        for label, row in found.items()
    ]
    header = ["method", "seeds", "mean gain", "range", "mean W₂"]
    return {"n": plan.large, "methods": found}, markdown(header, rows)
