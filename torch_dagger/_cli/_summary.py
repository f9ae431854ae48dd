"""A command's summary as text or as JSON."""

import json
import math
from typing import Any

Summary = dict[str, Any]

_SYSTEMS = {"leaky": "dx/dt = -x + W x", "continuous": "dx/dt = W x", "discrete": "x <- W x"}
_COLUMNS = {"before": "as read", "rescaled": "rescaled only", "after": "reweighted"}


def as_json(summary: Summary) -> str:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        return None if isinstance(value, float) and not math.isfinite(value) else value

    plain = strict(summary)
    plain["notes"] = plain["notes"] + plain.pop("findings")
    return json.dumps(plain, indent=2)


def as_text(summary: Summary) -> str:
    source = _file(summary["input"])
    if rows := summary["input"]["rows"]:
        source += f" (switch with --rows {'receivers' if rows == 'senders' else 'senders'})"
    units, edges = _counted(summary["units"], "unit"), _counted(summary["edges"], "edge")
    loops = _counted(summary["self_loops"], "self-loop")
    lines = [
        ("input", source),
        *(("", note) for note in summary["notes"]),
        ("size", f"{units}, {edges} ({summary['negative_edges']:,} negative, {loops})"),
        ("dynamics", f"{summary['dynamics']}: {_SYSTEMS[summary['dynamics']]}"),
    ]
    if pathway := summary["pathway"]:
        ends = (_counted(pathway[f"{end}s"], end) for end in ("input", "output"))
        lines.append(("pathway", "from {} to {}".format(*ends)))
    if output := summary.get("output"):
        tilt = "beta {beta:.4g}, W2 {w2:.4g} (budget {budget:.4g}), scale {scale:.4g}"
        names = f"; labels in {output['labels']}" if output["labels"] else ""
        lines.append(("change", tilt.format(**summary) + ", contracting" * summary["contracting"]))
        if (correlation := summary["rank_correlation"]) is not None:
            lines.append(("", f"rank correlation of old and new magnitudes {correlation:.2f}"))
        lines.append(("output", _file(output) + names))
    lines += [("table", f"{path}: {kind}") for kind, path in summary["tables"].items()]
    heads = [f"{name:<10}{text}" for name, text in lines]
    parts = [heads, _table(summary), _largest_shares(summary), summary["findings"]]
    return "\n\n".join("\n".join(part) for part in parts if part)


def describe_fall(summary: Summary) -> list[str]:
    """Against the fair "before"; of the pathway's gain, if there is one."""
    key, name = ("pathway_gain", "pathway gain") if summary["pathway"] else ("gain", "peak gain")
    fair = summary["rescaled"] or summary["before"]
    was, now = fair[key], summary["after"][key]
    if was is None or now is None or not math.isfinite(was) or now > 0.99 * was:
        return []
    baseline = "rescaled only" if summary["rescaled"] else "as read"
    aim = f", or --gain {float(f'{1.5 * was:.2g}'):g} in its place, to search for one" * (was > 1)
    cause = "the input's own placement amplifies more"
    if summary["contracting"] and (fair["contraction_margin"] or 0) <= 0:
        cause = "only the result has the guarantee of --contracting, which costs gain"
    return [
        f"the {name} fell, from {was:.4g} ({baseline}) to {now:.4g}: {cause}. "
        f"Try a --beta above {summary['beta']:.3g}{aim}"
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _file(file: Summary) -> str:
    form = "edge list" if file["layout"] == "edges" else f"matrix, rows are {file['rows']}"
    return f"{file['path']}: {form}"


def _table(summary: Summary) -> list[str]:
    states = {title: summary[key] for key, title in _COLUMNS.items() if summary.get(key)}
    rows = {"": list(states)}
    for key in ("margin", "contraction_margin", "gain", "pathway_gain", "backward_fraction"):
        if key != "pathway_gain" or summary["pathway"]:
            name = "peak gain" if key == "gain" else key.replace("_", " ")
            rows[name] = [_cell(state, key) for state in states.values()]
    return [f"{name:<18}" + "".join(f"{c:>15}" for c in cells) for name, cells in rows.items()]


def _largest_shares(summary: Summary) -> list[str]:
    if not (shares := summary["shares"]) or not shares["units"]:
        return []
    gain = "pathway gain" if summary["pathway"] else "peak gain"
    units = ("{unit} ({share:.2g})".format(**unit) for unit in shares["units"])
    edges = ("{pre} -> {post} ({share:.2g})".format(**edge) for edge in shares["edges"])
    return [
        f"largest shares of the {gain} ({_COLUMNS[shares['of']]})",
        f"{'units':<10}{', '.join(units)}",
        f"{'edges':<10}{', '.join(edges)}",
    ]


def _cell(state: Summary, key: str) -> str:
    if key.endswith("gain") and state["margin"] is not None and state["margin"] <= 0:
        return "unstable"
    return "-" if state[key] is None else f"{state[key]:.4g}"
