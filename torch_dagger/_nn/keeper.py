"""Keeps a stored parameter on its pattern, so that it is the weight that runs.

The parameter is compared with a copy of its last known values, because a write through ``.data``
or NumPy moves no version counter. If it has changed, it is projected in place. A hook on it masks
its gradient, by whichever way the module reached it.
"""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .pattern import Pattern, crossings, gated, off_pattern, project_

_OVERWRITTEN = (
    "a recurrent weight was changed after DaggerRNN took its pattern, and the values that break "
    "the pattern count as zero. To keep loaded or drawn weights, put them in the module first and "
    "then wrap it with initialize=False. To start again, call the wrapper's reset_parameters(). "
    "If the change is to be undone, as weight noise is, wrap with project=False. If it comes from "
    "a learning rule of your own, all is well"
)
_BYPASSED = (
    "the module reads a recurrent weight through a reference of its own, or in a checkpoint, so "
    "under project=False its signs are not held; drop project=False"
)
# By the id of the parameter. If a module is wrapped again, the newer wrapper takes over.
_KEEPERS: "weakref.WeakValueDictionary[int, Keeper]" = weakref.WeakValueDictionary()


class Keeper:
    """The running state of one held weight. It is never stored: a copy of a wrapper makes its own.

    Args:
        tell: Gives the user a warning, once.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._own: tuple[Tensor, Tensor, Tensor] | None = None  # the parameter, mask and signs
        self._unhook: Callable[[], object] = lambda: None
        self._seen: Tensor | None = None
        self._size = 0.0  # the largest norm seen
        self._versions: list[int] = []
        self._crossed: Tensor | None = None
        self._has_gradient = self._awaits_gradient = self.in_step = False

    def adopt(self, weight: Tensor, pattern: Pattern) -> None:
        """Take these tensors as the wrapper's own, which ``functional_call``'s never are."""
        self.release()
        if not _is_plain(weight, pattern):
            return
        if rival := _KEEPERS.get(id(weight)):
            rival._unhook()
        _KEEPERS[id(weight)], self._own = self, (weight, *pattern)
        with torch.inference_mode(weight.is_inference()):
            trained = weight.requires_grad  # A frozen weight takes no hook, and may be thawed.
            handle = weight.requires_grad_().register_hook(partial(_hook, weakref.ref(self)))
            weight.requires_grad_(trained)
        # After torch.utils.swap_tensors, the old hooks are listed but no longer called.
        weight._backward_hooks = weight._backward_hooks
        self._unhook = weakref.finalize(self, handle.remove)

    def release(self) -> None:
        """The tensors are being replaced: adopt the next ones seen."""
        self._unhook()
        if self._own and _KEEPERS.get(id(self._own[0])) is self:
            del _KEEPERS[id(self._own[0])]
        self._own = self._crossed = None

    def owns(self, weight: Tensor, pattern: Pattern) -> bool:
        """Whether these are the adopted tensors, after adopting them if there are none."""
        if self._own is None:
            self.adopt(weight, pattern)
        own = self._own if _KEEPERS.get(id(weight)) is self else None
        return own is not None and own[1] is pattern.mask and own[2] is pattern.signs

    def claim(self, weight: Tensor, pattern: Pattern) -> bool:
        """Adopt a parameter that an optimiser trains, unless another wrapper has."""
        if not _is_plain(weight, pattern) or _KEEPERS.get(id(weight), self) is not self:
            return False
        if not self.owns(weight, pattern):
            self.adopt(weight, pattern)
        return True

    def settle(self, weight: Tensor, pattern: Pattern) -> bool:
        """Project ``weight`` if it has changed. False if it is not ours to change."""
        if not _is_plain(weight, pattern):
            return False
        with _unobserved():
            if not self.owns(weight, pattern):
                replaced = self._own is not None and self._own[1] is pattern.mask
                if replaced and off_pattern(weight, pattern).any():
                    self._tell(_OVERWRITTEN)
                return False
            if self._versions != _versions(pattern) or not _equal(weight.data, self._seen):
                self._repair(weight, pattern)
        return True

    def accept(self, weight: Tensor, pattern: Pattern) -> None:
        """Project ``weight`` after a change that was expected."""
        with torch.inference_mode(weight.is_inference()):
            project_(weight.data, pattern)
        self._remember(weight, pattern)

    def stand_aside(self, projected: Tensor, *, watch: bool) -> None:
        """A call runs on ``projected``. With ``watch``, the gradient has to come through it."""
        if self._crossed is not None:
            self._crossed = None
        if watch and projected.requires_grad:
            self._awaits_gradient = True
            projected.register_hook(lambda _: setattr(self, "_awaits_gradient", False))

    def _repair(self, weight: Tensor, pattern: Pattern) -> None:
        if not off_pattern(weight, pattern).any():
            self._remember(weight, pattern)
            return
        if not self.in_step and not self._was_trained(weight.data):
            self._tell(_OVERWRITTEN)
        # An optimiser with its own copy of the weight sees no projection, and would sink it.
        with torch.inference_mode(False):
            crossed = crossings(weight, pattern)
        self.accept(weight, pattern)
        self._crossed = crossed

    def _remember(self, weight: Tensor, pattern: Pattern) -> None:
        self._seen, self._versions = weight.data.clone(), _versions(pattern)
        self._has_gradient, self._crossed = False, None

    def _was_trained(self, weight: Tensor) -> bool:
        """An update written by hand follows a gradient, and moves far less than a new draw."""
        if not self._has_gradient or self._seen is None:
            return False
        self._size = max(self._size, float(self._seen.norm()))
        return bool(2 * torch.dist(weight, self._seen.to(weight)) < self._size)

    def _gate(self, gradient: Tensor) -> Tensor:
        if self._awaits_gradient:
            self._tell(_BYPASSED)
        self._has_gradient = True
        return gated(gradient, self._own[1].sign(), self._crossed) if self._own else gradient


def _is_plain(weight: Any, pattern: Pattern) -> bool:
    """Whether ``weight`` is a whole parameter with values: not meta, fake, sharded or derived."""
    return (
        type(weight) is nn.Parameter
        and weight.shape == pattern.mask.shape
        and not (weight.is_meta or pattern.mask.is_meta)
    )


def _hook(reference: "weakref.ref[Keeper]", gradient: Tensor | None) -> Tensor | None:
    keeper = reference()
    return gradient if keeper is None or gradient is None else keeper._gate(gradient)


def _versions(pattern: Pattern) -> list[int]:
    return [0 if held.is_inference() else held._version for held in pattern]


def _equal(weight: Tensor, seen: Tensor | None) -> bool:
    if seen is None or (weight.dtype, weight.device) != (seen.dtype, seen.device):
        return False
    if not weight.is_cpu:
        return torch.equal(weight, seen)
    # NumPy compares five times as fast, but has no bfloat16 and is slow in float16.
    if weight.itemsize == 2:
        weight, seen = weight.view(torch.int16), seen.view(torch.int16)
    return np.array_equal(weight.numpy(), seen.numpy())


@contextmanager
def _unobserved() -> Iterator[None]:
    """Hide our bookkeeping from tracers and transforms, which would record or refuse it."""
    tracing = torch._C._get_tracing_state()
    torch._C._set_tracing_state(None)  # type: ignore[attr-defined]
    try:
        with torch._C._DisableFuncTorch(), torch._C._DisableTorchDispatch():
            yield
    finally:
        torch._C._set_tracing_state(tracing)  # type: ignore[attr-defined]
