"""The non-normal RNN of Kerg et al. (2019), which trains a real Schur form.

    W = P (Λ + T) Pᵀ,    P = P₀ exp(S − Sᵀ),

where Λ has 2 × 2 blocks γₖ·rotation(θₖ) and T is strictly upper triangular. As in the authors'
release, T reaches inside the blocks. P₀ is fixed, and is the identity until ``load_matrix_``.
"""

import math

import numpy as np
import scipy.linalg
import torch
from torch import Tensor, nn

from ._elman import ElmanBase
from ._recurrence import Activation
from ._rotation import rotation


class NonNormalRNN(ElmanBase):
    """nnRNN. It starts orthogonal: γ = 1, T = 0, and S has Henaff's block-diagonal angles."""

    basis: Tensor

    def __init__(
        self, input_size: int, hidden_size: int, *, activation: Activation = "modrelu"
    ) -> None:
        super().__init__(input_size, hidden_size, activation)
        if hidden_size % 2:
            raise ValueError(f"nnRNN pairs its units: hidden_size must be even, got {hidden_size}")
        pairs = hidden_size // 2
        skew = torch.zeros(hidden_size, hidden_size)
        skew.diagonal(1)[::2] = torch.empty(pairs).uniform_(-math.pi, math.pi)
        self.skew = nn.Parameter(skew)
        self.moduli = nn.Parameter(torch.ones(pairs))
        self.angles = nn.Parameter(torch.empty(pairs).uniform_(0, 2 * math.pi))
        self.triangle = nn.Parameter(torch.zeros(hidden_size, hidden_size))
        self.register_buffer("basis", torch.eye(hidden_size))

    @property
    def weight_hh(self) -> Tensor:  # type: ignore[override]
        cosines, sines = self.moduli * self.angles.cos(), self.moduli * self.angles.sin()
        # Products with the identity, as ONNX has no operation that fills a diagonal.
        identity = torch.eye(self.hidden_size, dtype=sines.dtype, device=sines.device)
        diagonal = torch.stack([cosines, cosines], 1).flatten() * identity
        below = torch.stack([sines, torch.zeros_like(sines)], 1).flatten() * identity.roll(1, 0)
        schur = diagonal + below - below.T + self.triangle.triu(1)
        upper = self.skew.triu(1)
        basis = self.basis @ rotation(upper - upper.T)
        return basis @ schur @ basis.T

    def penalty(self, modulus_weight: float = 1e-4, decay: float = 1e-6) -> Tensor:
        """δ·Σ(γₖ − 1)², plus the term whose gradient is weight decay on T."""
        return (
            modulus_weight * (self.moduli - 1).square().sum()
            + decay / 2 * self.triangle.square().sum()
        )

    @torch.no_grad()
    def load_matrix_(self, matrix: Tensor) -> None:
        """Set the parameters from the Schur form of ``matrix``, so that W equals it."""
        if matrix.shape != self.basis.shape:
            raise ValueError(f"expected shape {tuple(self.basis.shape)}, got {tuple(matrix.shape)}")
        form, basis = _paired_schur(matrix.detach().cpu().double().numpy())
        cosines, sines = form.diagonal()[::2], form.diagonal(-1)[::2]
        triangle = np.triu(form, 1)
        first = np.arange(0, self.hidden_size, 2)
        triangle[first, first + 1] += sines
        self.skew.zero_()
        self.basis.copy_(torch.from_numpy(basis))
        self.triangle.copy_(torch.from_numpy(triangle))
        self.moduli.copy_(torch.from_numpy(np.hypot(cosines, sines)))
        self.angles.copy_(torch.from_numpy(np.arctan2(sines, cosines)))


def _paired_schur(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A real Schur form whose 2 × 2 blocks start at even rows and have equal diagonals."""
    form, basis, _ = scipy.linalg.schur(matrix, sort=lambda _, imaginary: imaginary != 0)
    turns = []
    for row in range(0, len(form), 2):
        (a, b), (c, d) = form[row : row + 2, row : row + 2]
        angle = math.atan2(d - a, b + c) / 2
        turns.append([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    turn = scipy.linalg.block_diag(*turns)
    return turn.T @ form @ turn, basis @ turn
