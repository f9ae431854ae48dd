"""Signs from transmitters."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ._cells import trim

UNKNOWN = ("keep", "negative", "drop")

# Each name and its other spellings. Glutamate is negative, as is the convention for the fly.
_SPELLINGS = {
    "ach": ("acetylcholine", "cholinergic"),
    "gaba": ("gabaergic",),
    "glut": ("glu", "glutamate", "glutamatergic"),
    "gly": ("glycine",),
    "his": ("hist", "histamine"),
    "da": ("dopamine",),
    "ser": ("serotonin", "5ht", "5-ht"),
    "oct": ("octopamine",),
    "+": ("1", "+1", "1.0", "e", "exc", "excitatory"),
    "-": ("-1", "-1.0", "−", "−1", "i", "inh", "inhibitory"),
}
_NAMES = {other: name for name, others in _SPELLINGS.items() for other in others}
_SIGNS = {"ach": 1, "+": 1, "gaba": -1, "glut": -1, "gly": -1, "his": -1, "-": -1}


def _canonical(transmitter: str) -> str:
    name = trim(transmitter).casefold()
    return _NAMES.get(name, name)


def sign_table(overrides: Mapping[str, int] | None) -> dict[str, int]:
    for name, sign in (overrides or {}).items():
        if sign not in (1, -1):
            raise ValueError(f"the sign of {name!r} must be +1 or -1; got {sign!r}")
    return _SIGNS | {_canonical(name): int(sign) for name, sign in (overrides or {}).items()}


def describe_glutamate(names: Iterable[str], overrides: Mapping[str, int] | None) -> list[str]:
    """Only the fly's convention makes it negative, so a user who did not choose is told."""
    if "glut" in map(_canonical, overrides or ()) or "glut" not in map(_canonical, set(names)):
        return []
    return [
        "glutamate is taken as inhibitory, as in the fly; "
        'for a vertebrate pass transmitter_signs={"GLUT": +1}'
    ]


def look_up_signs(
    names: list[str], codes: np.ndarray, table: dict[str, int]
) -> tuple[np.ndarray, dict[str, int]]:
    """The sign of each ``names[code]``, 0 if it has none, and the counts of those with none."""
    counts = np.bincount(codes, minlength=len(names))
    signs = np.array([table.get(_canonical(name), 0) for name in names], dtype=np.int8)
    unknown: Counter[str] = Counter()
    for name, sign, count in zip(names, signs, counts, strict=True):
        if not sign and count:
            unknown[trim(name).upper()] += int(count)
    return signs.take(codes), dict(sorted(unknown.items(), key=lambda item: (-item[1], item[0])))


def apply_signs(weights: np.ndarray, signs: np.ndarray, unknown: str | None) -> np.ndarray:
    signed = np.copysign(weights, signs)
    at = np.flatnonzero(signs == 0)
    signed[at] = {"negative": -signed[at], "drop": 0.0}.get(unknown or "keep", weights[at])
    return signed


def describe_unknown(counts: dict[str, int], total: int, what: str, unknown: str | None) -> str:
    if not counts:
        return f"the sign is known for all {total:,} {what}"
    shown = [
        f"{count:,} {name!r}" if name else f"{count:,} blank" for name, count in counts.items()
    ]
    fate = {"negative": "are made negative", "drop": "are dropped"}.get(
        unknown or "keep", "keep the sign they have in the file"
    )
    return (
        f"the sign is unknown for {sum(counts.values()):,} of {total:,} {what} "
        f"({', '.join(shown[:6] + ['...'] * (len(shown) > 6))}); their edges {fate}"
    )
