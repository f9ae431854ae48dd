"""From the flags to a network, and to the units at the ends of its pathway."""

from argparse import Namespace

from ..io import Network, read_network
from ._arguments import READING, SIGNS, keywords
from ._pathway import Pathway, pick_pathway


def read_from_flags(arguments: Namespace) -> tuple[Network, Pathway]:
    options = {name: getattr(arguments, name) for name in keywords(READING | SIGNS)}
    options |= {"where": {}, "transmitter_signs": dict(options.pop("transmitter_sign"))}
    for column, value in arguments.where:
        options["where"].setdefault(column, []).append(value)
    network = read_network(arguments.input, **options)
    return network, pick_pathway(arguments, network)
