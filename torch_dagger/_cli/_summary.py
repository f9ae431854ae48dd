"""A command's summary as text or as JSON."""

import json
import math
from typing import Any

_SYSTEMS = {"leaky": "dx/dt = -x + W x", "continuous": "dx/dt = W x", "discrete": "x <- W x"}
_COLUMNS = {"before": "as read", "rescaled": "rescaled only", "after": "reweighted"}


def as_json(summary: dict[str, Any]) -> str:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        return None if isinstance(value, float) and not math.isfinite(value) else value

    plain = strict(summary)
    plain["notes"] = plain["notes"] + plain.pop("findings")
    return json.dumps(plain, indent=2)


def as_text(summary: dict[str, Any]) -> str:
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


def _file(file: dict[str, Any]) -> str:
    form = "edge list" if file["layout"] == "edges" else f"matrix, rows are {file['rows']}"
    return f"{file['path']}: {form}"


def _table(summary: dict[str, Any]) -> list[str]:
    states = {title: summary[key] for key, title in _COLUMNS.items() if summary.get(key)}
    gains = {"peak gain": "gain"} | ({"pathway gain": "pathway_gain"} if summary["pathway"] else {})
    rows = {"": list(states), "margin": [_number(state["margin"]) for state in states.values()]}
    for name, key in gains.items():
        rows[name] = ["unstable" if _is_unstable(s) else _number(s[key]) for s in states.values()]
    rows["backward fraction"] = [_number(state["backward_fraction"]) for state in states.values()]
    return [f"{name:<17}" + "".join(f"{c:>15}" for c in cells) for name, cells in rows.items()]


def _is_unstable(state: dict[str, Any]) -> bool:
    return state["margin"] is not None and state["margin"] <= 0


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"
