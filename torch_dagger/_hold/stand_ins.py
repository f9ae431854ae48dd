"""Run a module on projected copies, where its parameters may not be projected in place.

A copy stands in as a plain attribute, which Python finds before it asks torch for a parameter.
The parameters themselves never move.
"""

from collections.abc import Callable
from functools import wraps
from types import MethodType
from typing import Any

from torch import Tensor, nn

from ..init._stored_weight import StoredWeight

_OVERRIDES = ("forward", "_replicate_for_data_parallel")


def show(owner: nn.Module, copies: dict[str, Tensor]) -> dict[str, Any]:
    """Put ``copies``, by weight name, in front of the parameters. Returns what ``hide`` needs."""
    attributes: dict[str, Tensor] = {}
    if copies and isinstance(owner, nn.RNNBase):  # It would move all of them to a new flat buffer.
        attributes = {key: value.clone() for key, value in owner.named_parameters(recurse=False)}
    for name, copy in copies.items():
        stored = StoredWeight(owner, name)
        attributes |= {stored.key: copy, name: stored.pruned(copy)}
    before = {key: owner.__dict__[key] for key in attributes if key in owner.__dict__}
    for key, value in attributes.items():
        owner.__dict__[key] = value
    return before


def hide(owner: nn.Module, before: dict[str, Any] | None = None) -> None:
    """Take the copies away, and put back the attributes that they replaced."""
    for key in owner._parameters:
        owner.__dict__.pop(key, None)
    for key, value in (before or {}).items():
        owner.__dict__[key] = value


def override_forward(owner: nn.Module, run: Callable[..., Any]) -> None:
    """Make ``owner.forward(...)`` call ``run(owner, ...)``, and leave its class and signature.

    Hooks would not do: torch skips them on Ctrl-C, and ``torch.compile`` does not notice them when
    it looks for a graph to reuse.

    A method pickles as its name alone, and is looked up again on loading. So it goes last among
    the module's attributes, after the hold, which puts it there as it is loaded.
    """

    @wraps(type(owner).forward)
    def forward(module: nn.Module, *args: Any, **kwargs: Any) -> Any:
        return run(module, *args, **kwargs)

    def replicate(module: nn.Module) -> nn.Module:
        replica = type(module)._replicate_for_data_parallel(module)
        override_forward(replica, run)  # Its own is still bound to the original.
        return replica

    methods: list[Any] = [forward, replicate]
    for name, method in zip(_OVERRIDES, methods, strict=True):
        method.__name__ = name
        vars(owner).pop(name, None)
        vars(owner)[name] = MethodType(method, owner)


def restore_forward(owner: nn.Module, own: Callable[..., Any] | None) -> None:
    for name in _OVERRIDES:
        vars(owner).pop(name, None)
    if own:
        vars(owner)["forward"] = own
