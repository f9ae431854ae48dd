"""Start a whole cell as a plain ring, so that a signal lasts. Not in the paper.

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

import torch
from torch import Tensor

from .._support import warn_caller
from ._cell import Cell
from ._masks import masked
from ._ring import ring_weight
from ._stored_weight import StoredWeight

_RHO = 0.7
_GATE_WEIGHT = 1e-4  # too weak to move a gate, and still a normal number in float16
_GATE_ODDS = 40  # for each step of the length, so that a gate loses a fortieth of a signal in all
_UNBOUNDED_INPUT, _TANH_INPUT = 0.1, 0.15  # root mean squares; the second is over √T

Values = list[tuple[StoredWeight, Tensor]]


def whole_cell(
    cell: Cell,
    weight: Tensor,
    beta: float,
    length: int,
    *,
    mask: Any,
    signs: Any,
    **options: Any,
) -> Values:
    """The values of the recurrent weight, and then of the cell's other parameters."""
    _say_what_is_left(cell)
    n = weight.shape[1]
    # A leaky ring keeps only its slowest mode, and pairs have the most of those.
    options.setdefault("cover", "long" if cell.share == 1 else "pairs")
    blocks = list(masked(weight, mask, signs, options["dynamics"]).split(n))
    gates = cell.gates or (0,) * len(blocks)
    for place, (block, gate) in enumerate(zip(blocks, gates, strict=True)):
        if options["dynamics"] != "continuous" and not gate:  # There the diagonal is the leak.
            block.fill_diagonal_(0)
        blocks[place] = (
            _GATE_WEIGHT * block.sign()
            if gate
            else ring_weight(block, beta, mask=None, signs=None, **options)
        )
    ring = blocks[gates.index(0)]
    if any(gates) and not cell.biases:
        ring *= 2  # Half of it passes the gates.
    values = [(cell.recurrent, torch.cat(blocks))]
    if cell.input:
        is_filtered = cell.share == 1 and options["cover"] != "pairs"
        values.append((cell.input, _input_weight(cell, ring if is_filtered else None, length)))
    pinned = weight.new_tensor(gates).repeat_interleave(n) * math.log(_GATE_ODDS * length)
    for place, bias in enumerate(cell.biases):
        is_pinned = place == 0 and any(gates)
        values.append((bias, pinned if is_pinned else torch.zeros_like(bias.tensor)))
    return values


def warn_if_ring_is_undone(cell: Cell) -> None:
    """For a ring that is put in a cell by itself."""
    has_bias = cell.activation != "modrelu" and any(bias.read().any() for bias in cell.biases)
    is_gated = cell.gates is not None and any(cell.gates)
    if is_gated or has_bias:
        warn_caller(
            f"{'its gates will close' if is_gated else 'its biases will pile up on'} the ring in "
            f"{cell.recurrent.path}; pass length=, the steps over which a signal has to last, to "
            "start the whole module"
        )


def fed_to_ring(drawn: Tensor, ring: Tensor) -> Tensor:
    """Input weights as above. A draw leaves some modes faint, which a readout is slow to learn."""
    modes = torch.linalg.eigh(ring + ring.T).eigenvectors
    even = modes @ (modes.T @ drawn).sign() * drawn.square().mean(0).sqrt()
    identity = torch.eye(len(ring), dtype=ring.dtype, device=ring.device)
    return torch.linalg.solve(identity - _RHO * ring, even - ring @ even)


def _input_weight(cell: Cell, ring: Tensor | None, length: int) -> Tensor:
    assert cell.input and cell.gates
    drawn = cell.input.read().detach()
    blocks = list(drawn.cpu().double().chunk(len(cell.gates)))
    candidate = cell.gates.index(0)
    if ring is not None:
        blocks[candidate] = fed_to_ring(blocks[candidate], ring.cpu().double())
    if not 0 < (size := blocks[candidate].square().mean().sqrt()) < math.inf:
        raise ValueError(f"{cell.input.name} is all zeros or not finite; draw it first")
    steps = cell.steps(length)
    if cell.reads_a_layer:  # which lasts too, so it adds up in step
        wanted = 1 / steps
    else:
        wanted = _UNBOUNDED_INPUT if cell.is_unbounded else _TANH_INPUT / math.sqrt(steps)
    return (torch.cat(blocks) * (wanted / size)).to(drawn.dtype).to(drawn.device)


def _say_what_is_left(cell: Cell) -> None:
    module = type(cell.recurrent.owner).__name__
    if unknown := cell.unknown():
        warn_caller(
            f"{cell.recurrent.path} gets a ring, but in a {module} we cannot recognise {unknown}. "
            "What was not recognised is left as it was: a ring lasts only with open gates, zero "
            "biases and inputs small enough not to saturate it"
        )
    elif cell.gates and any(cell.gates) and not cell.biases:
        warn_caller(
            f"without biases a {module}'s gates stay half shut, so it holds slow signals and no "
            "sequence; use bias=True"
        )
