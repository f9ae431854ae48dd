"""The recurrent matrices that DAGGER is compared with, free or under a signed pattern."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torch_dagger.diagnostics import spectral_radius

CHAINS = ("chain", "feedback-chain")
_FREE_ONLY = ("identity", *CHAINS)
_PATTERN_ONLY = ("colei", "song", "pattern")


def initial_matrix(init: str, n: int, pattern: Tensor | None, options: dict[str, Any]) -> Tensor:
    """The n × n matrix that ``init`` names, with exactly the signs of ``pattern`` if given."""
    if pattern is not None and init in _FREE_ONLY:
        raise ValueError(f"init={init!r} cannot keep a pattern; drop density, or use another init")
    if pattern is None and init in _PATTERN_ONLY:
        raise ValueError(f"init={init!r} is for a pattern; pass density or pattern")
    if pattern is not None and init != "pattern":
        pattern = pattern.sign()
    return _BUILDERS[init](n, pattern, **options)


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
    return at_radius(_balanced((weight * pattern).clamp(min=1e-6) * pattern), radius)


def _random(n: int, pattern: Tensor | None, *, radius: float = 0.97) -> Tensor:
    weight = torch.randn(n, n)
    return at_radius(weight if pattern is None else _balanced(weight.abs() * pattern), radius)


def _chain(n: int, pattern: None, *, forward: float = 1.02) -> Tensor:
    return torch.full((n - 1,), float(forward)).diag(-1)


def _feedback_chain(n: int, pattern: None, *, forward: float = 0.99, back: float = 0.04) -> Tensor:
    return _chain(n, None, forward=forward) + _chain(n, None, forward=back).T


def _colei(n: int, pattern: Tensor, *, radius: float = 1.5) -> Tensor:
    """Li, Cornford, Ghosh and Richards (2023): exponential magnitudes, balanced in total."""
    return at_radius(_balanced(torch.empty(n, n).exponential_() * pattern), radius)


def _song(n: int, pattern: Tensor, *, radius: float = 1.5) -> Tensor:
    """Song, Yang and Wang (2016): Gamma magnitudes of shape 2, balanced in each row."""
    weight = torch.empty(2, n, n).exponential_().sum(0) * pattern
    return at_radius(torch.stack([_balanced(row) for row in weight]), radius)


def _pattern(n: int, pattern: Tensor, *, radius: float = 0.97) -> Tensor:
    return at_radius(_balanced(pattern), radius)


def _balanced(weight: Tensor) -> Tensor:
    """Scale inhibition to cancel excitation. Otherwise one mean mode takes the whole radius."""
    excitation, inhibition = weight.clamp(min=0).sum(), -weight.clamp(max=0).sum()
    if not (excitation and inhibition):
        return weight
    return torch.where(weight < 0, weight * excitation / inhibition, weight)


def at_radius(weight: Tensor, radius: float) -> Tensor:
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
    "colei": _colei,
    "song": _song,
    "pattern": _pattern,
}
