"""The ring: an init that is orthogonal inside a pattern, for exact recall. Not in the paper.

With a length, the whole cell starts as a plain ring.
A ring forgets nothing, so a bias or a constant input piles up on it until the units saturate, and
gates that are half shut let it fade. Here the gates are pinned by their biases, the other biases
are zero, and the input weights reach every mode of the ring alike, and are then filtered by its W:

    U ← (I − W)(I − ρW)⁻¹ U.

A constant input x then gives a state of at most 2‖Ux‖ / (1 − ρ), and whatever changes within a few
steps passes as it is. A tanh shrinks a state of size a by a³/3 at each step, so over T steps the
inputs have to be of order 1/√T. The constants are from pilots on copying and on permuted MNIST.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu
from torch import Tensor

from .._algorithm.cover import Cover
from .._algorithm.ring import RING_BETA, RING_MARGIN, ring_edges
from .._matrix.convert import from_edges, precision_of, to_edges
from .._support import warn_caller
from ._cell import Cell, Values
from ._fill import fill
from ._fillable import A_DRAW
from ._gate_blocks import by_block
from ._masks import masked
from ._options import Options

_HARMLESS_FADING = 0.003
_RHO = 0.7
_GATE_WEIGHT = 1e-4  # too weak to move a gate, and still a normal number in float16
_GATE_ODDS = 40  # for each step of the length, so that a gate loses a fortieth of a signal in all
_UNBOUNDED_INPUT, _TANH_INPUT = 0.1, 0.15  # root mean squares; the second is over √T


def dagger_ring_(
    tensor: Tensor,
    beta: float = RING_BETA,
    *,
    mask: Any = None,
    signs: Any = None,
    dynamics: str = "discrete",
    margin: float = RING_MARGIN,
    cover: Cover = "long",
) -> Tensor:
    """Turn ``tensor``, in place, into a ring that runs along its own edges: an init for training.

    This is the simple cycle reservoir of Rodan and Tiňo (2011), threaded through a pattern. Every
    sign, every zero and the diagonal are kept. **The magnitudes are not**: the links get about
    1 − margin, and the other edges become tiny, for training to grow. With a zero diagonal and
    β = 0 the result is orthogonal, up to the margin. Where cycles cannot cover every unit, a
    warning says how many they do. Each gate block is treated by itself, nothing is random, and if
    the call fails the tensor is unchanged.

    Args:
        tensor: a recurrent weight, of shape (n, n) or (gates · n, n).
        beta: the tilt. The forward links rise and the closing one falls, so that a pulse grows by
            nearly e^β in one lap. The eigenvalues stay as they are.
        mask: as in :func:`dagger_`. Leave the diagonal out of it for the longest memory.
        signs: as in :func:`dagger_`.
        dynamics: as in :func:`dagger_`.
        margin: the least distance from the stability boundary. Memory lasts about 1 / margin steps.
        cover: ``"long"`` puts every unit it can on a few long rings, and keeps one of them to
            positive links, which a rectifier needs. ``"positive"`` allows no other links.
            ``"pairs"`` makes rings of two units that excite each other, which suits ReLU networks
            that hold or add up values.

    Example:
        >>> rnn = torch.nn.RNNCell(16, 128)
        >>> _ = torch_dagger.init.dagger_ring_(rnn.weight_hh, mask=1 - torch.eye(128))
        >>> torch.allclose(rnn.weight_hh.T @ rnn.weight_hh, torch.eye(128), atol=1e-3)
        True
    """
    options = Options("ring", beta, margin, dynamics, mask, signs, cover=cover)
    return fill(tensor, _rings_in_every_block, options)


def start(cell: Cell, drawn: Tensor, options: Options) -> Values:
    """The whole cell if there is a length, and otherwise the recurrent weight alone."""
    if options.length is not None:
        return _whole_cell(cell, drawn, options, options.length)
    weight = _rings_in_every_block(drawn, options)
    _warn_if_the_cell_undoes_it(cell)
    return [(cell.recurrent, weight)]


def _rings_in_every_block(drawn: Tensor, options: Options) -> Tensor:
    substrate = masked(drawn, options.mask, options.signs, options.dynamics)
    _check_drawn(drawn)
    result = by_block(substrate, lambda block: _rings(block, options, options.cover or "long")[0])
    diagonal = torch.cat([block.diagonal() for block in result.split(drawn.shape[1])]).float()
    fading = 2 * diagonal.mean().abs() + diagonal.square().mean()  # at worst, in one step
    if options.dynamics == "discrete" and fading > _HARMLESS_FADING + options.margin:
        warn_caller(
            "the diagonal is kept, and beside it the ring is not orthogonal, so signals fade; "
            "leave it out of the mask, or start a module with init='ring' and length="
        )
    return result


def _rings(block: Tensor, options: Options, cover: str) -> tuple[Tensor, list[np.ndarray]]:
    """The new block, and the units of each of its rings in the order that a signal visits them."""
    edges, rings = ring_edges(
        to_edges(block), options.beta, options.dynamics, options.margin, cover, precision_of(block)
    )
    return from_edges(edges, block), rings


def _whole_cell(cell: Cell, drawn: Tensor, options: Options, length: int) -> Values:
    _say_what_is_left(cell)
    n = drawn.shape[1]
    # A leaky ring keeps only its slowest mode, and pairs have the most of those.
    cover = options.cover or ("long" if cell.step_fraction == 1 else "pairs")
    weight = masked(drawn, options.mask, options.signs, options.dynamics)
    gates = cell.gates or (0,) * (len(weight) // n)
    for block, gate in zip(weight.split(n), gates, strict=True):
        if gate:
            block.sign_().mul_(_GATE_WEIGHT)
            continue
        if options.dynamics != "continuous":  # There the diagonal is the leak.
            block.fill_diagonal_(0)
        _check_drawn(block)
        ring, rings = _rings(block, options, cover)
        # Without biases the gates stay half shut, and half of the state passes them.
        block.copy_(2 * ring if any(gates) and not cell.biases else ring)
    values = [(cell.recurrent, weight)]
    if cell.input:
        feed = cell.input.read().detach().cpu().double().clone()
        candidate = feed.split(n)[gates.index(0)]
        if not (candidate.any() and candidate.isfinite().all()):
            raise ValueError(f"{cell.input.name} is all zeros or not finite; draw it first")
        if cell.step_fraction == 1 and cover != "pairs":
            candidate.copy_(_fed_to_rings(candidate.numpy(), ring.cpu(), rings))
        feed *= _input_size(cell, length) / candidate.square().mean().sqrt()
        values.append((cell.input, feed.to(cell.input.tensor.dtype).to(drawn.device)))
    pinned = drawn.new_tensor(gates).repeat_interleave(n) * math.log(_GATE_ODDS * length)
    return values + cell.bias_values(pinned)


def _fed_to_rings(drawn: np.ndarray, weight: Tensor, rings: list[np.ndarray]) -> Tensor:
    """Input weights as above. The edges off the rings are too weak to count."""
    senders = np.concatenate(rings)
    receivers = np.concatenate([np.roll(ring, -1) for ring in rings])
    links = weight[receivers, senders].double().numpy()
    even, size = drawn.copy(), np.sqrt(np.mean(drawn**2, axis=0))
    ends = np.cumsum([len(ring) for ring in rings])[:-1]
    for ring, signs in zip(rings, np.split(np.sign(links), ends), strict=True):
        even[ring] = size * _even_over_modes(drawn[ring], signs)
    matrix = sparse.csc_array((links, (receivers, senders)), shape=weight.shape)
    damped = sparse.eye_array(len(weight), format="csc") - _RHO * matrix
    return torch.from_numpy(splu(damped).solve(even - matrix @ even))


def _even_over_modes(drawn: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Each column with the phase that it has in each mode of a ring, and a size of 1 in all.

    A draw leaves some modes faint, which a readout is slow to learn. Flipping the signs of units
    turns the ring into a plain shift, whose modes are Fourier's. An odd number of negative links
    leaves one that no flip removes, and that moves every frequency by half a step.
    """
    flips = np.cumprod(np.concatenate([[1], signs[:-1]]))
    half_step = np.exp(1j * np.pi * (signs.prod() < 0) * np.arange(len(signs)) / len(signs))
    to_shift = (flips * half_step)[:, None]
    phases = np.angle(np.fft.fft(to_shift * drawn, axis=0))
    return (np.fft.ifft(np.exp(1j * phases), axis=0, norm="ortho") / to_shift).real


def _input_size(cell: Cell, length: int) -> float:
    """The root mean square that the input weights are to have."""
    steps = cell.steps(length)
    if cell.reads_a_layer:
        # The state of the ring below lasts for all the steps, and this ring adds it up at each.
        return 1 / steps
    size = _UNBOUNDED_INPUT if cell.is_unbounded else _TANH_INPUT / math.sqrt(steps)
    return size / cell.signal.size if cell.signal else size


def _check_drawn(weight: Tensor) -> None:
    if not weight.any():
        raise ValueError(
            "the weight is all zeros, and a ring runs along the edges it finds; draw the weights "
            f"first, with {A_DRAW}"
        )


def _warn_if_the_cell_undoes_it(cell: Cell) -> None:
    has_bias = cell.activation != "modrelu" and any(bias.read().any() for bias in cell.biases)
    if cell.is_gated or has_bias:
        warn_caller(
            f"{'its gates will close' if cell.is_gated else 'its biases will pile up on'} the ring "
            f"in {cell.recurrent.path}; pass length=, the steps over which a signal has to last, "
            "to start the whole module"
        )


def _say_what_is_left(cell: Cell) -> None:
    module = type(cell.recurrent.owner).__name__
    if unknown := cell.unknown():
        warn_caller(
            f"{cell.recurrent.path} gets a ring, but in a {module} we cannot recognise {unknown}. "
            "What was not recognised is left as it was: a ring lasts only with open gates, zero "
            "biases and inputs small enough not to saturate it"
        )
    elif cell.is_gated and not cell.biases:
        warn_caller(
            f"without biases a {module}'s gates stay half shut, so it holds slow signals and no "
            "sequence; use bias=True"
        )
