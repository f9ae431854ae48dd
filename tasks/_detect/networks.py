"""The networks that a detector builds by name: the baselines, and three rivals."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import ortho_group

from torch_dagger._matrix import checked_units, to_dense
from torch_dagger._support import non_negative, positive, whole_number
from torch_dagger.substrates import random_substrate

from ..baselines import METHODS, construct
from ..models import NonNormalRNN
from .channel import READOUT_NOISE

NNRNN_STEPS = 300


class _Setting(NamedTuple):
    """All that a rival takes from the task. It is free of the substrate's signs and zeros."""

    units: int
    time: int
    inputs: np.ndarray
    outputs: np.ndarray
    seed: int


def paper_substrate(dynamics: str, seed: int) -> np.ndarray:
    substrate = random_substrate(80, seed=seed)
    if dynamics != "continuous":
        np.fill_diagonal(substrate, 0)
    return substrate


def build(
    name: str,
    substrate: Any,
    *,
    dynamics: str,
    seed: int,
    time: Any,
    inputs: Any,
    outputs: Any,
    **options: Any,
) -> np.ndarray:
    """The matrix of the method or the rival ``name``. Of the methods, only DAGGER uses the ends."""
    if name in METHODS:
        ends = {"inputs": inputs, "outputs": outputs} if name == "dagger" else {}
        return construct(name, substrate, dynamics=dynamics, seed=seed, **ends, **options)
    if name not in RIVALS:
        raise ValueError(
            f"the network must be one of {', '.join([*METHODS, *RIVALS])}; got {name!r}"
        )
    if dynamics != "discrete" or time is None:
        raise ValueError(
            f"{name} runs in discrete time and is read at a step of your choice; pass "
            "dynamics='discrete' and, say, time=8"
        )
    known = list(inspect.signature(RIVALS[name]).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"{name} has no option {unknown[0]!r}; its options are: {', '.join(known)}")
    n = len(to_dense(substrate))
    pulsed, read = checked_units("inputs", inputs, n), checked_units("outputs", outputs, n)
    steps = whole_number("time", time)
    return RIVALS[name](_Setting(n, steps, pulsed, read, seed), **options)


def _orthogonal(setting: _Setting, *, radius: float = 0.97) -> np.ndarray:
    """A random orthogonal matrix, by default at the margin of the other methods."""
    return positive("radius", radius) * ortho_group.rvs(setting.units, random_state=setting.seed)


def _chain(setting: _Setting, *, forward: float = 1.02) -> np.ndarray:
    """Orhan and Pitkow's (2020) chain, laid so that its pulse is at an output when it is read."""
    if setting.time >= setting.units:
        raise ValueError(
            f"a pulse has left a chain of {setting.units} units by step {setting.time}; read it "
            "earlier, or give it more units"
        )
    first = setting.inputs[0]
    last = next((unit for unit in setting.outputs[::-1] if unit != first), None)
    order = [first, *(unit for unit in range(setting.units) if unit not in (first, last))]
    if last is not None:
        order.insert(setting.time, last)
    matrix = np.zeros((setting.units, setting.units))
    matrix[order[1:], order[:-1]] = positive("forward", forward)
    return matrix


def _nnrnn(
    setting: _Setting,
    *,
    steps: int = NNRNN_STEPS,
    step_size: float = 1e-3,
    trained_for: dict[str, float] | None = None,
) -> np.ndarray:
    """The matrix of an nnRNN (Kerg et al. 2019), trained from an orthogonal one to detect.

    The loss is −log AUC in closed form, which is what endless trials would give, with nnRNN's own
    penalty. ``trained_for`` has the amplitude and the noises, named as in ``DetectionTrials``.
    """
    n, even = setting.units, setting.units + setting.units % 2  # nnRNN pairs its units.
    with torch.random.fork_rng(devices=[]), torch.device("cpu"), torch.inference_mode(False):
        torch.default_generator.manual_seed(setting.seed)
        cell = NonNormalRNN(1, even).double()
        # Its own first matrix joins the units in pairs alone, so no pathway would have a gradient.
        cell.load_matrix_(torch.from_numpy(_orthogonal(setting._replace(units=even), radius=1)))
        optimizer = torch.optim.RMSprop(cell.parameters(), positive("step_size", step_size))
        pulse = torch.randn(setting.inputs.size, dtype=torch.float64)
        for _ in range(whole_number("steps", steps)):
            d_prime, pulse = _d_prime(cell.weight_hh[:n, :n], pulse, setting, **trained_for or {})
            optimizer.zero_grad()
            (cell.penalty() - torch.special.log_ndtr(d_prime / math.sqrt(2))).backward()
            optimizer.step()
        return cell.weight_hh[:n, :n].detach().numpy().copy()


def _d_prime(
    weight: torch.Tensor,
    pulse: torch.Tensor,
    setting: _Setting,
    amplitude: float = 0.01,
    input_noise: float = 0.0,
    inner_noise: float = 0.0,
    readout_noise: float = READOUT_NOISE,
) -> tuple[torch.Tensor, torch.Tensor]:
    """``Channel.d_prime`` with a gradient, and ``pulse`` a step nearer the most amplified input."""
    if not non_negative("inner_noise", inner_noise) + non_negative("readout_noise", readout_noise):
        raise ValueError("against input noise alone there is nothing to learn; add another noise")
    rows = torch.eye(setting.units, dtype=weight.dtype)[setting.outputs]
    covariance = readout_noise**2 * rows @ rows.T
    for _ in range(setting.time):
        covariance = covariance + inner_noise**2 * rows @ rows.T if inner_noise else covariance
        rows = rows @ weight
    transfer = rows[:, setting.inputs]
    covariance = covariance + input_noise**2 * transfer @ transfer.T
    # An SVD has no gradient where its values tie, as they all do in an orthogonal matrix.
    pulse = torch.nn.functional.normalize(transfer.T @ (transfer @ pulse), dim=0)
    signal = amplitude * transfer @ pulse
    return (signal @ torch.linalg.solve(covariance, signal)).sqrt(), pulse.detach()


RIVALS: dict[str, Callable[..., np.ndarray]] = {
    "orthogonal": _orthogonal,
    "chain": _chain,
    "nnrnn": _nnrnn,
}
