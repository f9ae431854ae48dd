"""Signs from transmitters."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._support import warn_caller
from ._cells import trim
from ._network import Entries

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


def convention(changes: Mapping[str, int] | None) -> dict[str, int]:
    """The caller's changes, under the usual spellings."""
    for name, sign in (changes or {}).items():
        if sign not in (1, -1):
            raise ValueError(f"the sign of {name!r} must be +1 or -1; got {sign!r}")
    return {_canonical(name): int(sign) for name, sign in (changes or {}).items()}


def give_signs(
    matrix: sparse.csr_array, entries: Entries, changes: dict[str, int], unknown: str | None
) -> dict[str, int]:
    """Sign the summed entries in place, and count the transmitters that have no sign."""
    if not (transmitters := entries.unit_transmitters or entries.transmitters):
        return {}
    (names, codes), by_unit = transmitters, bool(entries.unit_transmitters)
    what = "neurons" if by_unit else "rows"
    table, canonical = _SIGNS | changes, list(map(_canonical, names))
    signs = np.array([table.get(name, 0) for name in canonical], dtype=np.int8)
    found = signs[codes][matrix.indices] if by_unit else _vote(entries, matrix, signs[codes])
    signed, at = np.copysign(matrix.data, found), np.flatnonzero(found == 0)
    signed[at] = {"negative": -signed[at], "drop": 0.0}.get(unknown or "", matrix.data[at])
    matrix.data = signed

    counts, unsigned = np.bincount(codes, minlength=len(names)), Counter[str]()
    for code in np.flatnonzero(counts * (signs == 0)):
        unsigned[trim(names[code]).upper()] += int(counts[code])
    ranked = dict(sorted(unsigned.items(), key=lambda item: (-item[1], item[0])))
    shown = [f"{count:,} {repr(name) if name else 'blank'}" for name, count in ranked.items()]
    entries.notes.append(
        f"the sign is unknown for {unsigned.total():,} of {len(codes):,} {what} "
        f"({', '.join(shown[:6] + ['...'] * (len(shown) > 6))}); "
        f"their edges {_FATES[unknown or 'keep']}"
        if unsigned
        else f"the sign is known for all {len(codes):,} {what}"
    )
    if unsigned and unknown is None:
        warn_caller(f'{entries.notes[-1]}; unknown="keep" accepts this')
    if "glut" in canonical and "glut" not in changes:
        entries.notes.append(
            "glutamate is taken as inhibitory, as in the fly; "
            'for a vertebrate pass transmitter_signs={"GLUT": +1}'
        )
    return ranked


def _vote(entries: Entries, matrix: sparse.csr_array, signs: np.ndarray) -> np.ndarray:
    """A pair's rows vote, so that one odd prediction does not cancel its synapses."""
    by_sender = np.zeros(entries.size, signs.dtype)
    by_sender[entries.row] = signs
    if np.array_equal(by_sender[entries.row], signs):  # no sender has rows that disagree
        return by_sender[matrix.indices]
    ayes, noes = (entries.summed(np.abs(entries.weight) * (signs == side)).data for side in (1, -1))
    if mixed := np.count_nonzero((ayes > 0) & (noes > 0)):
        entries.notes.append(f"{mixed:,} pairs have rows of both signs, and take the heavier one")
    return np.sign(ayes - noes)
