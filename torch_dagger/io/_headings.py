"""What columns are usually called, and finding them in a header."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from ._cells import listing, trim

SENDERS = (
    *("pre_root_id", "pre_pt_root_id", "bodyId_pre", "pre_id", "pre", "presynaptic"),
    *("pre_neuron", "presynaptic_neuron", "sender", "from", "source", "source_id", "src"),
    *("origin", "from_node_id", "start_id"),
)
RECEIVERS = (
    *("post_root_id", "post_pt_root_id", "bodyId_post", "post_id", "post", "postsynaptic"),
    *("post_neuron", "postsynaptic_neuron", "receiver", "to", "target", "target_id", "dst"),
    *("destination", "to_node_id", "end_id"),
)
WEIGHTS = (
    *("weight", "weights", "syn_count", "synapses", "synapse_count", "n_synapses", "n_syn"),
    *("num_synapses", "number_of_synapses", "count", "strength", "value", "signed_weight"),
    *("Excitatory x Connectivity", "synapse_weight", "synaptic_weight", "edge_weight"),
    *("connectivity", "number_of_connections", "nbr", "freq"),
)
TRANSMITTERS = (
    *("nt_type", "transmitter", "neurotransmitter", "nt", "top_nt", "consensus_nt"),
    *("predicted_nt", "sign", "pre_nt", "nt_pre", "pre_nt_type", "excitatory"),
    *("predicted_nt_type", "neurotransmitter_predicted", "predicted_neurotransmitter"),
    *("celltype_predicted_nt", "verified_nt_type", "neurotransmitter_verified"),
)
IDS = (
    *("root_id", "pt_root_id", "bodyId", "neuron_id", "cell_id", "skeleton_id", "skid", "id"),
    *("neuron", "cell", "label", "labels", "name", "names", "node", "unit"),
)
# A word for each end joins a word for the unit, as in body_pre and body_post. Ids outrank types.
_ENDS = (
    *(("pre", "post"), ("presynaptic", "postsynaptic"), ("presyn", "postsyn"), ("from", "to")),
    *(("source", "target"), ("src", "dst"), ("src", "tgt"), ("sender", "receiver")),
    *(("sending", "receiving"), ("upstream", "downstream")),
)
_UNITS = (*IDS, "body", "root", "node_id", "seg_id", "", "index", "idx", "instance")
_GROUPS = ("type", "cell_type", "class", "group", "region", "area")
# What neuPrint's bulk files add for Neo4j, as in "weight:int" and ":START_ID(Body-ID)".
_TYPE = re.compile(r":(int|long|float|double|string|boolean)(\[\])?$|(?<=id)\(.*-id\)$")
EDGE_HEADER = ["pre", "post", "weight"]  # of what we write, as are the corners
CORNERS = {"senders": "pre/post", "receivers": "post/pre"}


def heading(cell: str) -> str:
    """A column's name without case, padding or punctuation: ``" Pre Root_ID"`` is ``prerootid``."""
    return re.sub(r"[\W_]+", "", _TYPE.sub("", trim(cell).casefold())) or trim(cell)


def find_column(header: Sequence[str], names: Iterable[str]) -> int | None:
    """The position of the first of ``names`` that the header has."""
    headings = [heading(cell) for cell in header]
    for name in names:
        wanted = heading(name)
        found = [at for at, cell in enumerate(headings) if cell == wanted]
        if len(found) > 1:
            found = [at for at in found if header[at] == name]
            if len(found) != 1:
                raise ValueError(f"two columns are named {name!r}; rename one")
        if found:
            return found[0]
    return None


def require_column(header: Sequence[str], name: str) -> int:
    """By its name, or else by its number from 1."""
    position = find_column(header, [name])
    if position is None and name.isdecimal() and 0 < int(name) <= len(header):
        return int(name) - 1
    if position is None:
        raise ValueError(f"there is no column {name!r}; the columns are {listing(header, 50)}")
    return position


@cache
def _pairs() -> list[tuple[str, str]]:
    return [
        (heading(form.format(sender, unit)), heading(form.format(receiver, unit)))
        for unit in (*_UNITS, *_GROUPS)
        for sender, receiver in _ENDS
        for form in ("{0}{1}", "{1}{0}")
    ]


def find_ends(
    header: Sequence[str], sender: str | None = None, receiver: str | None = None
) -> tuple[str, str] | None:
    """The names of the senders' and the receivers' columns, if the header has both."""
    present = set(map(heading, header))
    senders = [name for name in ([sender] if sender else SENDERS) if heading(name) in present]
    receivers = [n for n in ([receiver] if receiver else RECEIVERS) if heading(n) in present]
    pairs = [
        (sender or a, receiver or b)
        for a, b in _pairs()
        if a in present and b in present
        if heading(sender or a) == a and heading(receiver or b) == b
    ]
    if senders and receivers and not ((sender or receiver) and pairs):
        return senders[0], receivers[0]
    return pairs[0] if pairs else None


def role_of(cell: str) -> str | None:
    """Whether a heading stands for the ``"senders"`` or the ``"receivers"``."""
    name = heading(cell)
    for side, (role, usual) in enumerate((("senders", SENDERS), ("receivers", RECEIVERS))):
        if name in map(heading, usual) or any(name == pair[side] for pair in _pairs()):
            return role
    return None


def is_unnamed(cell: str) -> bool:
    """Whether pandas or R left this heading over the rows' numbers or names."""
    return re.fullmatch(r"|Unnamed: 0(\.\d)?|X|\.\.\.1|index", cell) is not None


def is_count(cells: Sequence[str], firsts: Iterable[str] = ("0", "1", "V1", "X1")) -> bool:
    """Whether cells just count, as pandas and R do for rows and columns without a name."""
    if len(cells) < 2 or cells[0] not in firsts:
        return False
    prefix, first = cells[0][:-1], int(cells[0][-1])
    return all(cell == f"{prefix}{number}" for number, cell in enumerate(cells, first))
