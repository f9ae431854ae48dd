"""``torch-dagger-tasks detect``: how well each network detects a faint pulse, and at what cost."""

import argparse
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from torch_dagger._cli import add_network_flags, as_flags, read_from_flags
from torch_dagger._matrix import checked_units, to_dense
from torch_dagger._support import non_negative, positive, whole_number

from .._paper.output import save
from .._store import write_json
from .channel import READOUT_NOISE, Noise, checked_time
from .comparison import NETWORKS, Results, Task, curves, measure, table
from .networks import RIVALS, paper_substrate

_NUMBERS_VERSION = 1
_SHARED_STEP = 8
# Above these sizes each takes many minutes, and runs only if it is asked for.
_SLOW_ABOVE = {"greedy-soc": 150, "nnrnn": 400}


def main(argv: list[str]) -> int:
    args = _parser().parse_args(argv)
    try:
        _run(args)
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        message = as_flags(str(error), [args.input]).replace(
            "pass time=", "pass a number as --time"
        )
        if message.startswith("the diagonal") and args.dynamics != "continuous":
            message = message.partition(";")[0] + "; pass --drop-self-loops"
        raise ValueError(message) from None
    return 0


def _run(args: argparse.Namespace) -> None:
    seeds = range(whole_number("--seeds", args.seeds))
    for beta in args.beta:
        non_negative("--beta", beta)
    if args.input:
        network, pathway = read_from_flags(args)
        substrates = [to_dense(network.matrix)] * len(seeds)
    elif flags := _given_network_flags(args):
        raise ValueError(f"{flags[0]} is about the units of a FILE; give one")
    else:
        substrates, pathway = [paper_substrate(args.dynamics, seed) for seed in seeds], {}
    noises = {
        "readout noise": Noise(readout=positive("--readout-noise", args.readout_noise)),
        "inner noise": Noise(inner=positive("--inner-noise", args.inner_noise), readout=0),
    }
    amplitude = positive("--amplitude", args.amplitude)
    task = Task(args.dynamics, _time(args), amplitude, noises, **pathway)
    _check_pulse_arrives(task, substrates[0])
    names = _networks(args, task, len(substrates[0]))

    results: Results = {}
    for seed, substrate in enumerate(substrates):
        for label, figures in measure(task, substrate, names, sorted(set(args.beta)), seed):
            print(f"seed {seed}: {label}", file=sys.stderr, flush=True)
            for name, value in figures.items():
                results.setdefault(label, {}).setdefault(name, []).append(value)
    text, stem = table(task, results), args.output / "detection"
    print(text)  # First, so that a folder which cannot be written loses nothing.
    args.output.mkdir(parents=True, exist_ok=True)
    numbers = {"version": _NUMBERS_VERSION, "task": asdict(task), "networks": results}
    write_json(args.output / "detection.json", numbers)
    print(save(text, stem), save(curves(task, results), stem), sep="\n")


def _given_network_flags(args: argparse.Namespace) -> list[str]:
    add_network_flags(parser := argparse.ArgumentParser())
    defaults = vars(parser.parse_args([]))
    return [f"--{key.replace('_', '-')}" for key in defaults if getattr(args, key) != defaults[key]]


def _time(args: argparse.Namespace) -> float | None:
    if args.time is None:
        return _SHARED_STEP if args.dynamics == "discrete" else None
    if args.time == "peak":
        return None
    try:
        time = float(args.time)
    except ValueError:
        raise ValueError(f"--time must be a number, or peak; got {args.time!r}") from None
    return checked_time(positive("--time", time), args.dynamics)


def _check_pulse_arrives(task: Task, substrate: np.ndarray) -> None:
    """At a step that no path fits, every network on this wiring would be at chance."""
    if task.dynamics != "discrete" or task.time is None:
        return
    pattern, reached = substrate != 0, np.zeros(len(substrate), bool)
    reached[checked_units("inputs", task.inputs, len(substrate))] = True
    for _ in range(round(task.time)):
        reached = pattern[:, reached].any(axis=1)
    if not reached[checked_units("outputs", task.outputs, len(substrate))].any():
        raise ValueError(
            f"no path leads from the inputs to the outputs in {task.time} steps exactly; give "
            "another --time, or --time peak"
        )


def _networks(args: argparse.Namespace, task: Task, units: int) -> list[str]:
    """Those that were asked for, or else all that suit the task. Says what is left out."""
    reasons = {}
    if task.dynamics != "discrete" or task.time is None:
        reasons = dict.fromkeys(RIVALS, "needs --dynamics discrete and a step as --time")
    elif task.time >= units:
        reasons["chain"] = f"has lost its pulse by then, with {units} units; give an earlier --time"
    if args.networks:
        if refused := [name for name in args.networks if name in reasons]:
            raise ValueError(f"{refused[0]} {reasons[refused[0]]}")
        return list(args.networks)
    for name in (name for name, most in _SLOW_ABOVE.items() if units > most):
        reasons.setdefault(name, f"is slow on {units:,} units; ask for it with --networks")
    if args.input and task.time is None:
        reasons["given"] = "has a peak only if it is stable; ask for it with --networks"
    for name, reason in reasons.items():
        print(f"left out: {name}, which {reason}", file=sys.stderr)
    return [name for name in NETWORKS if name not in reasons and (args.input or name != "given")]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-dagger-tasks detect",
        description="Compare how well networks detect a faint pulse, and at what cost.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("input", nargs="?", metavar="FILE", help="a network; by default the paper's substrate")
    add("--output", type=Path, default=Path("detection-results"), help="the folder to write")
    add(
        "--dynamics",
        choices=["discrete", "leaky", "continuous"],
        default="discrete",
        help="x <- Wx (the default), dx/dt = -x + Wx, or dx/dt = Wx",
    )
    add(
        "--time",
        metavar="T|peak",
        help=f"when each network is read (default: step {_SHARED_STEP}, or in continuous time "
        "its own peak)",
    )
    add("--networks", nargs="+", choices=NETWORKS, help="which to compare (default: all that suit)")
    add("--beta", type=float, nargs="+", default=[2.0, 6.0], help="for DAGGER (default: 2 6)")
    add("--amplitude", type=float, default=0.01, help="of the table's pulse (default: 0.01)")
    add(
        "--readout-noise",
        type=float,
        default=READOUT_NOISE,
        help=f"added to each unit as it is read (default: {READOUT_NOISE})",
    )
    add("--inner-noise", type=float, default=0.01, help="added at each step (default: 0.01)")
    add("--seeds", type=int, default=1, help="how many to take the median of (default: 1)")
    add_network_flags(parser)
    return parser
