"""What a contracting network needs besides its weights."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._matrix.dynamics import DYNAMICS
from .activations import ACTIVATIONS
from .lean_loop import bookmark_draws, has_slope

# Row sums in float32 are good to about a tenth of this.
_LEAST_MARGIN = 1e-4
_OTHERS = "use one such as 'tanh', 'relu' or 'softplus', or drop contracting"


def checked_margin(margin: float) -> float:
    DYNAMICS["leaky"].target(margin)
    if not _LEAST_MARGIN <= margin < 1:
        raise ValueError(
            f"under contracting=True, margin must be at least {_LEAST_MARGIN:g}, which rounding "
            f"cannot use up, and below 1; got {margin}"
        )
    return float(margin)


def check_step_length(dt: float, tau: Any) -> None:
    """A longer step overshoots, which the proof does not allow for. ``tau`` is one or many."""
    if isinstance(tau, Tensor) and tau.is_meta:
        return
    taus = torch.as_tensor(tau, device="cpu").detach() * 1.0
    rounding = max(torch.finfo(taus.dtype).eps, 1e-6)
    if dt > (least := float(taus.min())) * (1 + rounding):
        raise ValueError(
            f"contracting=True needs a step no longer than any time constant, and dt={dt:g} is "
            f"longer than tau={least:g}; use a smaller dt"
        )


def check_activation(activation: Callable[[Tensor], Tensor], state: Tensor) -> None:
    """Refuse one that mixes units, is trained, or is seen to be steeper than 1 on a grid.

    ``state`` has the activation's device, type and number of units. This waits for the device.
    """
    if type(activation) in ACTIVATIONS.values():
        return
    name = getattr(activation, "__name__", type(activation).__name__)
    parameters = activation.parameters() if isinstance(activation, nn.Module) else ()
    if any(parameter.requires_grad for parameter in parameters):
        raise ValueError(f"the activation {name} could learn a slope above 1; {_OTHERS}")
    if state.is_meta:
        state = torch.empty_like(state, device="cpu")
    if (slope := _steepest_slope(activation, state)) > 1:
        raise ValueError(
            f"contracting=True needs an activation with a slope of at most 1, and that of {name} "
            f"reaches {slope:.3g}; {_OTHERS}"
        )
    with torch.inference_mode(False), torch.enable_grad():
        if not has_slope(activation, state):
            raise ValueError(
                "contracting=True needs an activation that acts on each unit by itself and has "
                f"nothing to train, and {name} is not one; {_OTHERS}"
            )


@torch.no_grad()
def _steepest_slope(activation: Callable[[Tensor], Tensor], state: Tensor) -> float:
    """The steepest secant that rounding does not explain, or 1. Secants also show jumps."""
    positive = np.union1d(np.arange(1, 33) / 8, 2.0 ** np.arange(-10, 11))
    points = torch.from_numpy(np.r_[-positive[::-1], 0, positive]).to(state.dtype)[:, None]
    rewind = bookmark_draws(state.device)
    values = activation(points.to(state.device).repeat(1, state.shape[-1])).cpu().double()
    rewind()
    rises, runs = values.diff(dim=0).abs(), points.double().diff(dim=0)
    rounding = max(4 * torch.finfo(state.dtype).eps, 1e-6) * (values[1:].abs() + values[:-1].abs())
    return float(torch.where(rises > runs + rounding, rises / runs, 1).max())
