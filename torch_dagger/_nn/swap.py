"""Calls a module with projected weights in place of tensors that may not be changed."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import torch
from torch import Tensor, nn

# Kept outside the wrappers, as a lock can be neither copied nor pickled.
_LOCKS: "weakref.WeakKeyDictionary[nn.Module, threading.RLock]" = weakref.WeakKeyDictionary()


def in_turn(module: nn.Module) -> AbstractContextManager[Any]:
    """A lock, so that a second thread does not take swapped tensors for the parameters."""
    if torch.compiler.is_compiling():
        return nullcontext()
    return _LOCKS.setdefault(module, threading.RLock())


def call_swapped(module: nn.Module, weights: dict[str, Tensor], args: Any, kwargs: Any) -> Any:
    """Call ``module`` with ``weights`` at their dotted names."""
    if torch.jit.is_tracing():
        raise RuntimeError("this DaggerRNN cannot be traced as it is; trace its export()")
    return torch.func.functional_call(module, weights, args, kwargs, tie_weights=False)


@contextmanager
def no_checkpoints() -> Iterator[None]:
    """Refuse a checkpoint that starts inside the call: it would run again after the swap ends."""
    with ExitStack() as stack:
        with suppress(RuntimeError):  # The whole call is in a checkpoint, which does no harm.
            stack.enter_context(
                torch.autograd.graph.disable_saved_tensors_hooks(
                    "under project=False a DaggerRNN's module cannot use checkpoints; put the "
                    "checkpoint around the wrapper's call, or drop project=False"
                )
            )
        yield
