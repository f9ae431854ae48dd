"""The margins and the gains of a summary. Failing to measure one must not cost the result."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._algorithm.rescale import DiagonalError, rescale_edges
from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges
from .._spectral import spectral_bound
from .._spectral.contraction import contraction_margin
from .._spectral.peak import Peak, find_peak
from .._spectral.shares import EdgeShares, find_shares
from .._support import warn_caller
from ._background import Report, Result, in_background
from ._pathway import Pathway
from ._summary import Summary

_ROUNDING = 1e-13  # a smaller margin may be none
_WORTH_A_THREAD = 200_000
_MARGINS = ("margin", "contraction_margin")


@dataclass
class Measured:
    edges: Edges
    figures: Summary
    peak: Peak | None = None  # the pathway's, if there is one


States = dict[str, Measured | None]  # "before", "rescaled" and "after"


@dataclass
class Meter:
    dynamics: Dynamics
    pathway: Pathway
    arguments: Namespace
    progress: Report

    def start_on_input(self, edges: Edges) -> Callable[[Report], States]:
        """What gives the input's measures. A large network's are found in the meantime."""

        def work(progress: Report) -> States:
            before, rescaled = replace(self, progress=progress)._of_input(edges)
            return {"before": before, "rescaled": rescaled}

        return _started(work, edges)

    def _of_input(self, edges: Edges) -> tuple[Measured, Measured | None]:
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
            return before, replace(before, figures=before.figures | {"scale": 1.0})
        rescaled = self.measure(scaled.edges, "the rescaled input", self.arguments.margin)
        rescaled.figures["scale"] = float(scaled.scale)
        if edges.diagonal.any():
            return self.measure(edges, "the input"), rescaled
        # With no diagonal the eigenvalues follow the scale, which saves two solves.
        boundary, known = self.dynamics.boundary, map(rescaled.figures.get, _MARGINS)
        margins = (m if m is None else boundary - (boundary - m) / scaled.scale for m in known)
        return self.measure(edges, "the input", *margins), rescaled

    def measure(
        self, edges: Edges, name: str, margin: float | None = None, contraction: float | None = None
    ) -> Measured:
        """The margins are given where they are known already."""
        figures: Summary = dict(zip(_MARGINS, (margin, contraction), strict=True))
        figures |= {"gain": None, "pathway_gain": None}
        peak, contract = None, None
        if contraction is None:
            contract = _started(partial(self._contraction_margin, edges, name), edges)
        with _warning_of_failure(f"{name} could not be measured"):
            if margin is None:
                self.progress(f"measuring the margin of {name}")
                bound = spectral_bound(edges, self.dynamics.discrete)
                figures["margin"] = self.dynamics.boundary - bound
            if figures["margin"] > _ROUNDING and not self.arguments.skip_gain:
                self.progress(f"measuring the gain of {name} (--skip-gain skips this)")
                peak = find_peak(edges, self.dynamics, **self.pathway)
                if self.pathway:
                    figures["pathway_gain"] = peak.gain
                figures["gain"] = (find_peak(edges, self.dynamics) if self.pathway else peak).gain
        if contract:
            with _warning_of_failure(f"the contraction margin of {name} could not be measured"):
                figures["contraction_margin"] = contract(self.progress)
        return Measured(edges, figures, peak)

    def _contraction_margin(self, edges: Edges, name: str, progress: Report) -> float:
        progress(f"measuring the contraction margin of {name}")
        return contraction_margin(edges.to_sparse(), dynamics=self.dynamics.name)

    def shares(self, state: Measured) -> EdgeShares | None:
        with _warning_of_failure("the shares of the gain could not be measured"):
            if state.peak:
                self.progress("finding what carries the gain")
                return find_shares(state.edges, self.dynamics, state.peak, **self.pathway)
        return None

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
        by_magnitude = self.dynamics.discrete or getattr(self.arguments, "contracting", False)
        largest = abs(loops).max() if by_magnitude else loops.max()
        return (
            f"self-loops rule out the margin ({loops.size:,} of them, up to {largest:g}), "
            "as DAGGER never changes them; pass --drop-self-loops"
        )


def _started(work: Callable[[Report], Result], edges: Edges) -> Callable[[Report], Result]:
    return in_background(work) if edges.weights.size >= _WORTH_A_THREAD else work


@contextmanager
def _warning_of_failure(what: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError, OverflowError) as error:
        warn_caller(f"{what}: {error}")


def rank_correlation(old: Edges, new: Edges) -> float | None:
    """Spearman's, of the magnitudes off the diagonal. None if those of either are all equal."""
    ranks = []
    for edges in (old, new):  # scipy.stats would take longer to import than this takes to run
        _, places, counts = np.unique(edges.magnitudes, return_inverse=True, return_counts=True)
        if len(counts) < 2:
            return None
        ranks.append((np.cumsum(counts) - counts / 2)[places])
    return float(np.corrcoef(np.array(ranks)).flat[1])
