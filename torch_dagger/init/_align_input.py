"""Input weights that feed the directions a recurrent matrix amplifies. Not in the paper.

The energy that a state x gives off as it evolves is xᵀQx, where the observability Gramian Q solves
WᵀQW − Q = −I in discrete time and AᵀQ + QA = −I in continuous time. Its leading eigenvectors are
the best orthogonal places to put inputs. For a chain they are the first units.
"""

import numpy as np
import torch

from .._spectral.energy import evoked_energy
from .._spectral.peak import peak_gain
from .._support import non_negative
from ._fillable import check_plain, check_weight, has_values


def align_input_(
    weight_ih: torch.Tensor,
    weight_hh: torch.Tensor,
    scale: float = 2.5,
    *,
    dynamics: str = "discrete",
) -> torch.Tensor:
    """Fill ``weight_ih`` with the directions that ``weight_hh`` amplifies most, over its gain.

    Column k is the k-th most amplified direction, with its largest entry positive and with length
    ``scale`` / peak gain, so a unit pulse on one input grows to at most ``scale``. With more inputs
    than units the directions repeat. Each gate block of a stacked weight is treated by itself.
    The cost is cubic in the number of units. If the call fails, the tensor is unchanged.

    Args:
        weight_ih: the input weight, of shape (gates · n, inputs).
        weight_hh: the stable recurrent weight, of shape (gates · n, n). It is only read.
        scale: the largest norm that the linear response to a unit pulse may reach.
        dynamics: as in :func:`dagger_`.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_path_(rnn.weight_hh)
        >>> _ = torch_dagger.init.align_input_(rnn.weight_ih, rnn.weight_hh)
    """
    scale = non_negative("scale", scale)
    if not isinstance(weight_ih, torch.Tensor) or not weight_ih.is_floating_point():
        raise TypeError("weight_ih must be a real floating-point tensor")
    if not has_values(weight_ih):
        return weight_ih
    check_weight(weight_hh)
    if weight_ih.ndim != 2 or len(weight_ih) != len(weight_hh):
        raise ValueError(
            f"weight_ih must have shape ({len(weight_hh)}, inputs) to match weight_hh, "
            f"got {tuple(weight_ih.shape)}"
        )
    check_plain(weight_ih)
    n = weight_hh.shape[1]
    columns = np.arange(weight_ih.shape[1]) % n
    blocks = weight_hh.detach().cpu().double().split(n)
    exact = np.vstack([_directions(block.numpy(), dynamics)[:, columns] for block in blocks])
    values = torch.from_numpy(scale * exact).to(weight_ih.dtype)
    peaks = values.abs().view(len(blocks), n, -1).amax(1)
    if scale and not (peaks.isfinite() & (peaks >= torch.finfo(values.dtype).tiny)).all():
        raise ValueError(
            f"scale / peak gain is outside the range of {values.dtype}; "
            "lower beta, change scale or use a wider type"
        )
    with torch.no_grad():
        return weight_ih.copy_(values)


def _directions(matrix: np.ndarray, dynamics: str) -> np.ndarray:
    """The Gramian's eigenvectors, strongest first, each divided by the peak gain."""
    gain = peak_gain(matrix, dynamics=dynamics).gain
    return evoked_energy(matrix, dynamics=dynamics).states.T / gain
