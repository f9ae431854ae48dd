"""Totals and attributes, which would pass for a unit that is joined to every other."""

import numpy as np

from ._cells import is_word, listing
from ._headings import heading
from ._network import Entries

SURE_TOTALS = ("total", "totals", "grandtotal", "sum")
_TOTALS = (
    *(*SURE_TOTALS, "all", "sums", "mean", "average", "overall", "margin", "margins", "σ", "∑"),
    *("rowtotal", "columntotal", "coltotal", "rowsum", "rowsums", "colsum", "colsums"),
)
_UNMISTAKABLE = 3  # how many sums must agree, for totals that are not named as such


def drop_totals(entries: Entries, last: tuple[int, ...] = ()) -> None:
    """Remove the units that only sum up the others, of those named so or in the ``last`` places."""
    labels = entries.labels or []
    named = {u for u, n in enumerate(labels) if not n[:1].isdigit() and heading(n) in _TOTALS}
    suspects = sorted(named | set(last))
    totals = [u for u in suspects if sums_up(entries, u, suspects, named=u in named)]
    if totals:
        entries.notes.append(f"left out the totals in {listing(labels[u] for u in totals)}")
        entries.remove(totals)


def sums_up(entries: Entries, unit: int, suspects: list[int], *, named: bool) -> bool:
    row, column, weight = entries.row, entries.column, entries.weight
    # A row of totals and a column of totals may be two units, of which neither counts the other.
    one_sided = [u for u in suspects if u == unit or u not in row or u not in column]
    inner = ~np.isin(row, one_sided) & ~np.isin(column, one_sided)
    corner = weight[(row == unit) & (column == unit)].sum()
    size = max(entries.size, unit + 1)
    verdicts, covered, several = [], [], 0
    for own, across in ((row, column), (column, row)):
        edge = (own == unit) & ~np.isin(across, one_sided)
        if not edge.any():
            continue
        given = np.bincount(across[edge], weight[edge], size)
        sums = np.bincount(across[inner], weight[inner], size)
        counts = np.bincount(across[inner], minlength=size)
        means = (
            sums / np.maximum(counts, 1),
            sums / max(len(set(own[inner])), 1),
            sums / (size - 1),
        )
        verdicts.append(any(np.allclose(given, x, 1e-3, 0) for x in (sums, *means * named)))
        covered.append(given[sums != 0].all() and not given[counts == 0].any())
        several += int((counts > 1).sum())
    if not verdicts:
        return named and corner != 0 and bool(np.isclose(corner, weight[inner].sum()))
    if not named:
        if len(verdicts) == 2:
            several = int(inner.sum()) if np.isclose(corner, weight[inner].sum()) else 0
        return all(verdicts) and several >= _UNMISTAKABLE
    # A pivot table's margins may be any summary, of rows that we never see.
    is_margin = entries.layout == "matrix" and covered == [True, True] and corner != 0
    return all(verdicts) or bool(is_margin)


def check_one_sided(entries: Entries, names: set[str]) -> None:
    """Refuse a lone row or column, such as each unit's layer, that is unlike the units."""
    labels = entries.labels or []
    is_unit = np.array([name not in names for name in labels])
    count, ends = int(is_unit.sum()), (entries.row, entries.column)
    among_ids = count > 1 and not any(is_word(name) for name in labels if name not in names)
    inner = np.count_nonzero(is_unit[entries.row] & is_unit[entries.column])
    degrees = sum(np.bincount(a[is_unit[b]], minlength=len(labels)) for a, b in (ends, ends[::-1]))
    is_full = np.asarray(degrees == count) & (count > _UNMISTAKABLE and inner < count * (count - 1))
    for unit in np.flatnonzero(~is_unit):
        if is_full[unit] or (among_ids and is_word(labels[unit])):
            raise ValueError(
                f"{labels[unit]!r} has only a row or only a column, and may describe the units; "
                'delete it if so, or pass header="both" if it is a unit'
            )
