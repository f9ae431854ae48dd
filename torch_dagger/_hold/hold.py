"""The hooks by which a module keeps its weights, and those of its submodules, on their patterns."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import fields
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from .._rate import RateRNN
from .._support.eager import is_eager
from .._support.optimizer_steps import watch_steps
from ..init._stored_weight import HOLD, StoredWeight
from .held_weight import HeldWeight
from .pattern import Pattern
from .stand_ins import hide, override_forward, restore_forward, show

_LIVE: "weakref.WeakSet[Hold]" = weakref.WeakSet()


class Hold:
    """Holds the weights of one module, and lives in it. Only pickles may name this class.

    A module may read a submodule's weight without calling it, so the modules above a weight have a
    hold too, which lists the paths of those ``below``.
    """

    below: dict[str, None]  # an ordered set
    _runs_on_copies: bool

    def __init__(self, owner: nn.Module) -> None:
        self._handles = [
            owner.register_forward_pre_hook(self, prepend=True),  # Pruning's hook has to follow.
            owner.register_forward_hook(self, always_call=True),
            owner.register_load_state_dict_pre_hook(self._before_load),
            owner.register_load_state_dict_post_hook(self._after_load),
        ]
        self.__setstate__({"owner": owner, "handles": self._handles, "weights": {}})

    @classmethod
    def of(cls, owner: nn.Module) -> "Hold":
        return vars(owner).get(HOLD) or cls(owner)

    @property
    def __name__(self) -> str:
        raise AttributeError("TorchScript cannot hold a pattern; script a copy after unconstrain_")

    def add(self, name: str, held: HeldWeight, pattern: Pattern | None, persistent: bool) -> None:
        """Hold a weight anew. Its module gets ``pattern``, unless ``held`` has a store."""
        owner = self._owner()
        self._forget(name)
        for key, part in zip(_keys(name), pattern or (), strict=False):
            owner.register_buffer(key, part, persistent)
        self.weights[name] = held
        held.adopt(StoredWeight(owner, name).tensor, self.pattern(owner, name))
        self._update()

    def add_below(self, path: str) -> None:
        self.below[path] = None
        self._update()

    def remove(self, name: str) -> None:
        above = [hold for hold in list(_LIVE) if hold._is_above(self)]  # A module cannot tell.
        self._forget(name)
        for hold in (self, *above):
            hold._update()

    def pattern(self, owner: nn.Module, name: str) -> Pattern:
        store = self.weights[name].store
        buffers: Any = (owner if store is None else store)._buffers
        mask, signs = _keys(name) if store is None else Pattern._fields
        return Pattern(buffers[mask], buffers[signs])

    def settle(self, owner: nn.Module) -> dict[str, Tensor]:
        """Project each weight, and return copies of those that may not be changed."""
        copies = {}
        for name, held in self.weights.items():
            weight = stored_in(owner, name)
            if weight.is_meta:  # An offloading hook will bring the stored values.
                continue
            pattern = self.pattern(owner, name)
            if held.store and weight is held.parameter and pattern.mask.device != weight.device:
                held.store.to(weight.device)  # The module was moved without its wrapper.
                held.adopt(weight, pattern := self.pattern(owner, name))
            if (copy := held.before_call(weight, pattern)) is not None:
                copies[name] = copy
        return copies

    def __call__(self, owner: nn.Module, *given: Any) -> None:
        """The hook before a call, and after it, where it is given the output too."""
        is_before = len(given) == 1
        if is_before and self.below and is_eager():
            for _, module, hold in self._holds_below(owner):
                if not hold._runs_on_copies:
                    hold.settle(module)
        if self.weights and not self._runs_on_copies:
            # There are copies only while torch records the call or has put other tensors in.
            hide(owner)
            if is_before:
                show(owner, self.settle(owner))

    def run_on_copies(self, owner: nn.Module, *args: Any, **kwargs: Any) -> Any:
        """The module's ``forward``, if a weight in or below it is held with ``project=False``."""
        below = [(module, hold) for _, module, hold in self._holds_below(owner)]
        shown = []
        with nullcontext() if torch.compiler.is_compiling() else self.lock:
            try:
                for module, hold in [(owner, self), *below]:
                    if hold._runs_on_copies:
                        shown.append((module, show(module, hold.settle(module))))
                if self._own_forward:
                    return self._own_forward(*args, **kwargs)
                return type(owner).forward(owner, *args, **kwargs)
            finally:
                for module, before in shown:
                    hide(module, before)

    def _holds_below(self, owner: nn.Module) -> Iterator[tuple[str, nn.Module, "Hold"]]:
        """Looked up at each call, since a submodule may be replaced or replicated."""
        for path in self.below:
            stored = StoredWeight(owner, f"{path}.{HOLD}")
            if stored.hold and stored.hold.weights:
                yield path, stored.owner, stored.hold

    def _is_above(self, other: "Hold") -> bool:
        owner = self._owner()
        return owner is not None and any(hold is other for *_, hold in self._holds_below(owner))

    def _update(self) -> None:
        """Leave in the module no more than its weights, and those below it, now need."""
        owner = self._owner()
        below = list(self._holds_below(owner))
        self.below = dict.fromkeys(path for path, _, _ in below)
        holds = [self, *(hold for _, _, hold in below)]
        on_copies = any(not held.project for hold in holds for held in hold.weights.values())
        if on_copies and not self._runs_on_copies:
            self._own_forward = vars(owner).get("forward")
            override_forward(owner, _run_on_copies)
        elif self._runs_on_copies and not on_copies:
            restore_forward(owner, self._own_forward)
        self._runs_on_copies = on_copies
        if isinstance(owner, RateRNN):
            vars(owner).pop("_contracts", None)
            if any(held.margin for held in self.weights.values()):
                owner._contracts = True
        if not self.weights and not self.below:
            hide(owner)
            for handle in self._handles:
                handle.remove()
            del vars(owner)[HOLD]

    def _after_step(self, optimizer: Optimizer, stepped: set[int]) -> None:
        # This runs for every optimiser in the process, whatever has become of the module.
        if (owner := self._owner()) is not None:
            for name, held in self.weights.items():
                if id(weight := StoredWeight(owner, name).tensor) in stepped:
                    held.after_step(optimizer, weight, self.pattern(owner, name))

    def _before_load(self, owner: nn.Module, state: Any, prefix: str, *_: Any) -> None:
        """A state dict of the plain module leaves the patterns as they are."""
        saved = owner._buffers.keys() - owner._non_persistent_buffers_set
        for key in (key for name in self.weights for key in _keys(name) if key in saved):
            state.setdefault(prefix + key, owner._buffers[key])

    def _after_load(self, owner: nn.Module, *_: Any) -> None:
        for name, held in self.weights.items():
            held.after_load(StoredWeight(owner, name).tensor, self.pattern(owner, name))

    def _forget(self, name: str) -> None:
        if name in self.weights:
            self.weights.pop(name).release()
            for key in _keys(name):
                if key in self._owner()._buffers:
                    delattr(self._owner(), key)

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that a pickle names nothing else of ours.
        weights = {
            name: {field.name: getattr(held, field.name) for field in fields(held)}
            | {"parameter": StoredWeight(self._owner(), name).tensor}
            for name, held in self.weights.items()
        }
        return {
            "owner": self._owner(),
            "handles": self._handles,
            "weights": weights,
            "below": self.below,
            "runs_on_copies": self._runs_on_copies,
            "own_forward": self._own_forward,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Weak, so that deleting the module frees its memory at once.
        self._owner: Any = weakref.ref(state["owner"])
        vars(state["owner"])[HOLD] = self
        self._handles = state["handles"]
        self.weights = {name: HeldWeight(**held) for name, held in state["weights"].items()}
        # Released pickles end here.
        self.below = state.get("below", {})
        self._own_forward = state.get("own_forward")
        unprojected = any(not held.project for held in self.weights.values())
        self._runs_on_copies = state.get("runs_on_copies", unprojected)
        if self._runs_on_copies:
            override_forward(state["owner"], _run_on_copies)
        self.lock = threading.RLock()  # Two threads cannot each have their copies stand in.
        _LIVE.add(self)
        watch_steps(self)


def _run_on_copies(owner: nn.Module, *args: Any, **kwargs: Any) -> Any:
    return vars(owner)[HOLD].run_on_copies(owner, *args, **kwargs)


def stored_in(owner: nn.Module, name: str) -> Tensor:
    """What is trained for a held weight."""
    stored = StoredWeight(owner, name)
    if stored.tensor is not None:
        return stored.tensor
    # DataParallel and forward-mode derivatives put a plain attribute in its place, but so do the
    # hooks that compute it from another parameter.
    computed = any(stored.key + suffix in owner._parameters for suffix in ("_orig", "_v", "_raw"))
    if computed or stored.key not in vars(owner):
        raise ValueError(
            f"{name} is no longer a parameter: it was parametrised, quantised or replaced, so its "
            "pattern cannot be held; undo that, or do it to export() or after unconstrain_"
        )
    return vars(owner)[stored.key]


def _keys(name: str) -> tuple[str, str]:
    return f"{name}_edges", f"{name}_signs"  # "_mask" is pruning's
