"""The one entry point, and the table of methods behind it."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torch_dagger import dagger
from torch_dagger._matrix import get_dynamics, to_dense

from ._grad_adam import grad_adam
from ._greedy_soc import greedy_soc
from ._nilpotent import nilpotent
from ._rewiring_soc import rewiring_soc
from ._schur import schur, schur_projected
from ._substrate import Substrate


def _dagger(substrate: Substrate, **options: Any) -> np.ndarray:
    options.setdefault("generator", torch.Generator().manual_seed(int(substrate.seed)))
    return dagger(
        substrate.given, dynamics=substrate.dynamics, margin=substrate.margin, **options
    ).matrix


def _rescale(substrate: Substrate) -> np.ndarray:
    return substrate.start


_BUILDERS: dict[str, Callable[..., np.ndarray]] = {
    "dagger": _dagger,
    "rescale": _rescale,
    "greedy-soc": greedy_soc,
    "grad-adam": grad_adam,
    "schur": schur,
    "schur-projected": schur_projected,
    "nilpotent": nilpotent,
    "rewiring-soc": rewiring_soc,
}
METHODS = tuple(_BUILDERS)


def construct(
    name: str,
    matrix: Any,
    *,
    dynamics: str = "continuous",
    margin: float = 0.03,
    seed: int = 0,
    **options: Any,
) -> np.ndarray:
    """Apply the method ``name``, one of ``METHODS``, and return a dense array at the margin.

    ``options`` go to the method, as in ``construct("dagger", A, beta=3)`` or
    ``construct("greedy-soc", A, steps=100)``. ``matrix`` is left alone.
    """
    if name not in _BUILDERS:
        raise ValueError(f"the method must be one of {', '.join(METHODS)}; got {name!r}")
    build = _BUILDERS[name]
    known = list(inspect.signature(build).parameters)[1:]
    if name != "dagger" and (unknown := sorted(options.keys() - known)):
        raise TypeError(
            f"{name} has no option {unknown[0]!r}; its options are: {', '.join(known) or 'none'}"
        )
    substrate = Substrate(to_dense(matrix), get_dynamics(dynamics).name, margin, seed)
    if not substrate.signs.size:
        raise ValueError("the matrix has no edge off its diagonal; draw the weights first")
    return build(substrate, **options)
