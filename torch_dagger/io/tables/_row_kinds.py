"""What an edge list's other columns say of its rows: which to keep, their types and direction."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from .._cells import listing, looks_numeric, read_text, trim
from .._headings import heading, is_unnamed
from ..formats._table import Batch

_MAX_KINDS = 20
_KIND = re.compile(r"type|kind|class|category|dataset|layer|stage|directed|direction")
_OF_ONE_END = re.compile(r"^(pre|post|source|target|from|to|nt)|(pre|post|source|target)$")
_PLACES = ("neuropil", "roi", "roiinfo")  # Codex and neuPrint split a pair by region, to be summed
# The types of the worm's tables. Those that are received list the sent synapses a second time.
_CHEMICAL = re.compile(r"(?i)chem|send|sp?$")
_NOT_CHEMICAL = re.compile(r"(?i)elec(?!.*chem)|gap|receive|(ej|gj|rp?|nmj)$")
_UNDIRECTED = ("undirected", "mutual")
_BOTH_WAYS = {"directed": ("false", "0", "no"), "undirected": ("true", "1", "yes")}


def select(batch: Batch, kept: np.ndarray) -> Batch:
    """Those rows of the batch. With none, it has no columns either."""
    if kept.all():
        return batch
    return {at: column.take(np.flatnonzero(kept)) for at, column in batch.items() if kept.any()}


def matching(batches: Iterator[Batch], at: int, name: str, values: object) -> Iterator[Batch]:
    """The rows that have one of the ``values`` in that column."""
    listed = values if isinstance(values, Collection) and not isinstance(values, str) else [values]
    wanted, seen = {str(value).strip().casefold() for value in listed}, set()

    def passes(cell: str, line: int) -> bool:
        seen.add(text := read_text(cell, line).casefold())
        return text in wanted

    yield from filter(None, (select(batch, batch[at].read(passes, {}, bool)) for batch in batches))
    if wanted - seen:
        raise ValueError(
            f"no row has {listing(sorted(wanted - seen))} in the column {name!r}, "
            f"which holds {listing(sorted(seen - {''}))}"
        )


class RowKinds:
    """Watches the spare columns, for as long as they have few values, to tell what was mixed."""

    def __init__(self, header: list[str], sample: list[list[str]], spare: list[int]) -> None:
        self._header = header
        self.directions: set[int] = set()
        self.counts: dict[int, Counter[str]] = {}
        for column in spare:
            name = heading(header[column])
            has_numbers = any(looks_numeric(row[column]) for row in sample if column < len(row))
            is_kind = _KIND.search(name) or not (is_unnamed(header[column]) or has_numbers)
            if is_kind and not (name in _PLACES or _OF_ONE_END.search(name)):
                self.counts[column] = Counter()

    def watch(self, batch: Batch, count: int) -> np.ndarray:
        """Count the rows' values, and return which rows are undirected."""
        undirected = np.zeros(count, dtype=bool)
        for column, counts in list(self.counts.items()):
            texts, codes = batch[column].coded
            for text, rows in zip(texts[: 10 * _MAX_KINDS], np.bincount(codes), strict=False):
                counts[trim(text)] += int(rows)
            marks = _BOTH_WAYS.get(heading(self._header[column]).removeprefix("is"), ())
            if marks or any(kind.casefold() in _UNDIRECTED for kind in counts):
                self.directions.add(column)
                both = [trim(text).casefold() in (*marks, *_UNDIRECTED) for text in texts]
                undirected |= np.array(both)[codes]
            if len(counts) > _MAX_KINDS:
                del self.counts[column]
        return undirected

    def notes(self, unheeded: list[int]) -> list[str]:
        """What became of these columns."""
        notes, ignored = [], []
        for column in (column for column in unheeded if column not in self.directions):
            name, counts = self._header[column], self.counts.get(column, Counter())
            if len(set(map(str.casefold, counts))) < 2:
                ignored += [name] * bool(name)
                continue
            chemical = _chemical(sorted(counts))
            values = chemical and json.dumps(chemical[0] if len(chemical) == 1 else chemical)
            shown = ", ".join(f"{counts[kind]:,} {kind[:250]!r}" for kind in sorted(counts))
            notes.append(
                f"the rows are of several types in {name!r} ({shown}), and all are included; "
                f"where={{{json.dumps(name, ensure_ascii=False)}: {values or '...'}}} "
                + ("keeps the chemical synapses" if chemical else "keeps one type")
            )
        if ignored:
            notes.append(f"ignored the column{'s' * (len(ignored) > 1)} {listing(ignored)}")
        return notes


def _chemical(kinds: list[str]) -> list[str]:
    """The types of chemical synapses; none, if a type that we do not know could be one too."""
    all_known = all(_CHEMICAL.match(kind) or _NOT_CHEMICAL.match(kind) for kind in kinds)
    return list(filter(_CHEMICAL.match, kinds)) if all_known else []
