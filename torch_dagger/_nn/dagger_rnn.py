"""A wrapper under which a recurrent module keeps its signs and sparsity through training."""

import copy
import inspect
import threading
import weakref
from collections.abc import Iterable
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from .._algorithm.pipeline import DEFAULT_BETA, dagger
from .._matrix.dynamics import get_dynamics
from .constraints import constrain
from .euler import warn_if_step_is_unstable
from .gate_blocks import reweighted
from .optimizer_hook import call_after_steps
from .pattern import empty_pattern, project, project_, read_pattern_
from .rate_rnn import RateRNN
from .stabilize import stabilized
from .wrapped_weight import Held, find_held, naming

# The state dict holds "module.<key>" for each of the module's keys, "pattern.<weight>.mask" and
# "pattern.<weight>.signs", and this number as "_extra_state". Every older format must still load.
_FORMAT = 1
# What code written for nn.RNN reads from it.
_FORWARDED = frozenset(
    [
        "batch_first",
        "bidirectional",
        "flatten_parameters",
        "hidden_size",
        "input_size",
        "num_layers",
    ]
)
# Kept outside the wrappers, as a lock can be neither copied nor pickled.
_LOCKS: "weakref.WeakKeyDictionary[nn.Module, threading.RLock]" = weakref.WeakKeyDictionary()


class DaggerRNN(nn.Module):
    """Apply DAGGER to a recurrent module, and hold its zeros and signs from then on.

    The wrapper is called like the module. Each call sees the recurrent weights projected onto
    their pattern, whatever the parameters hold. After a step of a torch optimiser the parameters
    are projected too, so a weight pushed past zero waits at exactly zero and can grow back at once.

    >>> rnn = DaggerRNN(nn.RNN(8, 100), beta=2.0, signs=[1] * 80 + [-1] * 20)
    >>> output, last = rnn(torch.randn(50, 4, 8))

    Args:
        module: A torch RNN or cell, a ``RateRNN``, or any module with recurrent weights. It is
            changed in place, and stays as it was if the call fails.
        beta: DAGGER's tilt.
        mask: As in ``init.dagger_``, for every weight, or a dict from weight names to masks.
        signs: Likewise. One sign per sending unit is Dale's law.
        balance: Start with as much inhibition as excitation, as in ``init.dagger_``.
        weights: Dotted names of the recurrent parameters, if they are not the usual ones.
        hold: "signs" holds signs and zeros; "sparsity" holds the zeros alone.
        initialize: False skips DAGGER and keeps the module's weights, trained ones for instance,
            apart from what ``mask`` and ``signs`` change.
        dynamics: By default the module's own ``dynamics`` attribute, or else "discrete".
        margin: The stability margin, for DAGGER and for ``stabilize_``.
        options: Further options of ``dagger``.
    """

    _balance = False  # for the first release's pickles

    def __init__(
        self,
        module: nn.Module,
        beta: float | None = DEFAULT_BETA,
        *,
        mask: Any = None,
        signs: Any = None,
        balance: bool = False,
        weights: str | Iterable[str] | None = None,
        hold: Literal["signs", "sparsity"] = "signs",
        initialize: bool = True,
        dynamics: str | None = None,
        margin: float = 0.03,
        **options: Any,
    ) -> None:
        super().__init__()
        if not isinstance(module, nn.Module):
            raise TypeError(f"module must be a torch.nn.Module, got a {type(module).__name__}")
        if any(isinstance(part, DaggerRNN) for part in module.modules()):
            raise ValueError("the module is, or contains, a DaggerRNN; wrap its export() instead")
        if hold not in ("signs", "sparsity"):
            raise ValueError(f"hold must be 'signs' or 'sparsity', got {hold!r}")
        if unknown := options.keys() - inspect.signature(dagger).parameters.keys():
            raise TypeError(f"DaggerRNN got an unexpected keyword argument {min(unknown)!r}")
        self._held = find_held(module, weights, mask=mask, signs=signs, dynamics=dynamics)
        self._hold, self._initialize, self._balance = hold, initialize, balance
        self._beta, self._margin, self._options = beta, margin, options
        self.module = module
        self.pattern = nn.Module()
        for held in self._held:
            get_dynamics(held.dynamics).target(margin)
            _add_nested(self.pattern, held.name, empty_pattern(self._stored(held)))
        self._start()
        self._register()

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Call the module with its effective weights."""
        # The module holds other tensors during the call, which a second thread must not take for
        # its parameters.
        with nullcontext() if torch.compiler.is_compiling() else _LOCKS.get(self, nullcontext()):
            weights = self.recurrent_weights()
            swapped = {place: weights[held.name] for held in self._held for place in held.places}
            return torch.func.functional_call(self.module, swapped, args, kwargs, tie_weights=False)

    def recurrent_weights(self) -> dict[str, Tensor]:
        """The weights that a call uses, by name. Gradients flow through them, as for a penalty."""
        return {held.name: project(self._stored(held), self._pattern(held)) for held in self._held}

    @torch.no_grad()
    def export(self) -> nn.Module:
        """An unconstrained copy of the wrapped module that gives the same outputs."""
        # A module that keeps its last state holds part of a graph, which deepcopy refuses.
        detached = {
            id(value): value.detach().clone()
            for part in self.module.modules()
            for value in (*vars(part).values(), *part.buffers(recurse=False))
            if isinstance(value, Tensor) and not value.is_leaf
        }
        plain = copy.deepcopy(self.module, detached)
        for name, weight in self.recurrent_weights().items():
            plain.get_parameter(name).copy_(weight)
        for part in plain.modules():
            if isinstance(part, nn.RNNBase):
                part.flatten_parameters()
        return plain

    @torch.no_grad()
    def stabilize_(self) -> "DaggerRNN":
        """Shrink each recurrent block that is past the margin back to it, and leave the others."""
        weights = self.recurrent_weights()
        self._store(
            {
                held: stabilized(weights[held.name], dynamics=held.dynamics, margin=self._margin)
                for held in self._held
            }
        )
        return self

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw the module's weights again, then initialise them and take their pattern anew."""
        for held in self._held:
            path = held.name.split(".")
            owners = (self.module.get_submodule(".".join(path[:i])) for i in range(len(path)))
            if not any(hasattr(owner, "reset_parameters") for owner in owners):
                raise TypeError(
                    f"nothing can draw {held.name} again; give its module a reset_parameters "
                    "method, or load a state dict"
                )
        saved = [(tensor, tensor.clone()) for tensor in (*self.parameters(), *self.buffers())]
        try:
            self.module.apply(lambda part: getattr(part, "reset_parameters", lambda: None)())
            self._start()
        except BaseException:
            for tensor, values in saved:
                tensor.copy_(values)
            raise

    def get_extra_state(self) -> Tensor:
        """The version of the state dict, as a tensor so that any tensor file can hold it."""
        return torch.tensor(_FORMAT, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Refuse a state dict of an unknown version, before any of it is loaded."""
        # Rounded, in case checkpoints were averaged entry by entry.
        if (version := round(float(state))) != _FORMAT:
            raise ValueError(
                f"this DaggerRNN state dict has format {version}, and this release reads format "
                f"{_FORMAT}; upgrade torch-dagger"
            )

    @torch.no_grad()
    def _start(self) -> None:
        values = {}
        for held in self._held:
            if not self._stored(held).is_meta:
                with naming(held.name):
                    values[held] = self._initial(held)
        self._store(values)
        for held, weight in values.items():
            read_pattern_(self._pattern(held), weight, hold_signs=self._hold == "signs")

    def _initial(self, held: Held) -> Tensor:
        stored = self._stored(held)
        if self._initialize:
            return reweighted(
                stored,
                self._beta,
                mask=held.mask,
                signs=held.signs,
                balance=self._balance,
                dynamics=held.dynamics,
                margin=self._margin,
                **self._options,
            )
        weight = constrain(stored, held.mask, held.signs, held.dynamics, self._balance)
        if not weight.isfinite().all():
            raise ValueError("the weight holds NaN or Inf; draw or load the weights first")
        if not weight.any():
            raise ValueError(
                "the weight is all zeros, and zeros stay zero, so it could never be trained; "
                "draw the weights first, and check the mask"
            )
        return weight

    def _store(self, values: dict[Held, Tensor]) -> None:
        # Warn before writing anything, since the user may have made warnings errors.
        for held, weight in values.items():
            path, _, attribute = held.name.rpartition(".")
            owner = self.module.get_submodule(path)
            if isinstance(owner, RateRNN) and attribute == "weight_hh":
                warn_if_step_is_unstable(weight, dt=owner.dt, tau=owner.tau)
        for held, weight in values.items():
            self._stored(held).copy_(weight)

    def _stored(self, held: Held) -> Tensor:
        return _get_nested(self.module, held.name)

    def _pattern(self, held: Held) -> Any:
        return _get_nested(self.pattern, held.name)

    def _register(self) -> None:
        _LOCKS[self] = threading.RLock()
        call_after_steps(self)

    def _after_step(self, stepped: set[int]) -> None:
        # This runs for every optimiser in the process, so it must survive a module that has since
        # been quantised, or sharded into pieces that only a call sees whole.
        parameters = dict(self.module.named_parameters(remove_duplicate=False))
        for held in self._held:
            weight, pattern = parameters.get(held.name), self._pattern(held)
            if id(weight) not in stepped:
                continue
            if type(weight) is nn.Parameter and weight.shape == pattern.mask.shape:
                project_(weight, pattern)

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that a pickle names nothing private.
        return super().__getstate__() | {
            "_held": [SimpleNamespace(**vars(held)) for held in self._held],
            "_beta": None if isinstance(self._beta, type(DEFAULT_BETA)) else self._beta,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_held": [Held(**vars(held)) for held in state["_held"]]})
        self._register()

    def __getattr__(self, name: str) -> Any:
        if name in _FORWARDED:
            return getattr(self.module, name)
        return super().__getattr__(name)


def _get_nested(root: nn.Module, name: str) -> Any:
    for key in name.split("."):
        root = getattr(root, key)
    return root


def _add_nested(root: nn.Module, name: str, leaf: nn.Module) -> None:
    *path, last = name.split(".")
    for key in path:
        if not hasattr(root, key):
            root.add_module(key, nn.Module())
        root = getattr(root, key)
    root.add_module(last, leaf)
