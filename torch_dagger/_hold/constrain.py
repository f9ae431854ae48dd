"""Put a pattern on a module's weights, and take it off again."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

import torch
from torch import Tensor, nn

from .._support import warn_caller
from ..init._discovery import held_weights
from ..init._fillable import A_DRAW
from ..init._masks import conformed, read_mask_and_signs
from ..init._stored_weight import StoredWeight
from .held_weight import HeldWeight
from .hold import Hold
from .pass_through import PassThrough
from .pattern import Pattern, check_hold
from .selection import places, select

_Module = TypeVar("_Module", bound=nn.Module)


@torch.no_grad()
def constrain_(
    module: _Module,
    weights: str | Iterable[str] | None = None,
    *,
    mask: Any = None,
    signs: Any = None,
    hold: Literal["signs", "sparsity"] = "signs",
    transposed: bool | Mapping[str, bool] = False,
    project: bool = True,
    persistent: bool = True,
) -> _Module:
    """Hold the zeros and signs of weights in ``module`` from now on, and return it.

    Entries outside ``mask`` become zero, and entries against ``signs`` are negated. From then on
    each weight is projected onto its pattern after every optimiser step and before every call.
    The module keeps its class, its signature and its keys, and gains two buffers for each weight,
    ``<name>_edges`` and ``<name>_signs``. A second call replaces the pattern, and a call that
    fails changes nothing. Not in the paper.

    >>> signs = [1] * 80 + [-1] * 20
    >>> lstm = constrain_(nn.LSTM(8, 100), signs=signs)
    >>> readout = constrain_(nn.Linear(100, 3), "weight", signs=signs)

    Args:
        module: Any module.
        weights: Dotted names of parameters of any shape; by default every ``weight_hh``.
        mask: The edges, in the weight's shape or one gate's; or a dict from weight names to masks.
            Each can be trained, even if it starts at zero. By default the non-zero weights.
        signs: Likewise, or one for each sender, which is Dale's law. The senders are a weight's
            second axis. Where no sign is given, an edge keeps the one that it has.
        hold: "signs" holds signs and zeros; "sparsity" holds the zeros alone.
        transposed: True if the first axis sends, as in ``h @ W``; or a dict from weight names.
        project: False never changes the parameters, and runs each call on projected copies. Use it
            with an optimiser that keeps averages in the parameters, as schedule-free ones do.
        persistent: False keeps the two buffers out of the state dict, for a library that builds a
            plain model and loads into it strictly. That model has the trained weights and is free.
    """
    check_hold(hold)
    if not (project or persistent):
        warn_caller(
            "under project=False the parameters may leave the pattern, and persistent=False saves "
            "them without it; call unconstrain_ before you save for a plain model"
        )
    found = []
    for stored, *given in select(module, weights, mask=mask, signs=signs, transposed=transposed):
        _refuse_inside_wrapper(stored)
        if stored.held and stored.held.margin:
            raise ValueError(
                f"a DaggerRNN keeps {stored.path} contracting, which a new pattern would end; give "
                "the mask and signs to the DaggerRNN, or use its export()"
            )
        with stored.naming():
            found.append((stored, *_conformed(stored, *map(stored.oriented, given), hold=hold)))
    for stored, values, pattern in found:
        stored.write(values)
        for place in places(module, stored.tensor):
            own = Pattern(*(stored.oriented(part).contiguous().clone() for part in pattern))
            attach(
                StoredWeight(module, place), HeldWeight(project, stored.transposed), own, persistent
            )
    return module


def unconstrain_(module: _Module, weights: str | Iterable[str] | None = None) -> _Module:
    """Take the patterns off ``weights``, by default off all in ``module``, and return it.

    The weights keep the values that were running, and nothing of this package stays behind.

    >>> list(unconstrain_(constrain_(nn.RNNCell(2, 3, bias=False))).state_dict())
    ['weight_ih', 'weight_hh']
    """
    held = {stored.path: stored for stored in held_weights(module)}
    names = held if weights is None else [weights] if isinstance(weights, str) else list(weights)
    for name in names:
        if name not in held:
            raise ValueError(f"{name!r} is not held; the weights that are held are {list(held)}")
        _refuse_inside_wrapper(held[name])
    tensors = {id(held[name].tensor) for name in names}
    for stored in held.values():
        if id(stored.tensor) in tensors:  # under any name, if it is tied
            if stored.tensor is not None:
                stored.held.project_(stored.tensor, stored.pattern)
            stored.hold.remove(stored.name)
    return module


def attach(
    stored: StoredWeight, held: HeldWeight, pattern: Pattern | None = None, persistent: bool = True
) -> None:
    Hold.of(stored.owner).add(stored.name, held, pattern, persistent)
    *steps, _ = stored.path.split(".")
    for depth, parent in enumerate(stored.lineage[:-1]):
        Hold.of(parent).add_below(".".join(steps[depth:]))


def check_trainable(weight: Tensor, edges: Tensor) -> None:
    if not weight.isfinite().all():
        raise ValueError("the weight holds NaN or Inf; draw or load the weights first")
    if not edges.any():
        raise ValueError(
            "the weight is all zeros, and zeros stay zero, so it could never be trained; "
            f"check the mask, and draw the weights first, with {A_DRAW}"
        )


def _conformed(stored: StoredWeight, *given: Any, hold: str) -> tuple[Tensor, Pattern]:
    weight, (mask, signs) = stored.read(), given
    if weight.is_meta:
        raise ValueError("a meta tensor cannot keep a pattern; call to_empty and draw it first")
    if not weight.is_floating_point() or weight.ndim == 0 or weight.layout != torch.strided:
        raise TypeError(f"{stored.path} must be a dense floating-point tensor with an axis or more")
    gate = getattr(stored.owner, "hidden_size", None)  # the rows of one gate's block
    block = gate if isinstance(gate, int) and len(weight) % gate == 0 else len(weight)
    edges, wanted = read_mask_and_signs(weight, mask, signs, block)
    edges = weight if mask is None else edges
    check_trainable(weight, edges)
    values = conformed(weight, edges, wanted)
    return values, Pattern.of(values, edges, wanted, hold)


def _refuse_inside_wrapper(stored: StoredWeight) -> None:
    if any(isinstance(part, PassThrough) for part in stored.lineage):
        raise ValueError(f"{stored.path} is in a DaggerRNN, with its own pattern; use its export()")
