"""The hooks by which a module keeps its weights on their patterns."""

import weakref
from dataclasses import fields
from typing import Any

from torch import Tensor, nn
from torch.optim import Optimizer

from .._support.optimizer_steps import watch_steps
from ..init._stored_weight import HOLD, StoredWeight
from .held_weight import HeldWeight
from .pattern import Pattern


class Hold:
    """Holds the weights of one module, and lives in it. Only pickles may name this class."""

    def __init__(self, owner: nn.Module) -> None:
        self._handles = [
            owner.register_forward_pre_hook(self, prepend=True),  # Pruning's hook has to follow.
            owner.register_forward_hook(self, always_call=True),
            owner.register_load_state_dict_pre_hook(self._before_load),
            owner.register_load_state_dict_post_hook(self._after_load),
        ]
        vars(owner)[HOLD] = self
        self.__setstate__({"owner": owner, "handles": self._handles, "weights": {}})

    @property
    def __name__(self) -> str:
        raise AttributeError("TorchScript cannot hold a pattern; script a copy after unconstrain_")

    def add(self, name: str, held: HeldWeight, pattern: Pattern | None = None) -> None:
        """Hold a weight anew. Its module gets ``pattern``, unless ``held`` has a store."""
        owner = self._owner()
        self._forget(name)
        for key, part in zip(_keys(name), pattern or (), strict=False):
            owner.register_buffer(key, part)
        self.weights[name] = held
        held.adopt(StoredWeight(owner, name).tensor, self.pattern(owner, name))

    def remove(self, name: str) -> None:
        self._forget(name)
        if not self.weights:
            for handle in self._handles:
                handle.remove()
            del vars(self._owner())[HOLD]

    def pattern(self, owner: nn.Module, name: str) -> Pattern:
        store = self.weights[name].store
        buffers: Any = (owner if store is None else store)._buffers
        mask, signs = _keys(name) if store is None else Pattern._fields
        return Pattern(buffers[mask], buffers[signs])

    def settle(self, owner: nn.Module) -> dict[str, Tensor]:
        """Project each weight, and return copies of those that may not be changed."""
        copies = {}
        for name, held in self.weights.items():
            key, weight = stored_in(owner, name)
            if weight.is_meta:  # An offloading hook will bring the stored values.
                continue
            pattern = self.pattern(owner, name)
            if held.store and weight is held.parameter and pattern.mask.device != weight.device:
                held.store.to(weight.device)  # The module was moved without its wrapper.
                held.adopt(weight, pattern := self.pattern(owner, name))
            if (copy := held.before_call(weight, pattern)) is not None:
                copies[key] = copy
        return copies

    def __call__(self, owner: nn.Module, *given: Any) -> None:
        """Before a call, hide the parameters behind their copies; after it, show them again."""
        if len(given) == 2:
            for key in owner._parameters:
                owner.__dict__.pop(key, None)
        elif copies := self.settle(owner):
            if isinstance(owner, nn.RNNBase):  # It would move all of them to a new flat buffer.
                parameters = owner.named_parameters(recurse=False)
                copies = {key: parameter.clone() for key, parameter in parameters} | copies
            for key, copy in copies.items():
                owner.__dict__[key] = copy

    def _after_step(self, optimizer: Optimizer, stepped: set[int]) -> None:
        # This runs for every optimiser in the process, whatever has become of the module.
        if (owner := self._owner()) is not None:
            for name, held in self.weights.items():
                if id(weight := StoredWeight(owner, name).tensor) in stepped:
                    held.after_step(optimizer, weight, self.pattern(owner, name))

    def _before_load(self, owner: nn.Module, state: Any, prefix: str, *_: Any) -> None:
        """A state dict of the plain module leaves the patterns as they are."""
        for key in (key for name in self.weights for key in _keys(name) if key in owner._buffers):
            state.setdefault(prefix + key, owner._buffers[key])

    def _after_load(self, owner: nn.Module, *_: Any) -> None:
        for name, held in self.weights.items():
            held.after_load(StoredWeight(owner, name).tensor, self.pattern(owner, name))

    def _forget(self, name: str) -> None:
        if name in self.weights:
            self.weights.pop(name).release()
            for key in _keys(name):
                self._owner()._buffers.pop(key, None)

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that a pickle names nothing else of ours.
        weights = {
            name: {field.name: getattr(held, field.name) for field in fields(held)}
            | {"parameter": StoredWeight(self._owner(), name).tensor}
            for name, held in self.weights.items()
        }
        return {"owner": self._owner(), "handles": self._handles, "weights": weights}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Weak, so that deleting the module frees its memory at once.
        self._owner: Any = weakref.ref(state["owner"])
        self._handles = state["handles"]
        self.weights = {name: HeldWeight(**held) for name, held in state["weights"].items()}
        watch_steps(self)


def stored_in(owner: nn.Module, name: str) -> tuple[str, Tensor]:
    """The name and the value of what is trained for a held weight."""
    stored = StoredWeight(owner, name)
    if stored.tensor is not None:
        return stored.key, stored.tensor
    # DataParallel and forward-mode derivatives put a plain attribute in its place, but so do the
    # hooks that compute it from another parameter.
    computed = any(stored.key + suffix in owner._parameters for suffix in ("_orig", "_v", "_raw"))
    if computed or stored.key not in vars(owner):
        raise ValueError(
            f"{name} is no longer a parameter: it was parametrised, quantised or replaced, so its "
            "pattern cannot be held; undo that, or do it to export() or after unconstrain_"
        )
    return stored.key, vars(owner)[stored.key]


def _keys(name: str) -> tuple[str, str]:
    return f"{name}_edges", f"{name}_signs"  # "_mask" is pruning's
