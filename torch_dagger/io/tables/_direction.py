"""Which way a matrix runs, by the words around it: "Pre" above its columns, "Post" beside its rows.

A phrase counts only if every word of it is known here, so that "Data from Cook et al." or
"Pre-training weights" says nothing.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from .._cells import listing, trim
from .._headings import role_of

_OPPOSITE = {"senders": "receivers", "receivers": "senders"}
_SIDES = {
    "senders": "pre presyn presynaptic presynapse from source src origin sender sending send sent "
    "upstream",
    "receivers": "post postsyn postsynaptic postsynapse to target tgt dst dest destination "
    "receiver receiving receive received recipient downstream",
}
_AXES = {"rows": "row ↓ ⇓", "columns": "column col → ⇒"}
_FILLERS = (
    "neuron neurone cell unit partner area region node population id name label type class group "
    "synaptic side index root body connection edge projection are is the a in on of and each "
    "show list represent give i j"
)
_MEANINGS = {word: meaning for meaning, words in (_SIDES | _AXES).items() for word in words.split()}
_MEANINGS |= dict.fromkeys(_FILLERS.split(), "")
_LONGEST = 500  # characters in a remark


def _meanings(phrase: str) -> list[str] | None:
    """The sides and the axes that a phrase names, in order; None if it has any other word."""
    words = re.findall(r"[^\W_]+|[↓⇓→⇒]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", phrase).casefold())
    found = [_MEANINGS.get(word, _MEANINGS.get(word.removesuffix("s"))) for word in words]
    return None if None in found else [meaning for meaning in found if meaning]


@lru_cache(1024)
def side_of(cell: str) -> str | None:
    """Whether a cell is a title for the ``"senders"`` or for the ``"receivers"``."""
    sides = set(_meanings(cell) or ()) & _SIDES.keys()
    return sides.pop() if len(sides) == 1 else role_of(cell)


def rows_stated(text: str) -> str | None:
    """What the rows are, if a text says so outright, as "rows: post, columns: pre" does."""
    clauses: list[list[str]] = [[]]
    for phrase in re.split(r"[,;:.=()\[\]]| [-–—] ", text[:_LONGEST]):
        if (found := _meanings(phrase)) is None:
            clauses.append([])
        else:
            clauses[-1] += found
    for clause in clauses:
        sides, axes = ([word for word in clause if word in kind] for kind in (_SIDES, _AXES))
        is_between = clause[1:] == ["columns", "receivers"] and "→" in text  # "pre → post"
        if len(sides) == len(axes) and not is_between:
            said = {s if a == "rows" else _OPPOSITE[s] for s, a in zip(sides, axes, strict=True)}
            if len(said) == 1:
                return said.pop()
    return None


def rows_in_corner(corner: str) -> str | None:
    """The corner holds the rows' own title, or both titles with the rows' first: ``pre/post``."""
    sides = [side_of(part) for part in re.split(r"[/\\→]|->", corner)]
    both = sides[0] if set(sides) == _SIDES.keys() else None
    return rows_stated(corner) or both or side_of(corner)


@dataclass
class Margins:
    """The text around a matrix, apart from its units' names."""

    corner: str = ""
    over_names: list[str] = field(default_factory=list)  # the cells left of the corner
    remarks: list[str] = field(default_factory=list)  # whole lines above and below
    # The titles in each line along the columns, and in each column along the rows.
    of_columns: list[set[str]] = field(default_factory=list)
    of_rows: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    def add_line(self, cells: list[str], first: int, *, aligned: bool) -> None:
        """A line above or below the matrix, whose weights start in the column ``first``."""
        self.remarks.append((", " if aligned else " ").join(filter(None, map(trim, cells))))
        if aligned:  # A word in the first column may be a title for the whole table.
            self.of_columns.append(set(filter(None, map(trim, cells[max(first, 1) :]))))

    def add_beside(self, cells: Iterable[tuple[int, str]]) -> None:
        for column, cell in cells:
            if title := trim(cell):
                self.of_rows[column].add(title)

    def find_rows(self, notes: list[str]) -> str | None:
        """Whether the rows are the senders or the receivers; None if the words do not tell."""
        said = [(text, rows) for text in self.remarks if (rows := rows_stated(text))]
        of_rows = [*self.of_rows.values(), *({title} for title in self.over_names)]
        for axis, lines in (("columns", self.of_columns), ("rows", of_rows)):
            for titles in lines:
                # Among the titles of other groups, "Target" is the name of a group.
                sides = set(map(side_of, titles))
                if len(sides) == 1 and (side := sides.pop()):
                    title, by_place = min(titles), side if axis == "rows" else _OPPOSITE[side]
                    said.append((title, rows_stated(title) or by_place))
        words, found = listing(dict(said), 4), {rows for _, rows in said}
        in_corner = rows_in_corner(self.corner)
        if len((found | {in_corner}) - {None}) > 1:
            notes.append(f"ignored {words}, as the titles disagree about which side sends")
        elif found:
            notes.append(f"the rows are the {min(found)}, going by {words}")
            return min(found)
        return in_corner
