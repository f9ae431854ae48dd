"""The networks and methods of the comparison, and what is measured on each pair."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from torch_dagger import dagger
from torch_dagger._algorithm import rescale_only
from torch_dagger.diagnostics import effective_rank, peak_gain, w2_distance
from torch_dagger.io import read_network
from torch_dagger.substrates import DISTRIBUTIONS, random_substrate

from .._paper.lab import FULL, PAPER_DISTRIBUTION, QUICK, Case, Lab, Method, Plan
from ..baselines import construct


@dataclass(frozen=True)
class Network:
    name: str
    load: Callable[[int], Any]  # from a seed to a matrix that is at the margin
    seeds: int = 1
    dynamics: str = "continuous"
    searches: bool = True  # whether the slow baselines run on it
    large: bool = False  # too large for anything dense

    def runs(self, method: Method) -> bool:
        if self.large:
            return method.label in ("rescaled only", "paper, β=5", "chain, β=5", "DND⁻¹, κ=5")
        return self.searches or not (method.searches or method.options.get("refine") == "swap")


def methods(plan: Plan, quick: bool) -> list[Method]:
    """A label is a family, and after a comma the setting of its knob."""
    steps = {"steps": 5} if quick else {}
    return [
        Method("rescaled only", "rescale"),
        *(Method(f"paper, β={beta}", "dagger", {"beta": beta}) for beta in (0, 2, 5)),
        *(
            Method(f"{tilt} tilt, β=5", "dagger", {"beta": 5, "tilt": tilt})
            for tilt in ("polynomial", "rbf", "hinge")
        ),
        *(
            Method(f"chain, β={beta}", "dagger", {"beta": beta, "score": "chain"})
            for beta in (0, 2, 5)
        ),
        Method("chain + hinge, β=5", "dagger", {"beta": 5, "score": "chain", "tilt": "hinge"}),
        *(Method(f"DND⁻¹, κ={spread}", "similarity", {"spread": spread}) for spread in (2, 5, 8)),
        Method("refine peak, β=0", "dagger", {"beta": 0, "refine": "peak", **steps}),
        Method("refine swap, β=0", "dagger", {"beta": 0, "refine": "swap", **steps}),
        Method("projected Schur", "schur-projected"),
        plan.adam,
        plan.soc,
    ]


def synthetic(quick: bool) -> list[Network]:
    n, seeds, more_seeds = (QUICK.large, 1, 1) if quick else (FULL.large, 3, 10)

    def draw(**kind: Any) -> Callable[[int], Any]:
        return lambda seed: random_substrate(n, seed=seed, **kind)

    return [
        *(
            Network(
                name, draw(distribution=name), more_seeds if name == PAPER_DISTRIBUTION else seeds
            )
            for name in DISTRIBUTIONS
        ),
        Network("Dale's law", draw(excitatory=0.8), seeds, searches=False),
        Network("dense", draw(density=1.0), seeds, searches=False),
    ]


def connectomes(folder: Path) -> list[Network]:
    chemical = {"where": {"type": "chemical"}}
    signed = {"labels": folder / "right_root_id_to_index.csv", "neurons": folder / "neurons.csv.gz"}
    files: dict[str, tuple[str, dict[str, Any], bool]] = {
        "worm (White)": ("aconnectome_white_1986_whole.csv", chemical, False),
        "worm (Witvliet)": ("witvliet_2020_8 adult.xlsx", chemical, False),
        "fly larva": ("G_edgelist.txt", {}, True),
        "adult fly": ("right_synaptic_matrix.npz", signed, True),
    }

    @cache
    def load(name: str, seed: int) -> Any:
        file, options, _ = files[name]
        counts = read_network(folder / file, drop_self_loops=True, **options).matrix
        return rescale_only(counts, dynamics="leaky").matrix

    found = [
        Network(name, partial(load, name), dynamics="leaky", large=large)
        for name, (file, _, large) in files.items()
        if (folder / file).exists()
    ]
    if not found:
        expected = ", ".join(file for file, _, _ in files.values())
        raise FileNotFoundError(f"{folder} holds none of {expected}; check --data, or leave it out")
    return found


def similarity(matrix: Any, spread: float, dynamics: str = "continuous") -> Any:
    """D·N·D⁻¹, with log D rising evenly by ``spread`` along DAGGER's order."""
    order = dagger(matrix, beta=0, dynamics=dynamics).order
    heights = np.exp(spread * np.argsort(order) / (len(order) - 1))
    return sparse.diags_array(heights) @ matrix @ sparse.diags_array(1 / heights)


def measure(lab: Lab, network: Network, method: Method, seed: int) -> dict[str, float | None]:
    substrate, dynamics = network.load(seed), network.dynamics
    if method.name == "rescale":
        matrix = substrate
    elif method.name == "similarity":
        matrix = similarity(substrate, dynamics=dynamics, **method.options)
    elif method.name == "dagger":
        matrix = dagger(substrate, dynamics=dynamics, **method.options).matrix
    elif network.name in DISTRIBUTIONS:
        matrix = lab.matrix(Case(method, len(substrate), seed, network.name))
    else:
        matrix = construct(method.name, substrate, dynamics=dynamics, seed=seed, **method.options)
    peak, rank = peak_gain(matrix, dynamics=dynamics), None
    if not network.large:
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        system = dense - np.eye(len(dense)) * (dynamics == "leaky")
        rank = effective_rank(scipy.linalg.expm(system * peak.time))
    return {"gain": peak.gain, "w2": w2_distance(substrate, matrix), "transient_rank": rank}
