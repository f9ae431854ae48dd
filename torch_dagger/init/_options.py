"""What a caller asked of an init, gathered once."""

import inspect
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from .._algorithm import dagger
from .._algorithm.cover import Cover
from .._algorithm.ring import RING_BETA, RING_MARGIN
from .._support import non_negative

InitName = Literal["dagger", "ring", "path"]

PATH_BETA = 5.5
_DEFAULT_BETAS = {"dagger": None, "ring": RING_BETA, "path": PATH_BETA}  # dagger picks its own
_DEFAULT_MARGINS = {"dagger": 0.03, "ring": RING_MARGIN, "path": 0.03}
_OF_EVERY_INIT = {
    *("init", "beta", "margin", "dynamics", "mask", "signs", "balance", "contracting", "length")
}
_OF_DAGGER = inspect.signature(dagger).parameters.keys() - {"matrix"}
OWN_OPTIONS = {"dagger": _OF_DAGGER - _OF_EVERY_INIT, "ring": {"cover"}, "path": set()}


@dataclass(eq=False)
class Options:
    """The arguments of ``dagger_module_``. A default of None becomes the chosen init's own."""

    init: InitName = "dagger"
    beta: Any = None
    margin: Any = None
    dynamics: str = "discrete"
    mask: Any = None
    signs: Any = None
    balance: bool = False
    contracting: bool = False
    length: int | None = None
    cover: Cover | None = None
    # The rest go to dagger as they are.
    budget: float | None = None
    gain: float | None = None
    inputs: Any = None
    outputs: Any = None
    frequencies: tuple[float, float] | None = None
    ordering: Any = "eades"
    score: Any = "forwardness"
    cycle_penalty: float = 0.1
    tilt: Any = "exponential"
    refine: str | None = None
    steps: int | None = None
    generator: Any = None
    progress: Any = None

    def __post_init__(self) -> None:
        changed = [
            field.name
            for field in fields(self)
            if field.name not in _OF_EVERY_INIT and _differs(vars(self)[field.name], field.default)
        ]
        check_init_takes(self.init, changed)
        if self.contracting and self.init == "ring":
            raise ValueError(
                "a ring is there to keep a signal, and a contracting network has to let it fade; "
                "drop init='ring', or contracting"
            )
        if self.beta is None:
            self.beta = _DEFAULT_BETAS[self.init]
        else:
            self.beta = non_negative("beta", self.beta)
        if self.margin is None:
            self.margin = _DEFAULT_MARGINS[self.init]
        if self.length is not None:
            self.length = check_length(self.length)

    def for_dagger(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _OF_DAGGER}


def check_init_takes(init: str, names: Any) -> None:
    """Refuse an unknown init, or the name of an option that belongs to another."""
    if not isinstance(init, str) or init not in OWN_OPTIONS:
        allowed = ", ".join(map(repr, get_args(InitName)))
        raise ValueError(f"init must be one of {allowed}; got {init!r}")
    if unknown := set(names) - OWN_OPTIONS[init]:
        raise TypeError(
            f"unexpected keyword argument {min(unknown)!r}, which init={init!r} does not take"
        )


def check_length(length: Any) -> int:
    if non_negative("length", length) < 1:
        raise ValueError(f"length is the number of steps that a signal has to last; got {length}")
    return int(length)


def _differs(value: Any, default: Any) -> bool:
    # An option whose default is None may be an array, which == would compare entry by entry.
    return value is not None if default is None else value != default
