"""The margins and the gains of a summary. Failing to measure one must not cost the result."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace

from .._algorithm.rescale import DiagonalError, rescale_edges
from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._spectral import spectral_bound
from .._spectral.peak import find_peak
from .._support import warn_caller
from ._background import Report, in_background
from ._pathway import Pathway
from ._summary import Summary

_ROUNDING = 1e-13  # a smaller margin may be none
_WORTH_A_THREAD = 200_000


@dataclass
class Meter:
    dynamics: Dynamics
    pathway: Pathway
    arguments: Namespace
    progress: Report

    def start_on_input(self, edges: Edges) -> Callable[[Report], Summary]:
        """What gives the input's measures. A large network's are found in the meantime."""

        def work(progress: Report) -> Summary:
            before, rescaled = replace(self, progress=progress)._of_input(edges)
            return {"before": before, "rescaled": rescaled}

        return in_background(work) if edges.weights.size >= _WORTH_A_THREAD else work

    def _of_input(self, edges: Edges) -> tuple[Summary, Summary | None]:
        """As read, and scaled to the margin, which is the fair "before" for unstable counts."""
        self.progress("rescaling the input")
        try:
            scaled = rescale_edges(edges, self.dynamics, self.arguments.margin)
        except (ValueError, RuntimeError) as error:
            warn_caller(self.explain(error, edges))
            scaled = None
        if scaled is None or scaled.shortfall:
            return self.measure(edges, "the input"), None
        if math.isclose(scaled.scale, 1, rel_tol=1e-9):
            before = self.measure(edges, "the input", self.arguments.margin)
            return before, before | {"scale": 1.0}
        # With no diagonal the eigenvalues follow the scale, which saves a solve.
        bound = self.dynamics.target(self.arguments.margin) / scaled.scale
        margin = None if edges.diagonal.any() else self.dynamics.boundary - bound
        before = self.measure(edges, "the input", margin)
        rescaled = self.measure(scaled.edges, "the rescaled input", self.arguments.margin)
        return before, rescaled | {"scale": float(scaled.scale)}

    def measure(self, edges: Edges, name: str, margin: float | None = None) -> Summary:
        """``margin`` is given where a rescale has confirmed it already."""
        measures: Summary = {"margin": margin, "gain": None, "pathway_gain": None}
        try:
            if margin is None:
                self.progress(f"measuring the margin of {name}")
                bound = spectral_bound(edges, self.dynamics.discrete)
                measures["margin"] = self.dynamics.boundary - bound
            if measures["margin"] > _ROUNDING and not self.arguments.skip_gain:
                self.progress(f"measuring the gain of {name} (--skip-gain skips this)")
                if self.pathway:
                    measures["pathway_gain"] = find_peak(edges, self.dynamics, **self.pathway).gain
                measures["gain"] = find_peak(edges, self.dynamics).gain
        except (RuntimeError, ValueError, OverflowError) as error:
            warn_caller(f"{name} could not be measured: {error}")
        return measures

    def explain(self, error: Exception, edges: Edges) -> str:
        """Why no scale reaches the margin, in the command's own terms."""
        if not isinstance(error, DiagonalError):
            return f"the input could not be rescaled: {error}"
        loops = edges.diagonal[edges.diagonal != 0]
        if self.dynamics.name == "continuous" and edges.diagonal.max() >= 0:
            return (
                "--dynamics continuous needs a negative diagonal, the units' leak; "
                "for a connectome leave the flag out, and a leak is added"
            )
        if self.dynamics.name == "continuous" or not loops.size:
            return str(error)
        largest = abs(loops).max() if self.dynamics.discrete else loops.max()
        return (
            f"self-loops rule out the margin ({loops.size:,} of them, up to {largest:g}), "
            "as DAGGER never changes them; pass --drop-self-loops"
        )
