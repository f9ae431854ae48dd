"""Signs from transmitters."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ._cells import trim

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
_FATES = {"keep": "keep their sign in the file", "negative": "are negative", "drop": "are dropped"}


def _canonical(transmitter: str) -> str:
    name = trim(transmitter).casefold()
    return _NAMES.get(name, name)


class Signs:
    """The convention with the caller's changes, and the fate of an edge of unknown sign."""

    def __init__(self, changes: Mapping[str, int] | None, unknown: str | None) -> None:
        for name, sign in (changes or {}).items():
            if sign not in (1, -1):
                raise ValueError(f"the sign of {name!r} must be +1 or -1; got {sign!r}")
        self._changes = {_canonical(name): int(sign) for name, sign in (changes or {}).items()}
        self._unknown = unknown or "keep"
        self.counts: dict[str, int] = {}  # of the transmitters without a sign

    def look_up(
        self, names: list[str], codes: np.ndarray, what: str, notes: list[str]
    ) -> np.ndarray:
        """The sign of each ``names[code]``, or 0 if it has none."""
        table, canonical = _SIGNS | self._changes, list(map(_canonical, names))
        signs = np.array([table.get(name, 0) for name in canonical], dtype=np.int8)
        counts = np.bincount(codes, minlength=len(names))
        unknown: Counter[str] = Counter()
        for code in np.flatnonzero(counts * (signs == 0)):
            unknown[trim(names[code]).upper()] += int(counts[code])
        self.counts = dict(sorted(unknown.items(), key=lambda item: (-item[1], item[0])))
        shown = [f"{n:,} {repr(name) if name else 'blank'}" for name, n in self.counts.items()]
        notes.append(
            f"the sign is unknown for {unknown.total():,} of {len(codes):,} {what} "
            f"({', '.join(shown[:6] + ['...'] * (len(shown) > 6))}); "
            f"their edges {_FATES[self._unknown]}"
            if unknown
            else f"the sign is known for all {len(codes):,} {what}"
        )
        if "glut" in canonical and "glut" not in self._changes:
            notes.append(
                "glutamate is taken as inhibitory, as in the fly; "
                'for a vertebrate pass transmitter_signs={"GLUT": +1}'
            )
        return signs.take(codes)

    def apply(self, weights: np.ndarray, signs: np.ndarray) -> np.ndarray:
        signed, at = np.copysign(weights, signs), np.flatnonzero(signs == 0)
        signed[at] = {"keep": weights[at], "negative": -signed[at], "drop": 0.0}[self._unknown]
        return signed
