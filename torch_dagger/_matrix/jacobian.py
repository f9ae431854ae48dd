"""From a recurrent module to the matrix that stands for it: the Jacobian of one step."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import warn_caller
from .convert import is_module
from .dense import MAX_DENSE_UNITS

if TYPE_CHECKING:
    from torch import Tensor, nn

_SETTLING_STEPS = 2000
_LAP = 50  # steps between two looks at whether the state has stopped
_AT_REST = 1e-8  # the most that a step moves a resting state, relative to 1 or to its size
RESTLESS = (
    f"with no input the module has not come to rest after {_SETTLING_STEPS:,} steps, so its "
    "Jacobian is that of the last of them, and holds only for a short time"
)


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
            self._silence = torch.zeros(module.input_size, dtype=torch.float64)
            self._like, self._batch_first = self._probe()
            self._state = torch.zeros_like(_flat(self._like))
            self.size = len(self._state)
            if self.size > MAX_DENSE_UNITS:
                raise ValueError(
                    f"a Jacobian is dense and takes at most {MAX_DENSE_UNITS:,} state variables, "
                    f"and this {self.name} has {self.size:,}; measure its weight instead, "
                    "which for a SparseRateRNN is module.to_matrix()"
                )
        for _ in range(_SETTLING_STEPS // _LAP):
            before = self._state
            self.run(1)
            size, change = (float(x.abs().max()) for x in (self._state, self._state - before))
            self.at_rest = change <= _AT_REST * max(size, 1)
            if self.at_rest:
                break
            self.run(_LAP - 1)

    def run(self, steps: int) -> None:
        with _plain_torch():
            self._state = self._advanced(self._state, steps)
        if not float(self._state.abs().max()) < 1e100:
            raise OverflowError(
                f"with no input the state of this {self.name} runs away or is NaN, so it has no "
                "rest at which to take a Jacobian; measure its weight instead"
            )

    def jacobian(self) -> np.ndarray:
        from torch.autograd import functional

        with _plain_torch():
            return functional.jacobian(self._advanced, self._state, vectorize=True).numpy()

    def _probe(self) -> tuple[Any, bool]:
        """A state as the module gives it, and whether it takes its batch first."""
        try:
            state = self._call((1, 1))
            self._call((1, 1), state)
            return state, not self._is_cell and len(_flat(self._call((2, 1)))) > len(_flat(state))
        except Exception as error:  # It comes from the user's forward, so it can be of any kind.
            form = "state" if self._is_cell else "outputs, state"
            raise TypeError(
                f"a Jacobian needs a module that can be called as {form} = module(input, state), "
                f"with the state optional, and this {self.name} failed: {error}"
            ) from error

    def _advanced(self, state: Tensor, steps: int = 1) -> Tensor:
        parts = _parts(self._like)
        pieces = state.split([part.numel() for part in parts])
        shaped = tuple(piece.view(part.shape) for piece, part in zip(pieces, parts, strict=True))
        given = shaped if isinstance(self._like, tuple | list) else shaped[0]
        return _flat(self._call((1, steps) if self._batch_first else (steps, 1), given))

    def _call(self, shape: tuple[int, int], *state: Any) -> Any:
        """The last state after a silent input whose first two axes have this ``shape``."""
        if not self._is_cell:
            return self._module(self._silence.repeat(*shape, 1), *state)[1]
        for _ in range(shape[0]):
            state = (self._module(self._silence[None], *state),)
        return state[0]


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

    def on_cpu(tensor: Tensor) -> Tensor:
        return tensor.detach().to("cpu", copy=True)

    # A plain deepcopy would take room on the device, and refuses a weight that pruning computed.
    class CopyToCPU(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            is_copy = func is torch.Tensor.__deepcopy__
            return on_cpu(args[0]) if is_copy else func(*args, **kwargs or {})

    parameters = {id(each): torch.nn.Parameter(on_cpu(each), False) for each in module.parameters()}
    with CopyToCPU():
        twin = copy.deepcopy(module, parameters)
    twin.double().eval()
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
