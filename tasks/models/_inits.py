"""Every initial recurrent matrix of the comparison, free or under a sparse Dale's-law pattern."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor, nn

from torch_dagger.diagnostics import spectral_radius
from torch_dagger.init import dagger_, dagger_path_, dagger_ring_

Init = Literal[
    "default",
    "identity",
    "orthogonal",
    "random",
    "chain",
    "feedback-chain",
    "dagger",
    "dagger-path",
    "ring",
    "colei",
    "song",
    "pattern",
]

CHAINS = ("chain", "feedback-chain")
_FREE_ONLY = ("identity", *CHAINS)
_PATTERN_ONLY = ("colei", "song", "pattern")
_OURS = ("dagger", "dagger-path", "ring")


def initial_matrix(
    init: Init, n: int, pattern: Tensor | None, dynamics: str, options: dict[str, Any]
) -> Tensor:
    """The n × n matrix that ``init`` names, with exactly the signs of ``pattern`` if given."""
    if pattern is not None and init in _FREE_ONLY:
        others = tuple(name for name in _BUILDERS if name not in _FREE_ONLY)
        raise ValueError(f"init={init!r} cannot keep a pattern; use one of {others}")
    if pattern is None and init in _PATTERN_ONLY:
        raise ValueError(f"init={init!r} is for a pattern; pass density or pattern")
    if init not in _BUILDERS:
        raise ValueError(f"init must be one of {list(_BUILDERS)}, got {init!r}")
    if pattern is not None and init != "pattern":
        pattern = pattern.sign()
    if init in _OURS:
        options = {"dynamics": dynamics, **options}
    try:
        return _BUILDERS[init](n, pattern, **options)
    except TypeError as error:
        raise ValueError(f"init_options do not suit init={init!r}: {error}") from error


def _default(n: int, pattern: Tensor | None) -> Tensor:
    weight = torch.empty(n, n).uniform_(-(n**-0.5), n**-0.5)
    return weight if pattern is None else _balanced(weight.abs() * pattern)


def _identity(n: int, pattern: None, *, radius: float = 1.0) -> Tensor:
    return radius * torch.eye(n)


def _orthogonal(n: int, pattern: Tensor | None, *, radius: float = 1.0) -> Tensor:
    weight = nn.init.orthogonal_(torch.empty(n, n))
    if pattern is None:
        return radius * weight
    # An entry of the wrong sign projects to zero, where DaggerRNN would hold it for good.
    # Leaving it just off zero gives this baseline as many trainable weights as the others.
    return _at_radius(_balanced((weight * pattern).clamp(min=1e-6) * pattern), radius)


def _random(n: int, pattern: Tensor | None, *, radius: float = 0.97) -> Tensor:
    weight = torch.randn(n, n)
    return _at_radius(weight if pattern is None else _balanced(weight.abs() * pattern), radius)


def _chain(n: int, pattern: None, *, forward: float = 1.02) -> Tensor:
    return torch.full((n - 1,), float(forward)).diag(-1)


def _feedback_chain(n: int, pattern: None, *, forward: float = 0.99, back: float = 0.04) -> Tensor:
    return _chain(n, None, forward=forward) + _chain(n, None, forward=back).T


def _dagger(n: int, pattern: Tensor | None, **options: Any) -> Tensor:
    return dagger_(_default(n, pattern), **options)


def _dagger_path(n: int, pattern: Tensor | None, **options: Any) -> Tensor:
    # No balancing: the path takes nearly all the weight, whatever the substrate's.
    return dagger_path_(_default(n, None), mask=pattern, **options)


def _ring(n: int, pattern: Tensor | None, **options: Any) -> Tensor:
    mask = 1 - torch.eye(n) if pattern is None else pattern
    return dagger_ring_(_default(n, None), mask=mask, **options)


def _colei(n: int, pattern: Tensor, *, radius: float = 1.5) -> Tensor:
    """Li, Cornford, Ghosh and Richards (2023): exponential magnitudes, balanced in total."""
    return _at_radius(_balanced(torch.empty(n, n).exponential_() * pattern), radius)


def _song(n: int, pattern: Tensor, *, radius: float = 1.5) -> Tensor:
    """Song, Yang and Wang (2016): Gamma magnitudes of shape 2, balanced in each row."""
    weight = torch.empty(2, n, n).exponential_().sum(0) * pattern
    return _at_radius(torch.stack([_balanced(row) for row in weight]), radius)


def _pattern(n: int, pattern: Tensor, *, radius: float = 0.97) -> Tensor:
    return _at_radius(_balanced(pattern), radius)


def _balanced(weight: Tensor) -> Tensor:
    """Scale inhibition to cancel excitation. Otherwise one mean mode takes the whole radius."""
    excitation, inhibition = weight.clamp(min=0).sum(), -weight.clamp(max=0).sum()
    if not (excitation and inhibition):
        return weight
    return torch.where(weight < 0, weight * excitation / inhibition, weight)


def _at_radius(weight: Tensor, radius: float) -> Tensor:
    if not radius > 0:
        raise ValueError(f"radius must be above 0, got {radius}")
    found = spectral_radius(weight)
    if not found:
        raise ValueError("the pattern has no cycle and so no radius to scale; raise the density")
    return weight * (radius / found)


_BUILDERS: dict[str, Callable[..., Tensor]] = {
    "default": _default,
    "identity": _identity,
    "orthogonal": _orthogonal,
    "random": _random,
    "chain": _chain,
    "feedback-chain": _feedback_chain,
    "dagger": _dagger,
    "dagger-path": _dagger_path,
    "ring": _ring,
    "colei": _colei,
    "song": _song,
    "pattern": _pattern,
}
