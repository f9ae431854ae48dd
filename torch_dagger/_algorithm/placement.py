"""The search space of the refinements: fixed magnitudes, to be dealt onto fixed edges."""

from dataclasses import dataclass

import numpy as np

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._spectral.peak import find_peak
from .match import sort_match
from .rescale import Rescaled, rescale_edges


@dataclass(frozen=True)
class Placement:
    edges: Edges
    magnitudes: np.ndarray  # sorted
    dynamics: Dynamics
    margin: float
    inputs: np.ndarray | None = None
    outputs: np.ndarray | None = None

    def matched(self, ranking: np.ndarray, scale: float = 1.0) -> Edges:
        return self.edges.with_magnitudes(scale * sort_match(ranking, self.magnitudes))

    def rescaled(self, ranking: np.ndarray) -> Rescaled:
        return rescale_edges(self.matched(ranking), self.dynamics, self.margin)

    def gain(self, ranking: np.ndarray) -> float:
        return self.gain_of(self.rescaled(ranking).edges)

    def gain_of(self, edges: Edges) -> float:
        return find_peak(edges, self.dynamics, self.inputs, self.outputs).gain
