"""GraphML, GML, Pajek and NetworkX's own edge lists, as NetworkX graphs."""

import io
import re
import warnings
from typing import Any

from .._support import require
from ._cells import LineError, cell_text, read_text, trim, whole_ids
from ._headings import is_count
from ._network import check_bytes, check_size
from ._source import Source
from ._units import sort_labels

MAX_GRAPH_BYTES = 2**28  # NetworkX needs some twenty times the text's size
NAMING_NOTE = "torch_dagger note"


def load_graph(source: Source, encoding: str | None) -> Any:
    nx = require("networkx", "files")
    source.refuse_key()
    encoding = source.encoding(encoding)
    content: Any = source.file.read(MAX_GRAPH_BYTES + 1)
    check_bytes(len(content), "the graph's text", MAX_GRAPH_BYTES)
    if source.format != ".graphml" or encoding.startswith(("utf-16", "utf-32")):  # or XML states it
        content = io.TextIOWrapper(io.BytesIO(content), encoding, "surrogateescape").read()
    if isinstance(content, str) and not content.isascii():
        for number, line in enumerate(content.split("\n"), 1):
            read_text(line, number)
    parse: dict[str, Any] = {
        ".graphml": _graphml,
        ".gml": _gml,
        ".net": _pajek,
        ".edgelist": _edgelist,
    }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="networkx")  # about ports and untyped keys
            return parse[source.format](nx, content)
    except (
        nx.NetworkXError,
        SyntaxError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise ValueError(
            f"NetworkX cannot read this {source.format} file ({str(error)[:200]!r}); "
            "export its edges as CSV"
        ) from error


def _graphml(nx: Any, content: str | bytes) -> Any:
    if isinstance(content, str):
        content = re.sub(r"^\s*<\?xml.*?\?>", "", content).encode()
    if b"<!ENTITY" in content:
        raise ValueError("the file declares XML entities, which can unpack without limit")
    graphs = list(nx.GraphMLReader(force_multigraph=True)(path=io.BytesIO(content)))
    if len(graphs) > 1:
        raise ValueError(f"the file holds {len(graphs)} graphs; save one to a file")
    graph = graphs[0] if graphs else nx.read_graphml(io.BytesIO(content), force_multigraph=True)
    # igraph, yEd and Gephi number the nodes, and keep their names in an attribute.
    numbered = all(re.fullmatch(r"n?\d{1,7}", node) for node in graph)
    counted = numbered and is_count(sort_labels([node.lstrip("n") for node in graph]))
    return _named(nx, graph, ("name", "label", "Label")) if counted else graph


def _gml(nx: Any, text: str) -> Any:
    # Without this word, NetworkX refuses a pair that has two edges.
    if not re.search(r"\bmultigraph\s+\d", text):
        text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return _named(nx, nx.parse_gml(text, label=None), ("label", "name"))


def _named(nx: Any, graph: Any, keys: tuple[str, ...]) -> Any:
    """The graph with the first of these attributes that names each node once."""
    for key in keys:
        names = {node: trim(cell_text(data.get(key))) for node, data in graph.nodes(data=True)}
        if all(names.values()) and len(set(names.values())) == len(names):
            return nx.relabel_nodes(graph, names)
        if any(names.values()):
            graph.graph[NAMING_NOTE] = (
                f"the nodes keep their ids, as {key!r} is missing or repeated"
            )
    return graph


def _edgelist(nx: Any, text: str) -> Any:
    """What ``write_edgelist`` gives: two names, and a dictionary of attributes."""
    lines = [re.sub(r"np\.\w+\(([^()]*)\)", r"\1", line) for line in text.split("\n")]
    lines = [line.strip() for line in lines if line.strip() and line[0] != "#"]
    mark = lines[0].partition("{")[0][-1]
    graph = nx.parse_edgelist(lines, None, mark, nx.MultiDiGraph)
    if graph.number_of_edges() != len(lines):
        raise ValueError("a line has fewer than two names")
    return nx.relabel_nodes(graph, dict(zip(graph, whole_ids(list(graph)), strict=True)))


def _pajek(nx: Any, text: str) -> Any:
    """NetworkX's parser needs a line for each vertex, and misreads a second section of edges."""
    graph, section, row = nx.MultiDiGraph(), "", 0
    for number, line in enumerate(text.split("\n"), 1):
        words = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if line.lstrip().startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*vertices":
                    if graph:
                        break  # a project file goes on to partitions and vectors
                    check_size(int(words[1]), 0)
                    graph.add_nodes_from(range(1, int(words[1]) + 1))
            elif section == "*vertices":
                graph.nodes[int(words[0])]["label"] = "".join(words[1:2])
            else:
                row += 1
                for *ends, weight in _pajek_edges(section, words, row):
                    if not all(end in graph for end in ends):
                        raise KeyError(ends)
                    graph.add_edge(*ends, weight=weight, directed=not section.startswith("*edges"))
        except (LookupError, ValueError) as error:
            if "past the limit" in str(error):
                raise
            raise LineError(number, f"{line.strip()[:40]!r} does not fit in {section}") from error
    return _named(nx, graph, ("label",))


def _pajek_edges(section: str, words: list[str], row: int) -> list[tuple[int, int, str]]:
    if section in ("*arcs", "*edges"):
        has_weight = (
            len(words) > 2 and not words[2].isalpha()
        )  # or else an option, such as a colour
        return [(int(words[0]), int(words[1]), words[2] if has_weight else "1")]
    if section in ("*arcslist", "*edgeslist"):
        return [(int(words[0]), int(other), "1") for other in words[1:]]
    if section == "*matrix":
        return [(row, column, word) for column, word in enumerate(words, 1) if float(word)]
    raise KeyError(section)
