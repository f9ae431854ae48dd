"""The flags. Each is the library's keyword of the same name."""

import argparse
from typing import Any, NoReturn

from .. import __version__

READING = (
    *("layout", "rows", "labels", "sender", "receiver", "weight", "drop_self_loops", "signs"),
    *("neurons", "unknown", "key", "encoding", "decimal", "header", "undirected", "missing"),
)
METHOD = (
    *("beta", "budget", "gain", "score", "cycle_penalty", "tilt", "refine", "steps"),
    "frequencies",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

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


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torch-dagger",
        description="Make a network stable and transiently amplifying; keep every sign and zero.",
        epilog="example: torch-dagger reweight worm.csv -o out.csv --beta 2 --drop-self-loops",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{reweight,inspect}")
    for name, summary in (
        ("reweight", "apply DAGGER to a network and write the result"),
        ("inspect", "print a network's size, margin, gain and backward fraction"),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            usage=f"torch-dagger {name} IN {'-o OUT ' * (name == 'reweight')}[options]",
        )
        command.add_argument(
            "input",
            metavar="IN",
            help="edge list or matrix: CSV, TSV, text, .xlsx, Parquet, Feather, .npy, .npz, .mtx, "
            ".mat, GraphML, GML or Pajek; also compressed or in a zip",
        )
        if name == "reweight":
            _add_reweighting(command)
        _add_common(command)
        _add_reading(command)
        _add_signs(command)
    return parser


def _add_reweighting(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", required=True, metavar="OUT", help="its name gives its format")
    add(
        "--output-layout",
        choices=("edges", "matrix"),
        help="for a table (default: the input's; edges past 5,000 units)",
    )
    add = (
        command.add_argument_group("strength (give one)")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add(
        "--beta",
        type=float,
        help="how far to spread the magnitudes; 0 only moves them (default: 2)",
    )
    add("--budget", type=float, help="the W2 distance that the tilt may use, before the rescale")
    add("--gain", type=float, help="the peak gain to reach, within 5%%")
    add = command.add_argument_group("method (the defaults are the paper's)").add_argument
    add(
        "--score",
        choices=("forwardness", "chain", "relay"),
        help="how to rank edges (default: forwardness; relay needs --inputs and --outputs)",
    )
    add("--cycle-penalty", type=float, metavar="X", help="weight of the cycle term (default: 0.1)")
    add(
        "--tilt",
        choices=("exponential", "polynomial", "rbf", "hinge"),
        help="shape of the spread (default: exponential)",
    )
    add(
        "--frequencies",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="make excitatory-inhibitory pairs oscillate, in radians per time constant",
    )
    add("--refine", choices=("swap", "peak"), help="improve the result; slow, for small networks")
    add("--steps", type=_whole_number, metavar="N", help="steps of refinement")
    add("--seed", type=_whole_number, default=0, metavar="N", help="for refinement (default: 0)")


def _add_common(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    add(
        "--dynamics",
        choices=("leaky", "continuous", "discrete"),
        help="dx/dt = -x + Wx, dx/dt = Wx, or x <- Wx "
        "(default: leaky; continuous if the whole diagonal is negative)",
    )
    add("--margin", type=float, default=0.03, help="distance from instability (default: 0.03)")
    add(
        "--ordering",
        choices=("eades", "spectral", "pagerank"),
        default="eades",
        help="how to sort the units from sources to sinks (default: eades)",
    )
    add = command.add_argument_group(
        "pathway",
        "UNITS is NAME,NAME,... or COLUMN=VALUE, for a column of --neurons; each may be repeated",
    ).add_argument
    for flag, role in (("--inputs", "a signal enters"), ("--outputs", "it is read")):
        add(flag, action="append", default=[], metavar="UNITS", help=f"where {role}")
    add = command.add_argument_group("summary").add_argument
    add("--json", action="store_true", help="print JSON")
    add("--skip-gain", action="store_true", help="do not measure peak gain, the slow part")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show the stages on stderr; without either flag, only long work shows them",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add("--drop-self-loops", action="store_true", help="leave out edges from a unit to itself")
    add(
        "--where",
        type=_condition,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows, as in type=chemical; may be repeated",
    )
    add(
        "--rows",
        choices=("senders", "receivers"),
        help="what a matrix's rows are (default: senders; torch's weights need receivers)",
    )
    add("--labels", metavar="FILE", help="the names of a matrix's units, such as an index file")
    add("--sender", metavar="COLUMN", help="by its name, or by its place from 1")
    add("--receiver", metavar="COLUMN")
    add("--weight", metavar="COLUMN")
    add(
        "--unweighted", dest="weight", action="store_const", const=False, help="count each row as 1"
    )
    add("--layout", choices=("edges", "matrix"), help="for a table that could be either")
    add(
        "--header",
        choices=("row", "column", "both", "none"),
        help="which of a table's first row and column hold names, where it does not show",
    )
    add("--undirected", action="store_true", help="every edge runs both ways")
    add("--key", metavar="NAME", help="the sheet, array, field or zip member, if there are several")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, point or comma")
    add("--missing", choices=("zero",), help="take a missing weight, such as NaN, as no edge")


def _add_signs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("signs").add_argument
    add("--neurons", metavar="FILE", help="a table of each neuron's transmitter or type")
    add("--signs", metavar="COLUMN", help="the column of transmitters, or 'weights' to use none")
    add(
        "--transmitter-sign",
        type=_transmitter_sign,
        action="append",
        default=[],
        metavar="NAME=SIGN",
        help="as in GLUT=+1 (default: ACH is +1; GABA, GLUT, glycine and histamine are -1)",
    )
    add(
        "--unknown",
        choices=("keep", "negative", "drop"),
        default="keep",
        help="for edges of unknown sign (default: keep their sign in the file)",
    )
