"""Warn when training is about to undo a ring, which would otherwise stay at chance in silence."""

import weakref
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence
from torch.optim import Optimizer

from .._support import warn_caller
from .._support.eager import is_eager
from .._support.optimizer_steps import watch_steps
from ._cell import Cell, Signal
from ._options import Options
from ._ring_rates import learning_rates, roles
from ._signals import takes_sequences, warn_of_raw_units
from ._stored_weight import StoredWeight

_HARMLESS_FACTOR = 8  # times the learning rate that parameter_groups gives
# Outside the modules, so that a module that was only initialised stays a plain one.
_WATCHES: "weakref.WeakKeyDictionary[nn.Module, dict[str, RingWatch]]" = weakref.WeakKeyDictionary()


class RingWatch:
    """Looks at every optimiser step on one ring's cell, and at the inputs of one sequence."""

    def __init__(self, stored: StoredWeight, length: int, signal: Signal | None) -> None:
        cell = Cell.around(stored, signal)
        rates = learning_rates(cell, length)
        self.signal, self._owner, self._length = signal, weakref.ref(stored.owner), length
        self._rates = {each.name: rates[role] for each, role in roles(cell)}
        self._inputs_are_due = not (signal or cell.reads_a_layer) and cell.input is not None
        self._has_warned = False

    def _after_step(self, optimizer: Optimizer, stepped: set[int]) -> None:
        if (owner := self._owner()) is None or self._has_warned:
            return
        tensors = {name: StoredWeight(owner, name).tensor for name in self._rates}
        trained = {
            id(x): name for name, x in tensors.items() if id(x) in stepped and x.requires_grad
        }
        if not trained:
            return
        if self._inputs_are_due:
            self._inputs_are_due = False
            _LookAtInputs(owner, self._length)
        for group in optimizer.param_groups:
            rate = group.get("lr")
            if rate is None or not getattr(rate, "is_cpu", True):  # To read it would be to wait.
                continue
            for name in filter(None, (trained.get(id(x)) for x in group["params"])):
                if rate > _HARMLESS_FACTOR * self._rates[name]:
                    self._warn(owner, name, float(rate), stepped)
                    return

    def _warn(self, owner: nn.Module, name: str, rate: float, stepped: set[int]) -> None:
        # One warning serves every layer that this optimiser trains.
        for module, watches in list(_WATCHES.items()):
            for watch in watches.values():
                watch._has_warned |= any(id(x) in stepped for x in module.parameters(False))
        warn_caller(
            f"a learning rate of {rate:.2g} can undo the ring in {type(owner).__name__}: over "
            f"{self._length} steps its {name} needs about {self._rates[name]:.2g}. Give Adam "
            "parameter_groups(model, length=...), and use no scheduler or callback that sets one "
            "rate for all groups. To train with one learning rate, drop init='ring' and pass "
            "example=, a batch of inputs"
        )


class _LookAtInputs:
    """A hook for one sequence. It is added once training runs, so nothing stays in the module."""

    def __init__(self, owner: nn.Module, length: int) -> None:
        self._handle = owner.register_forward_pre_hook(self)
        self._calls = 1 if takes_sequences(owner) else length  # One step does not show the spread.
        self._rows: list[Tensor] = []

    def __call__(self, owner: nn.Module, args: tuple) -> None:
        if not is_eager():
            return
        if args and isinstance(args[0], Tensor | PackedSequence) and is_eager(args[0].data):
            inputs = args[0].data.detach()
            self._rows.append(inputs.reshape(-1, inputs.shape[-1]).to(torch.float32, copy=True))
        self._calls -= 1
        if not self._calls:
            self._handle.remove()
            if self._rows:
                warn_of_raw_units(torch.cat([rows.cpu() for rows in self._rows]))

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy made before that call gets a hook that returns the arguments as they are.
        return getattr, ({}, "get")


def watch_ring(stored: StoredWeight, options: Options, signal: Signal | None) -> None:
    """Watch a weight that has been started, if its whole cell is now a ring."""
    _WATCHES.get(stored.owner, {}).pop(stored.name, None)
    length = signal.length if signal else options.length
    if options.init == "ring" and length is not None:
        watch = RingWatch(stored, length, signal)
        _WATCHES.setdefault(stored.owner, {})[stored.name] = watch
        watch_steps(watch)


def signal_of(stored: StoredWeight) -> Signal | None:
    """What the ring's input weights were scaled for, if it was started from an example."""
    watch = _WATCHES.get(stored.owner, {}).get(stored.name)
    return watch.signal if watch else None
