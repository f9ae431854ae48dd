"""Shrink the backward edges until the network contracts. Not in the paper.

A network contracts if the leading eigenvalue of its magnitudes is inside the boundary. Forward
edges close no loop, so they keep their size. With x and y the right and left eigenvectors, the
backward edge from j to i adds y[i]·x[j] to that eigenvalue for each unit of its weight. Those that
add more than a threshold are shrunk in proportion, by the factor min(1, 1 / (y[i]·x[j])), where the
lengths of x and y set the threshold. Of all factors up to 1 that meet the margin, these have the
largest mean logarithm, weighted by the edges' magnitudes.

Split the magnitudes into the diagonal D, forward edges F and shrunk backward edges B. At the wanted
eigenvalue r, x = (r − D − F)⁻¹·B·x, which is one triangular solve, and likewise for y. The two are
repeated in turn, as in Sinkhorn's algorithm. They grow while the eigenvalue is above r, and that
shrinks B, so each strong component finds its own threshold.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._matrix.dynamics import Dynamics
from .._matrix.edges import Edges, with_int32_indices
from .._matrix.precision import Precision, PrecisionError
from .._spectral.contraction import own_magnitudes, prove_contraction
from .order import positions
from .rescale import DiagonalError, Rescaled

_SETTLED = 1e-9  # the relative change in B·x at which the rounds end
# Large networks get fewer rounds. The margin is met after any number of them.
_LEAST_ROUNDS, _MOST_ROUNDS, _EDGE_VISITS = 20, 400, 2e7
_LEAST_DRIVE = 1e-200  # far from the loops that are at fault, x and y would underflow
_MOST_GROWTH = 1.01  # of an edge, where the rounds have not settled


def check_contracting_diagonal(diagonal: np.ndarray, dynamics: Dynamics, margin: float) -> None:
    """Refuse a negative self-loop that is too strong. Other faults are ``check_diagonal``'s."""
    if (largest := own_magnitudes(diagonal, dynamics).max()) >= dynamics.target(margin):
        raise DiagonalError(
            f"the diagonal rules out contracting=True at margin={margin:g}: it is never changed, "
            f"and has a magnitude of {largest:g}, which counts whatever its sign and must be below "
            f"{dynamics.target(margin):g}; drop the self-loops or shrink them, or, if the diagonal "
            "is the leak, pass dynamics='continuous'"
        )


def contracted(
    rescaled: Rescaled, order: np.ndarray, dynamics: Dynamics, margin: float, precision: Precision
) -> Rescaled:
    edges = contract_edges(rescaled.edges, order, dynamics, margin, precision)
    # Whatever was shrunk is at the margin, even if no scale could bring the signed matrix there.
    unchanged = np.array_equal(edges.weights, rescaled.edges.weights)
    return rescaled if unchanged else Rescaled(edges, rescaled.scale)


def contract_edges(
    edges: Edges, order: np.ndarray, dynamics: Dynamics, margin: float, precision: Precision
) -> Edges:
    """``edges``, whose weights ``precision`` holds, shrunk to a contraction margin of ``margin``.

    A strong component that has that margin already is left as it is.
    """
    check_contracting_diagonal(edges.diagonal, dynamics, margin)
    allowed = dynamics.target(margin) + precision.tolerances(margin)[1]
    proof, position = prove_contraction(edges, dynamics, hopeless=allowed), positions(order)
    receivers, senders = position[edges.receivers], position[edges.senders]
    component = proof.component[edges.receivers]
    at_fault = (component == proof.component[edges.senders]) & ~(proof.bounds <= allowed)[component]
    forward, backward = at_fault & (senders < receivers), at_fault & (senders > receivers)
    if not backward.any():
        return edges
    gaps = dynamics.target(margin) - own_magnitudes(edges.diagonal, dynamics)[order]
    index = receivers[forward], senders[forward]
    ahead = sparse.csr_array((edges.magnitudes[forward], index), shape=(edges.n, edges.n))
    behind = replace(
        edges,
        receivers=receivers[backward],
        senders=senders[backward],
        weights=edges.magnitudes[backward],
    )
    factors = _shrinking_factors(sparse.diags_array(gaps) - ahead, behind)
    weights = edges.weights.copy()
    weights[backward] = precision.round_down(factors * weights[backward])
    if lost := weights.size - np.count_nonzero(weights):
        raise PrecisionError(
            f"to contract, {lost} of {weights.size} edges would have to be smaller than "
            f"{precision.name} can hold; use a wider type, a sparser pattern or a lower beta"
        )
    return edges.with_weights(weights)


def _shrinking_factors(triangle: sparse.sparray, behind: Edges) -> np.ndarray:
    """A factor for each edge of ``behind``, which is B. ``triangle`` is r − D − F."""
    n, magnitudes = behind.n, behind.weights
    receivers, senders = behind.receivers.astype(np.intp), behind.senders.astype(np.intp)
    # The transpose is upper triangular, so it is its own factorisation.
    solver = splu(
        with_int32_indices(triangle).T,
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
    )
    rounds = int(np.clip(_EDGE_VISITS / triangle.nnz, _LEAST_ROUNDS, _MOST_ROUNDS))
    x, y = np.ones(n), np.ones(n)
    received: np.ndarray = np.zeros(n)  # B·x
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            sent = np.bincount(senders, magnitudes * np.minimum(y[receivers], 1 / x[senders]), n)
            y = solver.solve(sent + _LEAST_DRIVE)
            caps = 1 / y[receivers]
            before = received
            received = np.bincount(receivers, magnitudes * np.minimum(x[senders], caps), n)
            x = solver.solve(received + _LEAST_DRIVE, trans="T")
            if not np.isfinite([x, y]).all():
                raise PrecisionError(
                    "the magnitudes along the forward paths multiply to more than float64 can "
                    "hold, as on a long band, so no contraction can be proved; use fewer units, "
                    "or add a few long-range edges"
                )
            if np.allclose(received, before, rtol=_SETTLED, atol=0):
                break
        factors = np.minimum(1, caps / x[senders])
        # Scaling each row so that B·x is what x was solved for makes x an eigenvector.
        correction = received / np.bincount(receivers, factors * magnitudes * x[senders], n)
    return np.fmin(factors * correction[receivers], _MOST_GROWTH)
