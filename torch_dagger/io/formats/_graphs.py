"""GraphML, GML and NetworkX's own edge lists, through NetworkX; and Pajek."""

import io
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ..._support import require
from .._cells import LineError, cell_text, read_text, sort_labels, split_words, trim, whole_ids
from .._headings import is_count
from .._network import MAX_PARSED_BYTES, check_limit
from ._source import Source, read_whole

_MAX_UNMENTIONED = 1_000_000  # vertices, beyond one for each character of the text
_PAJEK_OPTION = re.compile(r"(?i)[abchklpsw]|[ahk][12]|ap|l[acpr]|lphi|fos|font")


@dataclass
class Graph:
    nodes: dict[Any, dict]
    edges: list[tuple[Any, Any, dict]]
    directed: bool
    names: list[str] | None = None
    lines: list[int] = field(default_factory=list)  # of the edges, where they are known
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, graph: Any) -> "Graph":
        return cls(dict(graph.nodes(data=True)), list(graph.edges(data=True)), graph.is_directed())

    def named_by(self, *keys: str) -> "Graph":
        """Take the names from the first of these attributes that names each node once."""
        for key in keys:
            names = [str(trim(cell_text(data.get(key)))) for data in self.nodes.values()]
            if all(names) and len(set(names)) == len(names):
                self.names, self.notes = names, []
                break
            if any(names):
                self.notes = [f"the nodes keep their ids, as {key!r} is missing or repeated"]
        return self


def load_graph(source: Source, encoding: str | None) -> Graph:
    encoding = source.encoding(encoding)
    content: Any = read_whole(source.file, MAX_PARSED_BYTES)
    if source.format != ".graphml" or encoding.startswith(("utf-16", "utf-32")):  # or XML states it
        content = io.TextIOWrapper(io.BytesIO(content), encoding, "surrogateescape").read()
        for number, line in enumerate(() if content.isascii() else content.split("\n"), 1):
            read_text(line, number)
    if source.format == ".net":
        return _pajek(content)
    nx = require("networkx", "files")
    parse: Any = {".graphml": _graphml, ".gml": _gml, ".edgelist": _edgelist}[source.format]
    faults = nx.NetworkXError, SyntaxError, LookupError, TypeError, AttributeError, RecursionError
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="networkx")  # about ports and untyped keys
            return parse(nx, content)
    except faults as error:
        raise ValueError(
            f"NetworkX cannot read this {source.format} file ({str(error)[:200]!r}); "
            "export its edges as CSV"
        ) from error


def _graphml(nx: Any, content: str | bytes) -> Graph:
    if isinstance(content, str):
        content = re.sub(r"^\s*<\?xml.*?\?>", "", content).encode()
    if b"<!ENTITY" in content:
        raise ValueError("the file declares XML entities, which can unpack without limit")
    reader = nx.GraphMLReader(force_multigraph=True)
    reader.python_type = defaultdict(lambda: str)  # programs invent types, or break them
    content = content.replace(b"<graphml>", f'<graphml xmlns="{reader.NS_GRAPHML}">'.encode())
    found = list(reader(path=io.BytesIO(content)))
    if len(found) != 1:
        raise ValueError(f"the file holds {len(found)} graphs; save one to a file")
    graph = Graph.of(found[0])
    graph.edges = [(a, b, found[0].graph["edge_default"] | data) for a, b, data in graph.edges]
    # igraph, yEd and Gephi number the nodes, and keep their names in an attribute.
    counted = is_count(sort_labels([node.removeprefix("n") for node in graph.nodes]), ["0", "1"])
    return graph.named_by("name", "label", "Label") if counted else graph


def _gml(nx: Any, text: str) -> Graph:
    # Without this word, NetworkX refuses a pair that has two edges.
    if not re.search(r"\bmultigraph\s+\d", text):
        text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return Graph.of(nx.parse_gml(text, label=None)).named_by("label", "name")


def _edgelist(nx: Any, text: str) -> Graph:
    """What ``write_edgelist`` gives: two names, and a dictionary of attributes."""
    lines = [re.sub(r"np\.\w+\(([^()]*)\)", r"\1", line) for line in text.split("\n")]
    lines = [line.strip() for line in lines if line.strip() and line[0] != "#"]
    graph = nx.parse_edgelist(lines, None, lines[0].partition("{")[0][-1], nx.MultiDiGraph)
    if graph.number_of_edges() != len(lines):
        raise ValueError("a line has fewer than two names")
    return Graph.of(nx.relabel_nodes(graph, dict(zip(graph, whole_ids(list(graph)), strict=True))))


def _pajek(text: str) -> Graph:
    """NetworkX's parser needs a line for each vertex, and misreads a second section of edges."""
    graph, section, row = Graph({}, [], directed=True), "", 0
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := split_words(line)) or words[0].startswith("%"):
            continue
        if line.lstrip().startswith("*"):
            section, row = words[0].lower(), 0
            if section == "*vertices" and graph.nodes:
                break  # a project file goes on to partitions and vectors
            if section == "*vertices" and words[1:] and words[1].isdecimal():
                check_limit(
                    int(words[1]), _MAX_UNMENTIONED + len(text), "vertices in so short a file"
                )
                graph.nodes = {node: {} for node in range(1, int(words[1]) + 1)}
            continue
        try:
            if section == "*vertices":
                graph.nodes[int(words[0])]["label"] = "".join(words[1:2])
                continue
            for *ends, weight in _pajek_edges(section, words, row := row + 1):
                if not all(end in graph.nodes for end in ends):
                    raise KeyError(ends)
                data = {"weight": weight, "directed": not section.startswith("*edges")}
                graph.edges.append((ends[0], ends[1], data))
                graph.lines.append(number)
        except (LookupError, ValueError) as error:
            raise LineError(number, f"{line.strip()[:40]!r} does not fit in {section}") from error
    return graph.named_by("label")


def _pajek_edges(section: str, words: list[str], row: int) -> list[tuple[int, int, str]]:
    if section in ("*arcs", "*edges"):
        has_weight = len(words) > 2 and not (words[3:] and _PAJEK_OPTION.fullmatch(words[2]))
        return [(int(words[0]), int(words[1]), words[2] if has_weight else "1")]
    if section in ("*arcslist", "*edgeslist"):
        return [(int(words[0]), int(other), "1") for other in words[1:]]
    if section == "*matrix":
        return [(row, column, word) for column, word in enumerate(words, 1) if word.strip("0.")]
    raise KeyError(section)
