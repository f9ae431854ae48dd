"""The signed pattern that a model trains under: drawn at random, or the user's own."""

from typing import Any

import torch
from torch import Tensor

from torch_dagger._matrix import to_edges


def dale_pattern(n: int, density: float, excitatory: float) -> Tensor:
    """Signs for a random graph with no self-loops, whose last units are inhibitory."""
    if not 0 < density <= 1:
        raise ValueError(f"density must be in (0, 1], got {density}")
    return (torch.rand(n, n) < density).fill_diagonal_(False) * _unit_signs(n, excitatory)


def signed_pattern(matrix: Tensor, n: int, excitatory: float) -> Tensor:
    """``matrix``, with a random set of units made inhibitory if it has no signs of its own."""
    if len(matrix) != n:
        raise ValueError(f"the pattern has {len(matrix)} units; pass hidden_size={len(matrix)}")
    return matrix if (matrix < 0).any() else matrix * _unit_signs(n, excitatory)[torch.randperm(n)]


def as_tensor(matrix: Any) -> Tensor:
    return torch.tensor(to_edges(matrix).to_dense(), dtype=torch.get_default_dtype())


def _unit_signs(n: int, excitatory: float) -> Tensor:
    if not 0 <= excitatory <= 1:
        raise ValueError(f"excitatory must be in [0, 1], got {excitatory}")
    return torch.where(torch.arange(n) < round(excitatory * n), 1.0, -1.0)
