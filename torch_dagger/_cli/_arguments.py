"""The flags, as their usage shows them. Each is the library's keyword of the same name."""

import argparse
from typing import Any, NoReturn

from .. import __version__

_COMMANDS = {
    "reweight": "apply DAGGER to a network and write the result",
    "inspect": "print a network's size, its margins, its gain and the units that carry it",
}
_INPUT = (
    "edge list or matrix: CSV, TSV, text, .xlsx, Parquet, Feather, .npy, .npz, .mtx, .mat, "
    "GraphML, GML or Pajek; also compressed or in a zip"
)
_OUTPUT = {
    "--output-layout edges|matrix": "for a table (default: the input's; edges past 5,000 units)",
    "--output-rows senders|receivers": "what the rows of a written matrix are; torch's weights "
    "have receivers (default: as in the input, and senders after an edge list)",
}
STRENGTH = {
    "--beta X": "how far to spread the magnitudes; 0 only moves them (default: 2)",
    "--budget X": "the W2 distance that the tilt may use, before the rescale",
    "--gain X": "the peak gain to reach, within 5%%",
}
METHOD = {
    "--score forwardness|chain|relay": "how to rank edges (default: forwardness; relay needs "
    "--inputs and --outputs)",
    "--cycle-penalty X": "weight of the cycle term (default: 0.1)",
    "--tilt exponential|polynomial|rbf|hinge": "shape of the spread (default: exponential)",
    "--frequencies LOW HIGH": "make excitatory-inhibitory pairs oscillate, in radians per time "
    "constant",
    "--contracting": "shrink the backward edges until no rectifier, input or lesion can make the "
    "network run away; --margin then applies to the magnitudes",
    "--refine swap|peak": "improve the result; slow, for small networks",
    "--steps N": "steps of refinement",
    "--seed N": "for refinement (default: 0)",
}
MODEL = {
    "--dynamics leaky|continuous|discrete": "dx/dt = -x + Wx, dx/dt = Wx, or x <- Wx "
    "(default: leaky; continuous if the whole diagonal is negative)",
    "--margin X": "distance from instability (default: 0.03)",
    "--ordering eades|spectral|pagerank": "how to sort the units from sources to sinks "
    "(default: eades)",
}
PATHWAY = {
    "--inputs UNITS": "where a signal enters: NAME,NAME,... or COLUMN=VALUE, for a column of "
    "--neurons; may be repeated",
    "--outputs UNITS": "where it is read, in the same form",
}
_SUMMARY = {
    "--json": "print JSON",
    "--edge-table FILE": "write each edge's weights and its share of the gain, as CSV, TSV, .xlsx, "
    "Parquet or Feather",
    "--unit-table FILE": "likewise for each unit",
    "--skip-gain": "do not measure the peak gain and its shares, the slow part",
    "--progress": "show the stages on stderr; without either flag, only long work shows them",
}
READING = {
    "--drop-self-loops": "leave out edges from a unit to itself",
    "--drop-units UNITS": "leave out these units and their edges; in the form of --inputs",
    "--where COLUMN=VALUE": "keep only these rows, as in type=chemical; may be repeated",
    "--rows senders|receivers": "what a matrix's rows are (default: as its titles say, or else "
    "senders; torch's weights need receivers)",
    "--labels FILE": "the names of a matrix's units, such as an index file",
    "--sender COLUMN": "by its name, or by its place from 1",
    "--receiver COLUMN": "likewise",
    "--weight COLUMN": "likewise",
    "--unweighted": "count each row as 1",
    "--layout edges|matrix": "for a table that could be either",
    "--header row|column|both|none": "which of a table's first row and column hold names, where "
    "it does not show",
    "--undirected": "every edge runs both ways",
    "--key NAME": "the sheet, array, field or zip member, if there are several",
    "--encoding NAME": "the code page of text that is not Unicode",
    "--decimal .|,": "the decimal mark, point or comma",
    "--missing zero": "take a missing weight, such as NaN, as no edge",
}
SIGNS = {
    "--neurons FILE": "a table of each neuron's transmitter or type",
    "--signs COLUMN": "the column of transmitters, or 'weights' to use none",
    "--transmitter-sign NAME=SIGN": "as in GLUT=+1 (default: ACH is +1; GABA, GLUT, glycine and "
    "histamine are -1)",
    "--unknown keep|negative|drop": "for edges of unknown sign (default: keep their sign in the "
    "file)",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"torch-dagger: error: {message} (see {self.prog} --help)\n")


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more, got {text!r}")
    return int(text)


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (equals and column.strip()):
        raise argparse.ArgumentTypeError(f"expected COLUMN=VALUE, got {text!r}")
    return column.strip(), value


def _transmitter_sign(text: str) -> tuple[str, int]:
    name, _, sign = text.rpartition("=")
    if not name or sign not in ("+", "-", "+1", "-1", "1"):
        raise argparse.ArgumentTypeError(f"expected NAME=+1 or NAME=-1, got {text!r}")
    return name, -1 if sign[0] == "-" else 1


# How a flag is parsed, by its name or by its value. Other capitals are text, and words are choices.
_KINDS: dict[str, dict[str, Any]] = {
    "--unweighted": {"dest": "weight", "action": "store_const", "const": False},
    "--progress": {"action": argparse.BooleanOptionalAction},
    "": {"action": "store_true"},
    "X": {"type": float},
    "N": {"type": _whole_number},
    "LOW HIGH": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")},
    "UNITS": {"action": "append", "default": []},
    "COLUMN=VALUE": {"type": _condition, "action": "append", "default": []},
    "NAME=SIGN": {"type": _transmitter_sign, "action": "append", "default": []},
}


def keywords(flags: dict[str, str]) -> list[str]:
    return [usage.split()[0][2:].replace("-", "_") for usage in flags if usage != "--unweighted"]


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torch-dagger",
        description="Make a network stable and transiently amplifying; keep every sign and zero.",
        epilog="example: torch-dagger reweight worm.csv -o out.csv --beta 2 --drop-self-loops",
        allow_abbrev=False,  # an abbreviation that works today would break when a flag is added
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{reweight,inspect}")
    for name, about in _COMMANDS.items():
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        command.usage = f"%(prog)s IN {'-o OUT ' * (name == 'reweight')}[options]"
        add, group = command.add_argument, command.add_argument_group
        add("input", metavar="IN", help=_INPUT)
        if name == "reweight":
            add("-o", "--output", required=True, metavar="OUT", help="its name gives its format")
            _add(command, _OUTPUT)
            _add(group("strength (give one)").add_mutually_exclusive_group(), STRENGTH)
            _add(group("method (the defaults are the paper's)"), METHOD)
        _add(group("model"), MODEL)
        _add(group("summary"), _SUMMARY)
        add_network_flags(command)
        command.set_defaults(seed=0, margin=0.03, ordering="eades")
    return parser


def add_network_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that ``read_from_flags`` reads, apart from the file's name in ``input``."""
    _add(parser.add_argument_group("pathway"), PATHWAY)
    _add(parser.add_argument_group("reading"), READING | SIGNS)
    parser.set_defaults(unknown="keep")


def _add(group: Any, flags: dict[str, str]) -> None:
    for usage, about in flags.items():
        flag, _, value = usage.partition(" ")
        kind = _KINDS.get(flag) or _KINDS.get(value, {})
        if value:
            kind = {
                "metavar": value,
                "choices": None if value.isupper() else value.split("|"),
            } | kind
        group.add_argument(flag, help=about, **kind)
