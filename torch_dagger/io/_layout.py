"""Where a table starts, and whether it is an edge list or a matrix."""

from dataclasses import dataclass

from ._cells import heading, listing, looks_numeric
from ._table import Row

SENDERS = (
    *("pre_root_id", "pre_pt_root_id", "bodyId_pre", "pre_id", "pre", "presynaptic"),
    *("pre_neuron", "presynaptic_neuron", "sender", "from", "source", "source_id", "src"),
    *("origin", "from_node_id"),
)
RECEIVERS = (
    *("post_root_id", "post_pt_root_id", "bodyId_post", "post_id", "post", "postsynaptic"),
    *("post_neuron", "postsynaptic_neuron", "receiver", "to", "target", "target_id", "dst"),
    *("destination", "to_node_id"),
)
_MAX_TITLE_ROWS = 30
_ASK_LAYOUT = 'pass layout="edges" or layout="matrix"'


@dataclass
class Layout:
    kind: str
    start: int  # the position in the head of the header, or else of the first row of data
    header: bool
    row_names: bool = False


def find_layout(
    head: list[Row], kind: str | None, sender: str | None, receiver: str | None
) -> Layout:
    rows = [cells for _, cells in head]
    if sender or receiver:
        kind = kind or "edges"
    senders = {heading(name) for name in ([sender] if sender else SENDERS)}
    receivers = {heading(name) for name in ([receiver] if receiver else RECEIVERS)}
    by_number = all(name.isdecimal() for name in (*senders, *receivers))
    for start, cells in enumerate(rows):
        below = rows[start + 1 :]
        if kind != "edges" and start < _MAX_TITLE_ROWS and _heads_matrix(cells, below):
            return Layout("matrix", start, header=True, row_names=True)
        if kind != "matrix" and not by_number and _heads_edges(cells, below, senders, receivers):
            return Layout("edges", start, header=True)

    start = _skip_titles(rows)
    line, first = head[start]
    rows = rows[start:]
    kind = kind or _guess_kind(rows, line)
    if kind == "matrix":
        header = len(rows) > 1 and not any(map(looks_numeric, first))
        row_names = not any(looks_numeric(cells[0]) or not cells[0] for cells in rows[header:])
        return Layout("matrix", start, header or (row_names and not first[0]), row_names)
    if len(first) < 2:
        raise ValueError(
            f"line {line}: found one column, {first[0][:40]!r}; "
            "separate the columns with commas, semicolons, tabs or spaces"
        )
    header = _is_unknown_header(first, rows[1:]) or bool(
        (senders | receivers) & {heading(cell) for cell in first if not looks_numeric(cell)}
    )
    if header and not (sender and receiver):
        raise ValueError(
            f"line {line}: cannot tell the sender and receiver among {listing(first)}; "
            "name them with sender=... and receiver=..."
        )
    return Layout("edges", start, header)


def _heads_edges(
    cells: list[str], below: list[list[str]], senders: set[str], receivers: set[str]
) -> bool:
    def has_names(row: list[str]) -> bool:
        headings = set(map(heading, row[:200]))
        return bool(headings & senders and headings & receivers)

    if not has_names(cells):
        return False
    # A title split at its spaces, "Edges from A to B", is above the header or wider than the rows.
    if any(has_names(row) and not any(map(looks_numeric, row)) for row in below[:3]):
        return False
    return not ("from" in cells and len(cells) > max(map(len, below), default=len(cells)) + 1)


def _heads_matrix(cells: list[str], below: list[list[str]]) -> bool:
    """Whether ``cells`` names the columns of rows that start with the same names."""
    width = max(map(len, below), default=0)
    if len(cells) < 2 or not below or width > len(cells) + 1:
        return False
    if looks_numeric(cells[0]):  # numbered units and no corner cell, or just a row of weights
        firsts = [row[0] for row in below if len(row) == len(cells) + 1]
        return (
            len(firsts) == len(below) > 1
            and firsts == cells[: len(firsts)]
            and (len(set(cells)) == len(cells) and len(firsts) >= min(len(cells), _MAX_TITLE_ROWS))
        )
    if len(cells) <= 3 and cells[0] and len(below) > len(cells):
        return False
    values = [cell for row in below[:5] for cell in row[1:200]]
    if 2 * sum(not cell or looks_numeric(cell) for cell in values) <= len(values):
        return False
    names = {cell.casefold() for cell in cells}
    shared = len(names & {row[0].casefold() for row in below if row[0]})
    return 2 * shared >= min(len(below), len(cells) - 1)


def _skip_titles(rows: list[list[str]]) -> int:
    width = max(map(len, rows[len(rows) // 2 :]))
    for start, cells in enumerate(rows[:-1]):
        if cells[0].startswith(("#", "%")):
            continue
        is_unit = any(cells[0] in row[:2] for row in rows[start + 1 :])
        if len(cells) == width or is_unit or all(looks_numeric(c) or not c for c in cells):
            return start
        if len(cells) > max(width, 3) and len(rows) - start - 1 <= len(cells):
            return start  # the header of a matrix whose last columns are blank
    return len(rows) - 1


def _guess_kind(rows: list[list[str]], line: int) -> str:
    width = max(map(len, rows))
    body = rows[1:] or rows
    seconds = [cells[1] for cells in body if len(cells) > 1 and cells[1]]
    if 2 * sum(not looks_numeric(cell) for cell in seconds) > len(seconds):
        return "edges"
    if width > 3:
        return "matrix"
    header = len(rows) > 1 and not any(map(looks_numeric, rows[0]))
    row_names = not any(looks_numeric(cells[0]) for cells in body)
    if len(rows) - header != width - row_names:
        ids = [cell for row in body for cell in row[:2] if looks_numeric(cell)]
        negative = any(cell[0] in "-−" for cell in ids)
        return "matrix" if negative and not header else "edges"
    if any(looks_numeric(cell) and not cell.isdigit() for row in rows for cell in row[:2]):
        return "matrix"
    raise ValueError(f"line {line}: this may be a short edge list or a small matrix; {_ASK_LAYOUT}")


def _is_unknown_header(first: list[str], below: list[list[str]]) -> bool:
    """Whether a row has no number, above a column of numbers."""
    if not below or any(map(looks_numeric, first)):
        return False
    return any(
        all(len(row) > column and looks_numeric(row[column]) for row in below[:5])
        for column in range(len(first))
    )
