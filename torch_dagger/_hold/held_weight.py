"""Keeps one parameter on its pattern, and never waits for the device to do so.

The parameter is the weight that runs. It is projected in place before every call, since a write
through ``.data`` leaves no trace, and a hook on it keeps the gradient from absent edges.
"""

import weakref
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.hooks import unserializable_hook

from .._matrix.torch_convert import is_distributed
from .._support import warn_caller
from .._support.eager import is_eager
from .contraction import Contraction
from .pattern import Bounds, Pattern

_OVERWRITTEN = (
    "a weight was changed after its pattern was taken, and the values that break the pattern count "
    "as zero. To keep loaded or drawn weights, put them in the module first, and then call "
    "constrain_, or DaggerRNN with initialize=False. If the change is to be undone, as weight "
    "noise is, pass project=False. If it comes from a learning rule of your own, all is well"
)
_SHRUNK = (
    "a contracting weight was loaded or changed, and does not fit the proof and the margin={:g} "
    "that it is held to, so its edges on loops are shrunk. To keep such weights, put them in the "
    "module first, and then call DaggerRNN with initialize=False and the margin that they were "
    "made with. If they come from a learning rule of your own, all is well"
)
_AVERAGED = (
    "{} keeps an average in the parameters, which the projection after each step spoils; pass "
    "project=False to constrain_ or DaggerRNN"
)
_UNSEEN = (
    "a held weight has left its pattern: it is updated by hand, and was then used without a call "
    "of the module that constrain_ was given. Give constrain_ the module that reads the weight, "
    "with the weight's dotted name. If torch.compile reused a free module's graph, call "
    "torch.compiler.reset() first"
)
_BYPASSED = (
    "the module reads a held weight through a reference of its own, or in a checkpoint, so under "
    "project=False its signs are not held; drop project=False"
)


@dataclass(eq=False)
class HeldWeight:
    """The settings of one held weight, which are pickled, and its running state, which is not."""

    project: bool
    transposed: bool
    store: nn.Module | None = None  # has the pattern, if the weight's own module does not
    dynamics: str | None = None  # if it is known to be recurrent
    margin: float | None = None  # if it is kept contracting, by the ratios in the store
    parameter: Any = None
    _told: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._pattern: Any = None
        self._hooked: dict[str, Any] | None = None
        self._unhook: Any = lambda: None
        self._bounds: Any = None
        self._version = -1
        self._stranger: int | None = None  # the id of the last parameter that was not ours
        self._excess: Tensor | None = None
        self._has_gradient = self._awaits_gradient = False

    def adopt(self, weight: Any, pattern: Pattern) -> bool:
        """Take ``weight`` for the module's own, unless it is meta, fake, sharded or derived."""
        if type(weight) is not nn.Parameter or weight.shape != pattern.mask.shape:
            return False
        if weight.is_meta or weight.is_inference() or pattern.mask.is_meta:
            return False
        self.parameter, self._pattern = weight, pattern
        # swap_tensors keeps the object, but replaces its attributes and silences its hooks.
        if vars(weight) is not self._hooked:
            self.release()
            trained = weight.requires_grad  # A frozen weight takes no hook, and may be thawed.
            hook = partial(_mask_gradient, weakref.ref(self))
            # A loaded module adds the hook again, so torch need not warn that it is not saved.
            handle = weight.requires_grad_().register_hook(unserializable_hook(hook))
            weight.requires_grad_(trained)
            weight._backward_hooks = weight._backward_hooks  # This wakes them after such a swap.
            self._hooked, self._unhook, self._version = vars(weight), handle.remove, weight._version
        return True

    @property
    def contraction(self) -> Contraction | None:
        store: Any = self.store
        return Contraction(store.ratios, self.margin, self.transposed) if self.margin else None

    def projected(self, weight: Tensor, pattern: Pattern) -> Tensor:
        """What runs if ``weight`` is stored. The gradient reaches every edge."""
        weight, contraction = pattern.projected(weight), self.contraction
        return contraction.projected(weight) if contraction else weight

    def project_(self, weight: Tensor, pattern: Pattern, has_changed: bool = True) -> Tensor:
        if not (self._bounds and self._bounds.suit(pattern, weight)):
            self._bounds = Bounds(pattern, weight)
        self._bounds.project_(weight)
        if contraction := self.contraction:
            (contraction.project_ if has_changed else contraction.guard_)(weight)
        return weight

    def release(self) -> None:
        self._unhook()

    def before_call(self, weight: Tensor, pattern: Pattern) -> Tensor | None:
        """Project ``weight``. If it is not ours to change, return a projected copy to run on."""
        # Whatever records the call, or fakes its tensors, would record or refuse a write.
        if not is_eager() or type(weight.detach()) is not Tensor:
            return self.projected(weight, pattern)
        if not self._is_own(weight, pattern) or not self.adopt(weight, pattern):
            if type(weight) is nn.Parameter and id(weight) != self._stranger:
                self._stranger = id(weight)
                self._tell_if_off(weight, pattern)
            return self.projected(weight, pattern)
        if not self.project:
            return self._watched_copy(weight)
        if self._has_gradient:  # No optimiser has followed it, so the update is by hand.
            self._excess = pattern.excess(weight)
        elif self._version != weight._version:
            self._tell_if_off(weight, pattern)
        self._project_parameter(self._has_gradient or self._version != weight._version)
        return None

    def after_step(self, optimizer: torch.optim.Optimizer, weight: Any, pattern: Pattern) -> None:
        if is_distributed(weight) and self.project:  # Each rank projects its own shard.
            self.project_(weight, pattern)
        elif self.adopt(weight, pattern) and self.project:
            self._excess = None
            self._project_parameter(has_changed=True)
            if hasattr(optimizer, "eval") and _AVERAGED not in self._told and pattern.signs.any():
                self._tell(_AVERAGED, type(optimizer).__name__)

    def after_load(self, weight: Any, pattern: Pattern) -> None:
        if self.adopt(weight, pattern):
            self._version, self._has_gradient = -1, False  # so the next call looks at the values

    def _is_own(self, weight: Tensor, pattern: Pattern) -> bool:
        """False for what ``functional_call`` puts in the place of the weight or of its pattern."""
        mask, signs = self._pattern or pattern
        moved = (weight.device, weight.dtype) != (mask.device, mask.dtype)  # That replaces buffers.
        same = pattern.mask is mask and pattern.signs is signs
        return weight is self.parameter and (same or moved)

    def _project_parameter(self, has_changed: bool) -> None:
        self.project_(self.parameter, self._pattern, has_changed)
        self._version, self._has_gradient = self.parameter._version, False

    def _watched_copy(self, weight: Tensor) -> Tensor:
        copy = self.project_(weight.clone(), self._pattern)
        if copy.requires_grad:
            self._awaits_gradient = True
            copy.register_hook(lambda _: setattr(self, "_awaits_gradient", False))
        return copy

    def _masked(self, gradient: Tensor) -> Tensor:
        if self._awaits_gradient:
            self._tell(_BYPASSED)
        if self.project and self._has_gradient:
            self._tell_if_it_ran_unprojected()
        self._has_gradient = True
        # Some updates act on values that are never projected: a master copy that is written over
        # the weight, or the parameter under project=False. Once such a value is past zero, more
        # steps that way would only lengthen its way back, so those gradients are dropped.
        excess = self._excess if self.project else self._pattern.excess(self.parameter)
        if excess is not None:
            gradient = gradient.masked_fill(gradient * excess.to(gradient) < 0, 0)
        return self._pattern.on_edges(gradient)

    def _tell_if_it_ran_unprojected(self) -> None:
        """For a gradient that follows another, with no optimiser step and no call in between."""
        # A write through .data leaves the version as it is, and only the CPU can look for free.
        is_due = self.parameter.is_cpu or self._version != self.parameter._version
        if is_due and _UNSEEN not in self._told and self._pattern.excess(self.parameter).any():
            self._tell(_UNSEEN)

    def _tell_if_off(self, weight: Tensor, pattern: Pattern) -> None:
        """This waits for the device, so it is for changes that training never makes."""
        if not self.project or self._told & {_OVERWRITTEN, _SHRUNK}:
            return
        if pattern.excess(weight).any():
            self._tell(_OVERWRITTEN)
        elif (contraction := self.contraction) and contraction.shrinks(weight):
            self._tell(_SHRUNK, contraction.margin)

    def _tell(self, message: str, *details: object) -> None:
        if message not in self._told:
            warn_caller(message.format(*details))
            self._told.add(message)


def _mask_gradient(reference: "weakref.ref[HeldWeight]", gradient: Any) -> Any:
    held = reference()
    # An embedding's sparse gradient is left to the projection.
    is_dense = gradient is not None and not gradient.is_sparse
    return held._masked(gradient) if held and is_dense else gradient
