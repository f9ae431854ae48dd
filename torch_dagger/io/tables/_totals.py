"""Totals and attributes, which would pass for a unit that is joined to every other."""

from collections.abc import Collection

import numpy as np

from .._cells import is_word, listing
from .._headings import heading
from .._network import Entries

_SURE_TOTALS = ("total", "totals", "grandtotal", "sum")
_TOTALS = (
    *(*_SURE_TOTALS, "all", "sums", "mean", "average", "overall", "margin", "margins", "σ", "∑"),
    *("rowtotal", "columntotal", "coltotal", "rowsum", "rowsums", "colsum", "colsums"),
)
_UNMISTAKABLE = 3  # how many sums must agree, for totals that are not named as such


def drop_totals(entries: Entries, last: Collection[str] = (), *, only_note: bool = False) -> None:
    """Remove the units that only sum up the others, of those named so or ``last`` in a matrix."""
    labels = entries.labels or []
    named = {u for u, n in enumerate(labels) if not n[:1].isdigit() and heading(n) in _TOTALS}
    suspects = sorted(named | set(map(labels.index, last)))
    totals = [unit for unit in suspects if sums_up(entries, unit, suspects, named=unit in named)]
    for name in last:
        if heading(name) in _SURE_TOTALS and labels.index(name) not in totals:
            raise ValueError(f"{name!r} looks like totals, but does not add up; delete it")
    shown = listing(labels[unit] for unit in totals)
    if totals and only_note:
        entries.notes.append(f"{shown} is read as a unit; delete its rows if they are totals")
    elif totals:
        entries.notes.append(f"left out the totals in {shown}")
        entries.remove(totals)


def sums_up(entries: Entries, unit: int, suspects: list[int], *, named: bool = False) -> bool:
    row, column, weight = entries.row, entries.column, entries.weight
    # A row of totals and a column of totals may be two units, of which neither counts the other.
    outer = [u for u in suspects if u == unit or u not in row or u not in column]
    inner = ~np.isin(row, outer) & ~np.isin(column, outer)
    corner = weight[(row == unit) & (column == unit)].sum()
    agree, cover, several = [], [], 0
    for own, across in ((row, column), (column, row)):
        if (edge := (own == unit) & ~np.isin(across, outer)).any():
            given = np.bincount(across[edge], weight[edge], entries.size)
            sums = np.bincount(across[inner], weight[inner], entries.size)
            counts = np.bincount(across[inner], minlength=entries.size)
            divisors = [1, *(counts, len(set(own[inner])), entries.size - 1) * named]  # for means
            agree.append(
                any(np.allclose(given, sums / np.maximum(n, 1), 1e-3, 0) for n in divisors)
            )
            cover.append(given[sums != 0].all() and not given[counts == 0].any())
            several += int((counts > 1).sum())
    is_grand = corner != 0 and np.isclose(corner, weight[inner].sum())
    if not named:
        several = is_grand * inner.sum() if len(agree) == 2 else several
        return all(agree) and several >= _UNMISTAKABLE
    # A pivot table's margins may be any summary, of rows that we never see.
    is_margin = entries.layout == "matrix" and cover == [True, True] and corner != 0
    return bool(is_margin or (all(agree) and (agree or is_grand)))


def check_one_sided(entries: Entries, names: set[str]) -> None:
    """Refuse a few lone rows or columns, such as each unit's layer, that are unlike the units."""
    labels = entries.labels or []
    is_unit = np.array([name not in names for name in labels])
    count, ends = int(is_unit.sum()), (entries.row, entries.column)
    among_ids = count > 1 and not any(is_word(name) for name in labels if name not in names)
    inner = np.count_nonzero(is_unit[entries.row] & is_unit[entries.column])
    degrees = sum(np.bincount(a[is_unit[b]], minlength=len(labels)) for a, b in (ends, ends[::-1]))
    is_full = np.asarray(degrees == count) & (count > _UNMISTAKABLE and inner < count * (count - 1))
    for unit in np.flatnonzero(~is_unit) if len(names) <= _UNMISTAKABLE else ():
        if is_full[unit] or (among_ids and is_word(labels[unit])):
            raise ValueError(
                f"{labels[unit]!r} has only a row or only a column, and may describe the units; "
                'delete it if so, or pass header="both" if it is a unit'
            )
