"""A wrapper that initialises a recurrent module, and then holds its pattern."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from typing import Any, Literal

import torch
from torch import Tensor, nn

from .._matrix.dynamics import get_dynamics
from .._rate.contraction import ratios_as
from ..init._cell import Signal, Values
from ..init._discovery import refuse_projection
from ..init._fillable import check_weight
from ..init._masks import masked, warn_of_lost_edges
from ..init._options import InitName, Options, check_init_takes
from ..init._ring_watch import watch_ring
from ..init._signals import signals
from ..init._starts import all_or_nothing, check_combination, initial_values
from ..init._stored_weight import StoredWeight
from .constrain import attach, check_trainable, unconstrain_
from .contraction import check_can_be_held, empty_ratios, ratios_of, supply_ratios
from .held_weight import HeldWeight
from .hold import Hold, stored_in
from .pass_through import PassThrough
from .pattern import Pattern, check_hold
from .selection import places, select
from .stabilize import stabilized
from .zeros import without_zeros

# The state dict holds "module.<key>" for each of the module's keys, "pattern.<weight>.mask" and
# "pattern.<weight>.signs", under contracting=True "pattern.<weight>.ratios", and this number as
# "_extra_state". Every older format must still load.
_FORMAT = 1
_NO_CHECKPOINTS = (
    "under project=False a DaggerRNN's module cannot use checkpoints; put the checkpoint around "
    "the wrapper's call, or drop project=False"
)


class DaggerRNN(PassThrough):
    """Initialise a recurrent module, and hold its zeros and signs from then on.

    This is ``init.dagger_module_`` followed by :func:`constrain_`, in a wrapper that is called like
    the module, passes its attributes through, and can start it again. The pattern is that of the
    weights after the init, and is in the wrapper's state dict.

    >>> batch = torch.randn(50, 4, 8)  # time, examples, channels
    >>> rnn = DaggerRNN(nn.LSTM(8, 100), beta=2, example=batch, signs=[1] * 80 + [-1] * 20)
    >>> output, last = rnn(batch)

    Args:
        module: A torch RNN or cell, a ``RateRNN``, or any module with recurrent weights. It is
            changed in place, and stays as it was if the call fails.
        beta: The tilt. If it is not given, the init's own default.
        example: One batch of inputs, for which the whole module is set up, as in
            ``init.dagger_module_``. The batch itself is not kept.
        init: "dagger", "ring" or "path": what ``init.dagger_``, ``init.dagger_ring_`` or
            ``init.dagger_path_`` would store.
        length: The number of steps over which a signal has to last, for the ring or in place of
            the example's, as in ``init.dagger_module_``.
        mask: As in ``init.dagger_``, for every weight, or a dict from weight names to masks.
        signs: Likewise. One sign per sending unit is Dale's law.
        balance: Start with as much inhibition as excitation, as in ``init.dagger_``.
        weights: Dotted names of the recurrent parameters, if they are not the usual ones.
        transposed: True if the module computes ``h @ W``, so that the rows of W send; or a dict
            from weight names. A matrix for ``mask`` or ``signs`` is laid out like W.
        hold: "signs" holds signs and zeros; "sparsity" holds the zeros alone.
        initialize: False skips the init and keeps the module's weights, trained ones for instance,
            apart from what ``mask``, ``signs`` and ``balance`` change.
        project: As in :func:`constrain_`.
        contracting: Start with the spectral radius of |W| at most 1 − margin, and keep it there
            whatever the training does, so that the network cannot run away. Not for gated cells.
        dynamics: By default the module's own ``dynamics`` attribute, or else "discrete".
        margin: The stability margin, for the init and for ``stabilize_``. If it is not given, the
            init's own default.
        options: Further options of the init: those of ``dagger``, or the ring's ``cover``.
    """

    _extra_state: Tensor
    _margin: Any
    # What the pickles of earlier releases lack.
    _init: InitName = "dagger"
    _balance, _project, _has_pattern, _contracting = False, True, True, False
    _length: int | None = None

    def __init__(
        self,
        module: nn.Module,
        beta: float | None = None,
        *,
        example: Any = None,
        init: InitName = "dagger",
        length: int | None = None,
        mask: Any = None,
        signs: Any = None,
        balance: bool = False,
        weights: str | Iterable[str] | None = None,
        transposed: bool | Mapping[str, bool] = False,
        hold: Literal["signs", "sparsity"] = "signs",
        initialize: bool = True,
        project: bool = True,
        contracting: bool = False,
        dynamics: str | None = None,
        margin: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        check_init_takes(init, options)
        self._init, self._initialize, self._balance = init, initialize, balance
        self._hold, self._project, self._options, self._length = hold, project, options, length
        self._beta, self._margin, self._contracting = beta, margin, contracting
        resolved = self._init_options()
        self._beta, self._margin = resolved.beta, float(resolved.margin)
        check_combination(resolved, example is not None)
        if not initialize and (length is not None or example is not None):
            raise ValueError(
                "length and example are for the init, which initialize=False skips; drop one"
            )
        check_hold(hold)
        selected = select(module, weights, mask=mask, signs=signs, transposed=transposed)
        if any(isinstance(part, DaggerRNN) for part in module.modules()):
            raise ValueError("the module is, or contains, a DaggerRNN; wrap its export() instead")
        self.module, self.pattern, self._has_pattern = module, nn.Module(), False
        self._held = [self._record(*each, dynamics) for each in selected]
        self._start(example)
        self._attach()

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Call the module with the weights that ``recurrent_weights`` shows."""
        overridden = type(self).recurrent_weights is not DaggerRNN.recurrent_weights
        if (self._project and not overridden) or torch.compiler.is_compiling():
            return self._call(args, kwargs, overridden)
        # The copies stand in for as long as the call lasts, and no longer.
        with Hold.of(self.module).lock, ExitStack() as stack:
            with suppress(RuntimeError):  # The whole call is in a checkpoint, which does no harm.
                stack.enter_context(
                    torch.autograd.graph.disable_saved_tensors_hooks(_NO_CHECKPOINTS)
                )
            return self._call(args, kwargs, overridden)

    def recurrent_weights(self) -> dict[str, Tensor]:
        """The weights that a call uses, by name. Gradients flow through them, as for a penalty."""
        self._settle()
        weights = {}
        for held in self._held:
            stored = self._stored(held)
            weight = stored_in(stored.owner, stored.name)
            projected = self._settings(held).projected(weight, self._pattern(held))
            weights[held.name] = stored.pruned(projected)
        return weights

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
        plain = unconstrain_(copy.deepcopy(self.module, detached))
        for part in plain.modules():
            if isinstance(part, nn.RNNBase):
                part.flatten_parameters()
        return plain

    @torch.no_grad()
    def stabilize_(self) -> "DaggerRNN":
        """Shrink each recurrent block that is past the margin back to it, and leave the others."""
        weights, values = self.recurrent_weights(), []
        for held in self._held:
            with (stored := self._stored(held)).naming():
                weight = stored.oriented(weights[held.name])
                weight = stabilized(weight, dynamics=held.dynamics, margin=self._margin)
            stored.check_step(weight)
            values.append((stored, weight))
        for stored, weight in values:
            stored.write(weight)
        self._settle()
        return self

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw the module's weights again, and initialise them on the pattern that is held."""
        for held in self._held:
            if not any(hasattr(part, "reset_parameters") for part in self._stored(held).lineage):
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
        self._attach()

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
        self._has_pattern = True

    def _record(self, stored: StoredWeight, mask: Any, signs: Any, dynamics: str | None) -> Any:
        """Check one weight, give it an empty pattern, and note what a later start needs."""
        refuse_projection(stored)
        with stored.naming():
            check_weight(stored.read())
        system = get_dynamics(stored.dynamics if dynamics is None else dynamics)
        system.target(self._margin)
        node = self.pattern
        for key in stored.path.split("."):  # in plain modules, which any pickle opens
            if key not in node._modules:
                node.add_module(key, nn.Module())
            node = node.get_submodule(key)
        for buffer in Pattern._fields:
            node.register_buffer(buffer, torch.zeros_like(stored.tensor))
        if self._contracting:
            check_can_be_held(stored, system.name, self._margin)
            node.register_buffer("ratios", empty_ratios(stored.tensor))
        return SimpleNamespace(
            name=stored.path,
            places=places(self.module, stored.tensor),
            dynamics=system.name,
            mask=_private_copy(mask),
            signs=_private_copy(signs),
            transposed=stored.transposed,
            signal=None,  # as a plain tuple, which any pickle opens
        )

    @torch.no_grad()
    def _start(self, example: Any = None) -> None:
        """Initialise the weights and take their pattern. A reset reuses what the example showed."""
        records = {self._stored(held): held for held in self._held}
        started = []
        with all_or_nothing() as write:
            for stored, signal in signals(self.module, list(records), example, self._length):
                held = records[stored]
                held.signal = tuple(signal) if signal else held.signal
                if not stored.tensor.is_meta:
                    with stored.naming():
                        values = self._initial(held, stored)
                        weight = values[0][1]
                        ratios = ratios_of(weight, self._margin) if self._contracting else None
                    write(values)
                    started.append((held, stored.oriented(weight), ratios))
        for held, weight, ratios in started:
            if ratios is not None:
                self._store(held).ratios.copy_(ratios)
            taken = Pattern.of(weight, weight, weight.sign(), self._hold)
            for buffer, part in zip(self._pattern(held), taken, strict=True):
                buffer.copy_(part)
        self._has_pattern = len(started) == len(self._held)

    def _initial(self, held: Any, stored: StoredWeight) -> Values:
        weight, mask, signs = stored.read(), stored.oriented(held.mask), stored.oriented(held.signs)
        if self._has_pattern:
            mask, old_signs = (stored.oriented(stored.pruned(part)) for part in self._pattern(held))
            weight, signs = without_zeros(weight), old_signs if old_signs.any() else signs
        else:
            warn_of_lost_edges(weight, mask)
        if self._initialize:
            options = self._init_options(mask=mask, signs=signs, dynamics=held.dynamics)
            return initial_values(stored, weight, options, _signal(held))
        check_trainable(weight, result := masked(weight, mask, signs, held.dynamics, self._balance))
        stored.check_step(result)
        return [(stored, result)]

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        for held in self._held:
            if self._contracting:
                supply_ratios(state_dict, prefix, self._stored(held), self._margin)
            else:
                state_dict.pop(f"{prefix}pattern.{held.name}.ratios", None)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def _init_options(self, **of_one_weight: Any) -> Options:
        """Built when it is needed, so that the wrapper's pickle holds plain values alone."""
        return Options(
            init=self._init,
            beta=self._beta,
            margin=self._margin,
            balance=self._balance,
            contracting=self._contracting,
            length=self._length,
            **self._options,
            **of_one_weight,
        )

    def _attach(self) -> None:
        # A buffer too, for loaders such as accelerate's, which know no other kind of entry.
        self._buffers.setdefault("_extra_state", next(self.pattern.buffers()).new_full((), _FORMAT))
        for held in self._held:
            for place in held.places:
                attach(StoredWeight(self.module, place), self._settings(held))
            stored = self._stored(held)
            if self._initialize and stored.tensor is not None and not stored.tensor.is_meta:
                watch_ring(stored, self._init_options(), _signal(held))

    def _call(self, args: Any, kwargs: Any, overridden: bool) -> Any:
        if not overridden:
            return self.module(*args, **kwargs)
        return torch.func.functional_call(self.module, self.recurrent_weights(), args, kwargs)

    def _settle(self) -> None:
        for held in self._held:
            if self._project and (stored := self._stored(held)).hold:
                stored.hold.settle(stored.owner)

    def _stored(self, held: Any) -> StoredWeight:
        return StoredWeight(self.module, held.name, held.transposed)

    def _store(self, held: Any) -> Any:
        return self.pattern.get_submodule(held.name)

    def _pattern(self, held: Any) -> Pattern:
        return Pattern(self._store(held).mask, self._store(held).signs)

    def _settings(self, held: Any) -> HeldWeight:
        margin = self._margin if self._contracting else None
        return HeldWeight(self._project, held.transposed, self._store(held), held.dynamics, margin)

    def _apply(self, *args: Any, **kwargs: Any) -> "DaggerRNN":
        # After the meta device, to_empty leaves arbitrary memory.
        self._has_pattern &= not self._extra_state.is_meta
        stores = [self._store(held) for held in self._held if self._contracting]
        before = [store.ratios for store in stores]
        super()._apply(*args, **kwargs)
        for store, ratios in zip(stores, before, strict=True):
            if store.ratios.dtype != ratios.dtype:
                store.ratios = ratios_as(ratios, store.ratios.dtype).to(store.ratios.device)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if any(self._options.get(knob) is not None for knob in ("budget", "gain")):
            self._beta = None  # The first release stored its default beside them.
        for held in self._held:
            vars(held).setdefault("transposed", False)
            vars(held).setdefault("signal", None)
        if "_parameters" in vars(self.module):  # not yet, if the copy began inside the module
            self._attach()


def _signal(held: Any) -> Signal | None:
    return Signal(*held.signal) if held.signal else None


def _private_copy(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return copy.deepcopy(value)
    return value.detach().to("meta" if value.is_meta else "cpu", copy=True)
