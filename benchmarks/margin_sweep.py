"""Whether the margin holds on rings, bands, grids and small worlds, by a check with no eigensolver.

Usage: python benchmarks/margin_sweep.py [CASES [FIRST_SEED [frequencies | contracting]]]

Under contracting the check is of the magnitudes, and contraction_margin must agree with it.
"""

import math
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import torch

from torch_dagger import dagger
from torch_dagger.diagnostics import contraction_margin
from torch_dagger.init import dagger_path_

PATTERNS = ("ring", "one-way ring", "band", "sheet", "torus", "cube", "small world")
TOLERANCES = {"float32": 1e-4, "float64": 1e-6}


@dataclass(frozen=True)
class Case:
    pattern: str
    units: int
    reach: int
    weights: str
    signs: str
    dynamics: str
    diagonal: str
    method: str
    beta: float
    margin: float
    dtype: str
    contracting: bool = False


def draw(seed, sizes=(27, 64, 100, 144, 196, 256, 343, 512)):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    case = Case(
        pattern=pick(*PATTERNS),
        units=pick(*sizes),
        reach=pick(1, 2, 2, 3),
        weights=pick("equal", "uniform", "lognormal"),
        signs=pick("positive", "random", "Dale, in blocks", "Dale, mixed"),
        dynamics=pick("continuous", "leaky", "discrete"),
        diagonal=pick("even", "even", "uneven"),
        method=pick("forwardness", "chain", "path"),
        beta=pick(0, 1, 2, 3, 4, 5, 6, 7, 8),
        margin=pick(0.01, 0.03, 0.1),
        dtype=pick(*TOLERANCES),
    )
    return case, substrate(case, rng)


def draw_oscillating(seed, **options):
    """The first case from ``seed`` up, in steps of a million, that can take frequencies."""
    while True:
        case, matrix = draw(seed, **options)
        if case.dynamics != "discrete" and (matrix * matrix.T < 0).any():
            return replace(case, method="frequencies"), matrix
        seed += 1_000_000


def draw_contracting(seed, **options):
    case, matrix = draw(seed, **options)
    return replace(case, method=case.method.replace("path", "chain"), contracting=True), matrix


def pattern(case, rng):
    dimensions = {"sheet": 2, "torus": 2, "cube": 3}.get(case.pattern, 1)
    side = round(case.units ** (1 / dimensions))
    places = np.indices((side,) * dimensions).reshape(dimensions, -1)
    offsets = places[:, :, None] - places[:, None]
    if case.pattern == "one-way ring":
        distance = offsets[0] % side
    elif case.pattern in ("ring", "torus", "small world"):
        distance = np.minimum(offsets % side, -offsets % side).sum(axis=0)
    else:
        distance = np.abs(offsets).sum(axis=0)
    edges = (distance > 0) & (distance <= case.reach)
    if case.pattern == "small world":
        for receiver, sender in np.argwhere(edges & (rng.random(edges.shape) < 0.05)):
            edges[receiver, sender], edges[rng.integers(side), sender] = False, True
    return edges


def substrate(case, rng):
    edges = pattern(case, rng)
    n = len(edges)
    dale = np.where(np.arange(n) < 0.8 * n, 1, -1)
    signs = {
        "positive": 1,
        "random": rng.choice([-1, 1], (n, n)),
        "Dale, in blocks": dale,
        "Dale, mixed": rng.permutation(dale),
    }[case.signs]
    weights = {
        "equal": 1.0,
        "uniform": rng.uniform(0, 1, (n, n)),
        "lognormal": rng.lognormal(-0.5, 0.8, (n, n)),
    }[case.weights]
    matrix = edges * signs * weights
    spread = rng.uniform(-0.2, 0.2, n) * (case.diagonal == "uneven")
    np.fill_diagonal(matrix, spread - (case.dynamics == "continuous"))
    return matrix.astype(case.dtype)


def growth(matrix, dynamics, dtype=np.float64):
    """The radius or abscissa, from the size of a huge power (Gelfand's formula).

    The rounding of a product is blind to a diagonal scaling, which here only keeps it in range.
    """
    power, step = matrix.astype(dtype), 1.0
    if dynamics != "discrete":
        step = 1 / (8 * np.abs(power).sum(axis=0).max())
        scaled, identity = step * power, np.eye(len(power), dtype=dtype)
        power = identity
        for order in range(9, 0, -1):
            power = identity + scaled @ power / order
    rate, floor = 0.0, np.finfo(dtype).tiny ** 0.5
    while step < 1e11:
        sizes = np.abs(power) + floor**1.5
        shifts = np.sqrt(sizes.max(axis=1) / sizes.max(axis=0)) ** 0.5
        power = power * shifts / shifts[:, None]
        size = np.abs(power).max()
        if size == 0:
            return math.nan
        rate += np.log(size) / step
        power = power / size
        power[np.abs(power) < floor] = 0  # subnormal numbers are slow
        power, step = power @ power, 2 * step
    return float(np.exp(rate) if dynamics == "discrete" else rate)


def reweight(case, matrix):
    options = {"dynamics": case.dynamics, "margin": case.margin}
    if case.method == "path":
        return dagger_path_(torch.tensor(matrix), case.beta, **options).numpy()
    if case.method == "frequencies":
        return dagger(matrix, case.beta, frequencies=(2, 12), **options).matrix
    return dagger(
        matrix, case.beta, score=case.method, contracting=case.contracting, **options
    ).matrix


def verdict(case, matrix):
    """What became of the case, and the miss or the message."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            result = reweight(case, matrix)
        except (ValueError, RuntimeError) as error:
            return "refused", str(error)
    target = (case.dynamics != "continuous") - case.margin
    told = any("more stable than was asked" in str(warning.message) for warning in seen)
    if case.contracting:
        return contraction_verdict(case, result)
    # Where the powers outrun float64, long double has a range of 1e±4932.
    for dtype in (np.float64, np.longdouble):
        miss = growth(result, case.dynamics, dtype) - target
        if abs(miss) <= TOLERANCES[case.dtype]:
            return "at the margin", miss
        if told and miss < 0:
            return "more stable, with a warning", miss
    return "missed in silence", miss


def contraction_verdict(case, result):
    magnitudes = np.abs(result)
    if case.dynamics == "continuous":
        np.fill_diagonal(magnitudes, result.diagonal())
    claimed = contraction_margin(result, dynamics=case.dynamics)
    for dtype in (np.float64, np.longdouble):
        margin = (case.dynamics != "continuous") - growth(magnitudes, case.dynamics, dtype)
        if abs(claimed - margin) < 1e-6 and margin >= case.margin - TOLERANCES[case.dtype]:
            exact = margin <= case.margin + TOLERANCES[case.dtype]
            return "at the margin" if exact else "more stable", margin - case.margin
    return "missed in silence", (margin, claimed)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    modes = {"frequencies": draw_oscillating, "contracting": draw_contracting}
    drawn, tally = modes[sys.argv[3]] if sys.argv[3:] else draw, Counter()
    for seed in range(first, first + count):
        case, matrix = drawn(seed)
        outcome, detail = verdict(case, matrix)
        tally[outcome] += 1
        if outcome in ("refused", "more stable", "missed in silence"):
            print(seed, outcome, detail, case, flush=True)
    print(dict(tally))
