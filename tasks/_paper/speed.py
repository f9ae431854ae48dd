"""Figure 3: time and eigendecompositions per construction."""

import sys
import time
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .lab import SWAP, Case, Lab, dagger_at
from .output import canvas, color

_SOLVERS = {"eig", "eigvals", "eigh", "eigvalsh", "eigs", "eigsh", "schur"}


def figure3(lab: Lab) -> tuple[dict[str, Any], Figure]:
    plan = lab.plan
    # For this figure the paper shortens GRAD-Adam to one start of 200 steps.
    adam = replace(plan.adam, options={"steps": 200, "restarts": 1})
    methods = [dagger_at(2), SWAP, adam, plan.soc]
    counted = lab.sweep(solves, methods, plan.timed_sizes[0], 1)
    found = {label: {"solves": row["solves"][0], "seconds": []} for label, row in counted.items()}
    for method in methods:
        # A search does much the same work on every substrate, and more seeds cost minutes.
        seeds = plan.timed_search_seeds if method.searches or method == SWAP else plan.seeds
        for n in plan.timed_sizes:
            timed = lab.sweep(seconds, [method], n, seeds)[method.label]
            found[method.label]["seconds"].append(timed["seconds"])

    figure = canvas(11, 3.8)
    clock, bars = figure.subplots(1, 2)
    for method in methods:
        means = np.mean(found[method.label]["seconds"], axis=1)
        clock.loglog(plan.timed_sizes, means, "o-", color=color(method), label=method.label)
        bars.bar_label(bars.barh(method.label, found[method.label]["solves"], color=color(method)))
    clock.set_xticks(plan.timed_sizes, map(str, plan.timed_sizes))
    clock.set_xticks([], minor=True)
    clock.set(xlabel="units", ylabel="seconds", title="(a) time per construction")
    figure.legend(loc="outside lower center", ncols=len(methods), frameon=False)
    bars.set(xscale="log", xlim=(0.5, 5000))
    bars.set_title(f"(b) eigendecompositions, counted at n = {plan.timed_sizes[0]}")
    return {"sizes": plan.timed_sizes, "methods": found}, figure


def seconds(lab: Lab, case: Case) -> dict[str, float]:
    substrate = case.substrate()
    start = time.perf_counter()
    case.build(substrate)
    return {"seconds": time.perf_counter() - start}


def solves(lab: Lab, case: Case) -> dict[str, int]:
    """Count the calls that one construction makes to NumPy's and SciPy's eigenvalue solvers."""
    substrate = case.substrate()
    count, inside = 0, None

    def watch(frame: FrameType, event: str, _: Any) -> None:
        nonlocal count, inside
        if event == "return" and frame is inside:
            inside = None
        elif (
            event == "call"
            and inside is None
            and frame.f_code.co_name in _SOLVERS
            and frame.f_globals["__name__"].startswith(("numpy", "scipy"))
        ):
            count, inside = count + 1, frame

    profiler = sys.getprofile()
    sys.setprofile(watch)
    try:
        case.build(substrate)
    finally:
        sys.setprofile(profiler)
    return {"solves": count}
