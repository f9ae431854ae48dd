"""What the caller says about a file. None leaves the choice to the reader."""

from collections.abc import Mapping
from dataclasses import dataclass

CHOICES = {
    "layout": ("edges", "matrix"),
    "header": ("row", "column", "both", "none"),
    "rows": ("senders", "receivers"),
    "unknown": ("keep", "negative", "drop"),
    "decimal": (".", ","),
    "missing": ("zero",),
}


@dataclass
class Options:
    layout: str | None
    header: str | None
    sender: str | None
    receiver: str | None
    weight: str | bool | None
    signs: str | bool | None  # False if they come from no column of the edges
    where: Mapping[str, object] | None
    encoding: str | None
    decimal: str | None
    missing: str | None

    def __post_init__(self) -> None:
        for option in ("sender", "receiver", "weight"):
            if not isinstance((name := getattr(self, option)) or "", str):
                raise TypeError(f'{option} is a column\'s name, such as "pre" or "1"; got {name!r}')
        if not isinstance(self.where, Mapping | None):
            raise TypeError(
                f'where is a mapping, such as {{"type": "chemical"}}; got {self.where!r}'
            )

    def refuse_for_matrix(self) -> None:
        columns = ("sender", "receiver", "weight", "where", "signs")
        given = [f"{option}=..." for option in columns if getattr(self, option)]
        given += ['layout="edges"'] * (self.layout == "edges")
        given += ["weight=False"] * (self.weight is False)
        if given:
            also = ", or for a column of neurons=..." * (given == ["signs=..."])
            raise ValueError(f"this is a matrix, and {given[0]} is for edge lists{also}")


def check_choices(**given: str | None) -> None:
    for option, value in given.items():
        if value is not None and value not in CHOICES[option]:
            raise ValueError(f"{option} must be one of {', '.join(CHOICES[option])}; got {value!r}")
