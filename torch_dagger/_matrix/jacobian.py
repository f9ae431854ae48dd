"""From a recurrent module to the matrix that stands for it: the Jacobian of one step."""

from __future__ import annotations

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import warn_caller
from .dense import MAX_DENSE_UNITS

if TYPE_CHECKING:
    from torch import Tensor, nn

_SETTLING_STEPS = 2000
_AT_REST = 1e-8  # the most that a step moves a resting state, relative to 1 or to its size
RESTLESS = (
    f"with no input the module has not come to rest after {_SETTLING_STEPS:,} steps, so its "
    "Jacobian is that of the last of them, and holds only for a short time"
)


def is_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def jacobian(module: Any) -> np.ndarray:
    """The matrix J with which a recurrent module passes on a small change of its resting state.

    The module runs from a state of zeros, with no input and no noise, until it comes to rest. There
    one step is x ← Jx, so measure J with ``dynamics="discrete"``. Unlike a block of the weight, J
    includes the gates, the biases and the slope of the activation. An LSTM's state is h and then c,
    each layer by layer. A rectifier that rests at 0 passes nothing on. The module is left alone.

    Args:
        module: one with an ``input_size`` that is called as ``nn.RNN``, ``nn.LSTM`` or their
            cells are. That covers ``DaggerRNN`` and the rate networks.

    Example:
        >>> jacobian(nn.LSTM(3, 16)).shape
        (32, 32)
    """
    idle = IdleModule(module)
    if not idle.at_rest:
        warn_caller(RESTLESS)
    return idle.jacobian()


class IdleModule:
    """A float64 copy of a module that has run with no input until it is ``at_rest``, if ever."""

    def __init__(self, module: Any) -> None:
        import torch

        _check_is_recurrent(module)
        self.name = type(getattr(module, "module", module)).__name__  # within any wrapper
        self._is_cell = self.name.endswith("Cell")
        with _plain_torch():
            self._module = _quiet_copy(module)
            # One step of one example has the same shape whether the batch comes first or not.
            shape = (1,) * (1 if self._is_cell else 2)
            self._input = torch.zeros(*shape, module.input_size, dtype=torch.float64)
            self._like = self._first_state()
            self._state = torch.zeros_like(_flat(self._like))
            if len(self._state) > MAX_DENSE_UNITS:
                raise ValueError(
                    f"a Jacobian is dense and takes at most {MAX_DENSE_UNITS:,} state variables, "
                    f"and this {self.name} has {len(self._state):,}; measure its weight instead, "
                    "which for a SparseRateRNN is module.to_matrix()"
                )
        self.at_rest = False
        self.run(_SETTLING_STEPS)

    def run(self, steps: int) -> None:
        """Go on for ``steps``, or until the state rests."""
        with _plain_torch():
            for _ in range(steps):
                before, self._state = self._state, self._step(self._state)
                if not (size := float(self._state.abs().max())) < 1e100:
                    raise OverflowError(
                        f"with no input the state of this {self.name} runs away or is NaN, so it "
                        "has no rest at which to take a Jacobian; measure its weight instead"
                    )
                self.at_rest = float((self._state - before).abs().max()) <= _AT_REST * max(size, 1)
                if self.at_rest:
                    return

    def jacobian(self) -> np.ndarray:
        from torch.autograd import functional

        with _plain_torch():
            return functional.jacobian(self._step, self._state, vectorize=True).numpy()

    def _first_state(self) -> Any:
        """A state as the module gives and takes it: a tensor, or a tuple of them."""
        try:
            state = self._call()
            self._call(state)
            _flat(state)
        except (TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
            form = "state" if self._is_cell else "outputs, state"
            raise TypeError(
                f"a Jacobian needs a module that can be called as {form} = module(input, state), "
                f"with the state optional, and this {self.name} failed: {error}"
            ) from error
        return state

    def _step(self, state: Tensor) -> Tensor:
        parts = _parts(self._like)
        pieces = state.split([part.numel() for part in parts])
        shaped = tuple(piece.view(part.shape) for piece, part in zip(pieces, parts, strict=True))
        return _flat(self._call(shaped if isinstance(self._like, tuple | list) else shaped[0]))

    def _call(self, *state: Any) -> Any:
        result = self._module(self._input, *state)
        return result if self._is_cell else result[1]


def _check_is_recurrent(module: Any) -> None:
    if not is_module(module):
        raise TypeError(f"module must be a torch.nn.Module, got a {type(module).__name__}")
    if not hasattr(module, "input_size"):
        inner = [name for name, part in module.named_modules() if hasattr(part, "input_size")]
        raise TypeError(
            f"a Jacobian needs a recurrent module with an input_size, and {type(module).__name__} "
            "has none; "
            + (f"pass its part {inner[0]!r}" if inner else "set it, or pass the recurrent weight")
        )
    if any(parameter.is_meta for parameter in module.parameters()):
        raise ValueError("a meta module has no values; move it with to_empty() and draw them first")


def _quiet_copy(module: nn.Module) -> nn.Module:
    """On the CPU and in float64, without dropout or a rate network's noise."""
    import torch

    # Pruning and weight_norm keep a computed weight, which deepcopy refuses.
    computed = {
        id(value): value.detach()
        for part in module.modules()
        for value in vars(part).values()
        if isinstance(value, torch.Tensor) and not value.is_leaf
    }
    twin = copy.deepcopy(module, computed).cpu().double().eval().requires_grad_(False)
    for part in twin.modules():
        if isinstance(vars(part).get("noise"), float):
            vars(part)["noise"] = 0.0
    return twin


@contextmanager
def _plain_torch() -> Iterator[None]:
    """Undo the caller's modes, and leave its random numbers alone."""
    import torch

    with torch.inference_mode(False), torch.device("cpu"), torch.random.fork_rng(devices=[]):
        yield


def _parts(state: Any) -> tuple[Tensor, ...]:
    return tuple(state) if isinstance(state, tuple | list) else (state,)


def _flat(state: Any) -> Tensor:
    import torch

    return torch.cat([part.reshape(-1) for part in _parts(state)])
