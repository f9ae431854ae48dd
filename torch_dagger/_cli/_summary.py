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
    size = (
        "{units:,} units, {edges:,} edges ({negative_edges:,} negative, {self_loops:,} self-loops)"
    )
    lines = [
        ("input", source),
        *(("", note) for note in summary["notes"]),
        ("size", size.format(**summary)),
        ("dynamics", f"{summary['dynamics']}: {_SYSTEMS[summary['dynamics']]}"),
    ]
    if pathway := summary["pathway"]:
        lines.append(("pathway", "from {inputs:,} inputs to {outputs:,} outputs".format(**pathway)))
    if output := summary.get("output"):
        tilt = "beta {beta:.4g}, W2 {w2:.4g} (budget {budget:.4g}), scale {scale:.4g}"
        names = f"; labels in {output['labels']}" if output["labels"] else ""
        lines += [("change", tilt.format(**summary)), ("output", _file(output) + names)]
    parts = [[f"{name:<10}{text}" for name, text in lines], _table(summary), summary["findings"]]
    return "\n\n".join("\n".join(part) for part in parts if part)


def describe_fall(summary: Summary) -> list[str]:
    """Against the fair "before"; of the pathway's gain, if there is one."""
    key, name = ("pathway_gain", "pathway gain") if summary["pathway"] else ("gain", "peak gain")
    was, now = (summary["rescaled"] or summary["before"])[key], summary["after"][key]
    if was is None or now is None or not math.isfinite(was) or now > 0.99 * was:
        return []
    baseline = "rescaled only" if summary["rescaled"] else "as read"
    aim = f", or --gain {float(f'{1.5 * was:.2g}'):g} in its place, to search for one" * (was > 1)
    return [
        f"the {name} fell, from {was:.4g} ({baseline}) to {now:.4g}: the input's own placement "
        f"amplifies more. Try a --beta above {summary['beta']:.3g}{aim}"
    ]


def _file(file: Summary) -> str:
    form = "edge list" if file["layout"] == "edges" else f"matrix, rows are {file['rows']}"
    return f"{file['path']}: {form}"


def _table(summary: Summary) -> list[str]:
    states = {title: summary[key] for key, title in _COLUMNS.items() if summary.get(key)}
    rows = {"": list(states)}
    for key in ("margin", "gain", "pathway_gain", "backward_fraction"):
        if key != "pathway_gain" or summary["pathway"]:
            name = "peak gain" if key == "gain" else key.replace("_", " ")
            rows[name] = [_cell(state, key) for state in states.values()]
    return [f"{name:<17}" + "".join(f"{c:>15}" for c in cells) for name, cells in rows.items()]


def _cell(state: Summary, key: str) -> str:
    if key.endswith("gain") and state["margin"] is not None and state["margin"] <= 0:
        return "unstable"
    return "-" if state[key] is None else f"{state[key]:.4g}"
