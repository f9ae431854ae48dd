"""Search for a better placement of the same magnitudes."""

from collections.abc import Callable

import numpy as np

from .._support import choice, whole_number
from .placement import Placement
from .refine_peak import refine_by_gradient
from .refine_swap import refine_by_swaps

# Refinement works on dense matrices, at a cost of n³ a step.
MAX_REFINED_UNITS = 2048
REFINEMENTS: dict[str, Callable[..., np.ndarray]] = {
    "swap": refine_by_swaps,
    "peak": refine_by_gradient,
}


def check_refinement(refine: str | None, steps: int | None, n: int) -> None:
    if refine is None:
        if steps is not None:
            raise ValueError("steps is the budget of a refinement; pass refine too, or drop it")
        return
    choice("refine", refine, REFINEMENTS)
    if steps is not None:
        whole_number("steps", steps, least=0)
    if n > MAX_REFINED_UNITS:
        raise ValueError(
            f"refine works on dense matrices of at most {MAX_REFINED_UNITS:,} units, got {n:,}; "
            "use score='chain' without refine"
        )


def refine_ranking(
    placement: Placement,
    ranking: np.ndarray,
    refine: str,
    steps: int | None,
    rng: np.random.Generator,
    report: Callable[[str], object],
) -> np.ndarray:
    """A ranking of the edges whose peak gain at the margin is at least that of ``ranking``."""
    if ranking.size < 2 or placement.magnitudes[0] == placement.magnitudes[-1] or steps == 0:
        return ranking
    refined = REFINEMENTS[refine](placement, ranking, steps and int(steps), rng, report)
    return refined if placement.gain(refined) > placement.gain(ranking) else ranking
