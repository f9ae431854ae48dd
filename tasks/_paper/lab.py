"""The sizes of a run, the methods compared, and constructions shared between figures."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from torch_dagger.diagnostics import peak_gain, w2_distance
from torch_dagger.substrates import random_substrate

from .._store import Store
from ..baselines import construct

PAPER_DISTRIBUTION = "lognormal-0.8"
PARETO_BETAS = (0, 0.5, 1, 1.5, 2, 3, 5)
_SEARCHES = ("greedy-soc", "grad-adam", "rewiring-soc")


@dataclass(frozen=True)
class Method:
    label: str
    name: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def searches(self) -> bool:
        return self.name in _SEARCHES


def dagger_at(beta: float) -> Method:
    return Method(f"DAGGER β={beta:g}", "dagger", {"beta": beta})


L0 = Method("L0", "rescale")
SWAP = Method("DAGGER β=0, swap", "dagger", {"beta": 0, "refine": "swap"})


@dataclass(frozen=True)
class Plan:
    large: int = 200
    small: int = 80
    seeds: int = 10
    appendix_seeds: int = 3
    timed_sizes: tuple[int, ...] = (60, 80, 120, 200, 300)
    timed_search_seeds: int = 1
    trials: int = 2000
    soc: Method = field(default_factory=lambda: Method("greedy SOC", "greedy-soc"))
    adam: Method = field(default_factory=lambda: Method("GRAD-Adam", "grad-adam"))
    rewiring: Method = field(default_factory=lambda: Method("rewiring SOC", "rewiring-soc"))

    def shown(self, seed: int) -> int:
        """The seed that the paper shows, or the last one of a smaller run."""
        return min(seed, self.seeds - 1)


FULL = Plan()
QUICK = Plan(
    large=40,
    small=30,
    seeds=2,
    appendix_seeds=2,
    timed_sizes=(20, 30, 40),
    trials=400,
    soc=replace(FULL.soc, options={"steps": 40}),
    adam=replace(FULL.adam, options={"steps": 100, "restarts": 2}),
    rewiring=replace(FULL.rewiring, options={"radius": 2, "abscissa": 0.5, "learning_rate": 1}),
)


@dataclass(frozen=True)
class Case:
    """One method on one random substrate. Its text holds all that decides the result."""

    method: Method
    n: int
    seed: int
    distribution: str = PAPER_DISTRIBUTION

    def __str__(self) -> str:
        options = "".join(f" {key}={value}" for key, value in self.method.options.items())
        return f"{self.method.name}{options} n={self.n} {self.distribution} seed={self.seed}"

    def substrate(self) -> np.ndarray:
        return random_substrate(self.n, distribution=self.distribution, seed=self.seed)

    def build(self, substrate: np.ndarray) -> np.ndarray:
        return construct(self.method.name, substrate, seed=self.seed, **self.method.options)


@dataclass(frozen=True)
class Lab:
    store: Store
    plan: Plan
    part: str

    def matrix(self, case: Case) -> np.ndarray:
        """A search's matrix is kept on disk; the others are quicker to build again."""
        if not case.method.searches:
            return case.build(case.substrate())
        name = f"matrix {case}"
        if name not in self.store:
            self.store.save(name, case.build(case.substrate()))
        return np.array(self.store.load(name))

    def sweep(
        self,
        measure: Callable[["Lab", Case], dict[str, Any]],
        methods: Iterable[Method],
        n: int,
        seeds: int,
        distribution: str = PAPER_DISTRIBUTION,
    ) -> dict[str, dict[str, list[Any]]]:
        """``result[label][quantity]`` lists what ``measure`` found on each seed."""
        cases = [Case(method, n, seed, distribution) for method in methods for seed in range(seeds)]
        jobs = {f"{measure.__name__} {case}": partial(measure, self, case) for case in cases}
        table: dict[str, dict[str, list[Any]]] = {}
        for case, found in zip(cases, self.store.run(jobs, self.part).values(), strict=True):
            for quantity, value in found.items():
                table.setdefault(case.method.label, {}).setdefault(quantity, []).append(value)
        return table


def gain(lab: Lab, case: Case) -> dict[str, float]:
    matrix = lab.matrix(case)
    return {"gain": peak_gain(matrix).gain, "w2": w2_distance(case.substrate(), matrix)}
