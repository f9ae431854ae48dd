"""Signs from transmitters."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ._cells import listing, trim
from ._network import Entries

TRANSMITTERS = (
    *("nt_type", "transmitter", "neurotransmitter", "nt", "top_nt", "consensus_nt"),
    *("predicted_nt", "sign"),
)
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


def _look_up(
    names: list[str], counts: np.ndarray, table: dict[str, int]
) -> tuple[np.ndarray, dict[str, int]]:
    """The sign of each name, 0 if it has none, and the counts of those that have none."""
    signs = np.array([table.get(_canonical(name), 0) for name in names], dtype=np.int8)
    unknown: Counter[str] = Counter()
    for name, sign, count in zip(names, signs, counts, strict=True):
        if not sign and count:
            unknown[trim(name).upper()] += int(count)
    return signs, dict(unknown.most_common())


def signs_by_neuron(
    labels: list[str], transmitters: Mapping[str, str], table: dict[str, int]
) -> tuple[np.ndarray, dict[str, int]]:
    if not any(label in transmitters for label in labels):
        raise ValueError(
            f"the table of neurons ({listing(transmitters, 2)}) names none of the units "
            f"({listing(labels, 2)}); a bare matrix needs its names from labels=..."
        )
    kinds: dict[str, int] = {}
    codes = np.array([kinds.setdefault(transmitters.get(n, ""), len(kinds)) for n in labels])
    signs, unknown = _look_up(list(kinds), np.bincount(codes), table)
    return signs[codes], unknown


def signs_by_row(entries: Entries, table: dict[str, int]) -> tuple[np.ndarray, dict[str, int]]:
    assert entries.transmitters is not None
    names, codes = entries.transmitters
    signs, unknown = _look_up(names, np.bincount(codes, minlength=len(names)), table)
    return signs[codes], unknown


def apply_signs(weights: np.ndarray, signs: np.ndarray, unknown: str | None) -> np.ndarray:
    fallback = {"negative": -np.abs(weights), "drop": 0.0}.get(unknown or "keep", weights)
    return np.where(signs == 0, fallback, np.abs(weights) * signs)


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
