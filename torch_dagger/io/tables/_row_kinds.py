"""What an edge list's other columns say of its rows: which to keep, their types and direction."""

import json
import re
from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from .._cells import listing, looks_numeric, read_text, trim
from .._headings import heading, is_unnamed, require_column
from ..formats._table import Batch

_MAX_KINDS = 20
_KIND = re.compile(r"type|kind|class|category|dataset|layer|stage|directed|direction")
_OF_ONE_END = re.compile(r"^(pre|post|source|target|from|to|nt)|(pre|post|source|target)$")
_PLACES = ("neuropil", "roi", "roiinfo")  # Codex and neuPrint split a pair by region, to be summed
_CHEMICAL = ("chemical", "chem", "send", "s", "sp")
_UNDIRECTED = ("undirected", "mutual")
_BOTH_WAYS = {"directed": ("false", "0", "no"), "undirected": ("true", "1", "yes")}


class RowFilter:
    """Keeps the rows that ``where`` asks for."""

    def __init__(self, header: list[str], where: Mapping[str, object] | None) -> None:
        self._tests = [
            (require_column(header, name), name, _wanted(values), set[str]())
            for name, values in (where or {}).items()
        ]
        self.columns = {column for column, *_ in self._tests}

    def keep(self, batch: Batch) -> np.ndarray:
        kept = np.ones(len(batch.lines), dtype=bool)
        for column, _, wanted, seen in self._tests:
            kept[kept] = batch.text(column)[kept].read(partial(_passes, wanted, seen), {}, bool)
        return kept

    def finish(self) -> None:
        for _, name, wanted, seen in self._tests:
            if wanted - seen:
                raise ValueError(
                    f"no row has {listing(sorted(wanted - seen))} in the column {name!r}, "
                    f"which holds {listing(sorted(seen - {''}))}"
                )


def _passes(wanted: set[str], seen: set[str], cell: str, line: int) -> bool:
    seen.add(text := read_text(cell, line).casefold())
    return text in wanted


def _wanted(values: object) -> set[str]:
    listed = values if isinstance(values, Collection) and not isinstance(values, str) else [values]
    return {str(value).strip().casefold() for value in listed}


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

    def watch(self, batch: Batch, kept: np.ndarray | slice) -> np.ndarray:
        """Count the kept rows' values, and return which of those rows are undirected."""
        undirected = np.zeros(len(batch.lines), dtype=bool)[kept]
        for column, counts in list(self.counts.items()):
            cells = batch.text(column)[kept]
            rows = np.bincount(cells.codes, minlength=len(cells.values))
            for code in np.flatnonzero(rows)[: 10 * _MAX_KINDS]:
                counts[trim(cells.values[code])] += int(rows[code])
            marks = _BOTH_WAYS.get(heading(self._header[column]).removeprefix("is"), ())
            if marks or any(kind.casefold() in _UNDIRECTED for kind in counts):
                self.directions.add(column)
                both = [trim(cell).casefold() in (*marks, *_UNDIRECTED) for cell in cells.values]
                undirected |= np.array(both)[cells.codes]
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
            chemical = [kind for kind in sorted(counts) if kind.casefold() in _CHEMICAL]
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
