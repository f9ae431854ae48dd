"""A wrapper under which a recurrent module keeps its signs and sparsity through training."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from .._algorithm.pipeline import DEFAULT_BETA, _Default
from .._matrix.dynamics import get_dynamics
from .._support import non_negative, warn_caller
from .keeper import Keeper
from .optimizer_hook import call_around_steps
from .pass_through import PassThrough
from .pattern import Pattern, add_pattern, get_pattern, project, read_pattern_
from .slot import Slot
from .stabilize import stabilized
from .start import INITS, as_found, redrawn
from .swap import call_swapped, in_turn, no_checkpoints
from .wrapped_weight import Held, find_held

# The state dict holds "module.<key>" for each of the module's keys, "pattern.<weight>.mask" and
# "pattern.<weight>.signs", and this number as "_extra_state". Every older format must still load.
_FORMAT = 1
_DEFAULT_MARGIN: float = _Default(0.03)


class DaggerRNN(PassThrough):
    """Initialise a recurrent module, and hold its zeros and signs from then on.

    The wrapper is called like the module, and passes its attributes through. The stored parameter
    is the weight that runs: it is projected onto its pattern after each optimiser step, and before
    a call if anything else has changed it. A weight pushed past zero waits at exactly zero and can
    grow back at once, and an absent edge gets no gradient.

    >>> rnn = DaggerRNN(nn.RNN(8, 100), beta=2.0, signs=[1] * 80 + [-1] * 20)
    >>> output, last = rnn(torch.randn(50, 4, 8))

    Args:
        module: A torch RNN or cell, a ``RateRNN``, or any module with recurrent weights. It is
            changed in place, and stays as it was if the call fails.
        beta: The tilt. If it is not given, the init's own default.
        init: "dagger", "ring" or "path": what ``init.dagger_``, ``init.dagger_ring_`` or
            ``init.dagger_path_`` would store.
        mask: As in ``init.dagger_``, for every weight, or a dict from weight names to masks.
        signs: Likewise. One sign per sending unit is Dale's law.
        balance: Start with as much inhibition as excitation, as in ``init.dagger_``.
        weights: Dotted names of the recurrent parameters, if they are not the usual ones.
        transposed: True if the module computes ``h @ W``, so that the rows of W send; or a dict
            from weight names. A matrix for ``mask`` or ``signs`` is laid out like W.
        hold: "signs" holds signs and zeros; "sparsity" holds the zeros alone.
        initialize: False skips the init and keeps the module's weights, trained ones for instance,
            apart from what ``mask``, ``signs`` and ``balance`` change.
        project: False never changes the parameters, and runs each call on projected copies. Use it
            with an optimiser that keeps averages in the parameters, as schedule-free ones do.
        dynamics: By default the module's own ``dynamics`` attribute, or else "discrete".
        margin: The stability margin, for the init and for ``stabilize_``. If it is not given, the
            init's own default.
        options: Further options of the init: those of ``dagger``, or the ring's ``cover``.
    """

    _extra_state: Tensor
    # What the first release's pickles lack.
    _init, _balance, _project = "dagger", False, True

    def __init__(
        self,
        module: nn.Module,
        beta: float | None = DEFAULT_BETA,
        *,
        init: Literal["dagger", "ring", "path"] = "dagger",
        mask: Any = None,
        signs: Any = None,
        balance: bool = False,
        weights: str | Iterable[str] | None = None,
        transposed: bool | Mapping[str, bool] = False,
        hold: Literal["signs", "sparsity"] = "signs",
        initialize: bool = True,
        project: bool = True,
        dynamics: str | None = None,
        margin: float = _DEFAULT_MARGIN,
        **options: Any,
    ) -> None:
        super().__init__()
        _check_arguments(module, init, hold, options)
        self._held = find_held(
            module, weights, mask=mask, signs=signs, transposed=transposed, dynamics=dynamics
        )
        self._init, self._initialize, self._balance = init, initialize, balance
        self._hold, self._project, self._options = hold, project, options
        self._beta = (
            None if beta is None or isinstance(beta, _Default) else non_negative("beta", beta)
        )
        self._margin = INITS[init].margin if isinstance(margin, _Default) else margin
        self.module = module
        self.pattern = nn.Module()
        for held in self._held:
            get_dynamics(held.dynamics).target(self._margin)
            add_pattern(self.pattern, held.name, self._slot(held).stored)
        self._register()
        self._start(again=False)

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Call the module with the weights that ``recurrent_weights`` shows."""
        if self._settle() and type(self).recurrent_weights is DaggerRNN.recurrent_weights:
            return self.module(*args, **kwargs)
        watch = not self._project and not torch.compiler.is_compiling()
        with in_turn(self), no_checkpoints() if watch else nullcontext():
            weights = self.recurrent_weights()
            swapped: dict[str, Tensor] = {}
            for held, keeper in zip(self._held, self._keepers, strict=True):
                slot, pattern = self._slot(held), self._pattern(held)
                # Pruning is applied again in the call.
                weight = (
                    weights[held.name] if slot.pruning is None else project(slot.stored, pattern)
                )
                keeper.stand_aside(weight, watch=watch and keeper.owns(slot.stored, pattern))
                swapped.update({Slot(self.module, place).key: weight for place in held.places})
            return call_swapped(self.module, swapped, args, kwargs)

    def recurrent_weights(self) -> dict[str, Tensor]:
        """The weights that a call uses, by name. Gradients flow through them, as for a penalty."""
        self._settle()
        slots = [(held, self._slot(held)) for held in self._held]
        return {
            held.name: slot.pruned(project(slot.stored, self._pattern(held)))
            for held, slot in slots
        }

    @torch.no_grad()
    def export(self) -> nn.Module:
        """An unconstrained copy of the wrapped module that gives the same outputs."""
        weights = self.recurrent_weights()
        # A module that keeps its last state holds part of a graph, which deepcopy refuses.
        detached = {
            id(value): value.detach().clone()
            for part in self.module.modules()
            for value in (*vars(part).values(), *part.buffers(recurse=False))
            if isinstance(value, Tensor) and not value.is_leaf
        }
        plain = copy.deepcopy(self.module, detached)
        for held in self._held:
            for place in held.places:
                Slot(plain, place).write(weights[held.name])
        for part in plain.modules():
            if isinstance(part, nn.RNNBase):
                part.flatten_parameters()
        return plain

    @torch.no_grad()
    def stabilize_(self) -> "DaggerRNN":
        """Shrink each recurrent block that is past the margin back to it, and leave the others."""
        weights, values = self.recurrent_weights(), {}
        for held in self._held:
            with (slot := self._slot(held)).naming():
                weight = slot.oriented(weights[held.name])
                values[held] = stabilized(weight, dynamics=held.dynamics, margin=self._margin)
        self._store(values, take_pattern=False)
        return self

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw the module's weights again, and initialise them as the constructor did.

        The pattern is taken anew. The old one stays under ``initialize=False``, and if it has
        zeros or a Dale's law that the new draw would lose.
        """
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
            self._start(again=True)
        except BaseException:
            for tensor, values in saved:
                tensor.copy_(values)
            raise

    def get_extra_state(self) -> Tensor:
        """The version of the state dict, as a tensor so that any tensor file can hold it."""
        return torch.tensor(_FORMAT, device=self._extra_state.device)

    def set_extra_state(self, state: Tensor) -> None:
        """Refuse a state dict of an unknown version, before any of it is loaded."""
        # Rounded, in case checkpoints were averaged entry by entry.
        if not state.is_meta and (version := round(float(state))) != _FORMAT:
            raise ValueError(
                f"this DaggerRNN state dict has format {version}, and this release reads format "
                f"{_FORMAT}; upgrade torch-dagger"
            )

    @torch.no_grad()
    def _start(self, *, again: bool) -> None:
        values = {}
        for held in self._held:
            if not (slot := self._slot(held)).stored.is_meta:
                with slot.naming():
                    values[held] = self._initial(held, slot, again)
        self._store(values, take_pattern=True)

    def _initial(self, held: Held, slot: Slot, again: bool) -> Tensor:
        weight = slot.read()
        given = {"mask": slot.oriented(held.mask), "signs": slot.oriented(held.signs)}
        given |= {"balance": self._balance, "dynamics": held.dynamics}
        if again:
            old = Pattern(*(slot.oriented(slot.pruned(part)) for part in self._pattern(held)))
            weight, given = redrawn(weight, given, old, keep=not self._initialize)
        if not self._initialize:
            return as_found(weight, **given)
        init = INITS[self._init]
        beta = init.beta if self._beta is None else self._beta
        return init.values(weight, beta, **given, margin=self._margin, **self._options)

    def _store(self, values: dict[Held, Tensor], *, take_pattern: bool) -> None:
        # Warn before writing anything, since the user may have made warnings errors.
        for held, weight in values.items():
            self._slot(held).check_step(weight)
        for held, keeper in zip(self._held, self._keepers, strict=True):
            if held in values:
                slot, pattern = self._slot(held), self._pattern(held)
                slot.write(values[held])
                if take_pattern:
                    weight = slot.oriented(values[held])
                    read_pattern_(pattern, weight, hold_signs=self._hold == "signs")
                keeper.adopt(slot.stored, pattern)
                keeper.accept(slot.stored, pattern)

    def _settle(self) -> bool:
        """Bring the parameters onto their patterns. False if a call needs projected copies."""
        if not self._project or torch.compiler.is_compiling():
            return False
        settled = True
        for held, keeper in zip(self._held, self._keepers, strict=True):
            slot = self._slot(held)
            if slot.stored.is_meta:  # An offloading hook will bring the stored values.
                continue
            settled &= slot.is_local and keeper.settle(slot.stored, self._pattern(held))
            for place in held.places:  # Loading with assign=True unties weights.
                settled &= place == held.name or Slot(self.module, place).stored is slot.stored
        return settled

    def _on_step(self, optimizer: torch.optim.Optimizer, stepped: set[int], done: bool) -> None:
        # This runs for every optimiser in the process, so it must survive a module that has since
        # been quantised, or sharded into pieces that only a call sees whole.
        for held, keeper in zip(self._held, self._keepers, strict=True):
            weight, pattern = Slot(self.module, held.name).stored, self._pattern(held)
            if not self._project or id(weight) not in stepped or not keeper.claim(weight, pattern):
                continue
            if done:
                keeper.accept(weight, pattern)
            else:
                keeper.settle(weight, pattern)
                if hasattr(optimizer, "eval") and self._hold == "signs":
                    self._tell(
                        f"{type(optimizer).__name__} keeps an average in the parameters, which the "
                        "projection after each step spoils; pass project=False to DaggerRNN"
                    )
            keeper.in_step = not done

    def _slot(self, held: Held) -> Slot:
        slot = Slot(self.module, held.name, held.transposed)
        if slot.stored is None:
            raise ValueError(
                f"{held.name} is no longer a parameter: it was parametrised, quantised or replaced "
                "after wrapping, so its pattern cannot be held; undo that, or do it to export()"
            )
        return slot

    def _pattern(self, held: Held) -> Pattern:
        return get_pattern(self.pattern, held.name)

    def _register(self) -> None:
        # A buffer too, for loaders such as accelerate's, which know no other kind of entry.
        first = next(self.pattern.buffers())
        self._buffers.setdefault("_extra_state", first.new_full((), _FORMAT))
        self._tell = partial(_warn_once, set())
        self._keepers = [Keeper(self._tell) for _ in self._held]
        call_around_steps(self)

    def _adopt(self) -> None:
        for held, keeper in zip(self._held, self._keepers, strict=True):
            keeper.adopt(Slot(self.module, held.name).stored, self._pattern(held))

    def _apply(self, *args: Any, **kwargs: Any) -> "DaggerRNN":
        super()._apply(*args, **kwargs)
        self._adopt()
        return self

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *rest: Any) -> None:
        super()._load_from_state_dict(state, prefix, metadata, *rest)
        swaps = torch.__future__.get_swap_module_params_on_conversion()
        if swaps or metadata.get("assign_to_params_buffers"):
            for keeper in self._keepers:
                keeper.release()

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, so that a pickle names nothing private.
        state = super().__getstate__()
        del state["_keepers"], state["_tell"]
        return state | {"_held": [SimpleNamespace(**vars(held)) for held in self._held]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"_held": [Held(**vars(held)) for held in state["_held"]]})
        if isinstance(self._beta, _Default):
            self._beta = None
        self._register()
        if "_parameters" in vars(self.module):  # not yet, if the copy began inside the module
            self._adopt()


def _check_arguments(module: nn.Module, init: str, hold: str, options: dict[str, Any]) -> None:
    if not isinstance(module, nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, got a {type(module).__name__}")
    if any(isinstance(part, DaggerRNN) for part in module.modules()):
        raise ValueError("the module is, or contains, a DaggerRNN; wrap its export() instead")
    if not isinstance(init, str) or init not in INITS:
        raise ValueError(f"init must be one of {', '.join(map(repr, INITS))}; got {init!r}")
    if hold not in ("signs", "sparsity"):
        raise ValueError(f"hold must be 'signs' or 'sparsity', got {hold!r}")
    if unknown := options.keys() - INITS[init].options:
        raise TypeError(
            f"DaggerRNN got an unexpected keyword argument {min(unknown)!r}, which init={init!r} "
            "does not take either"
        )


def _warn_once(said: set[str], message: str) -> None:
    if message not in said:
        warn_caller(message)
        said.add(message)
