"""W h for a sparse W, with derivatives of every order, in memory proportional to the edges.

torch's own sparse product has a dense gradient if the weights are computed, as weights of fixed
sign are. Two bilinear maps avoid that, since the derivatives of each are made of the two:

    product(w, h)[i] = Σ w[e] · h[j], over the edges e from any j to i
    overlap(g, h)[e] = g[i] · h[j], summed over the batch, for the edge e from j to i

States are (units, batch), so that an edge reads one contiguous row.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

_SAMPLED_ADDMM_DEVICES = ("cpu", "cuda")
_GATHERED_ENTRIES = 2**22  # at a time, on the other devices

with warnings.catch_warnings():
    # torch says once in a process that CSR is in beta, which is no concern of our users.
    warnings.simplefilter("ignore")
    torch.zeros(1, 1, device="cpu").to_sparse_csr()


@dataclass(frozen=True, eq=False)
class Graph:
    """A CSR pattern and its transpose, whose k-th edge is the pattern's ``by_sender[k]``."""

    row_starts: Tensor
    senders: Tensor
    column_starts: Tensor
    receivers: Tensor
    by_sender: Tensor


def multiplier(graph: Graph, weights: Tensor) -> Callable[..., Tensor]:
    """The function ``(state, transpose=False)`` to W · state, or to Wᵀ · state."""
    reordered = weights.detach()[graph.by_sender]  # once for all the steps
    return lambda state, transpose=False: _Product.apply(
        weights, reordered, state, graph, transpose
    )


def row_sums(graph: Graph, values: Tensor) -> Tensor:
    """The sum over each row's edges, in a fixed order, so that all ranks of a job agree on it."""
    ones = values.new_ones(len(graph.row_starts) - 1, 1)
    # The reordered values serve only a gradient for the ones.
    return _Product.apply(values, values.detach(), ones, graph, False)[:, 0]


def add_overlaps_(sums: Tensor, received: Tensor, sent: Tensor, graph: Graph) -> Tensor:
    """Add each edge's overlap to ``sums``."""
    if sent.device.type not in _SAMPLED_ADDMM_DEVICES:
        size = 1 + _GATHERED_ENTRIES // max(1, sent.shape[1])
        for edges, ends in zip(
            graph.by_sender.split(size), graph.receivers.split(size), strict=True
        ):
            sums.index_add_(0, edges, (received[ends] * sent[graph.senders[edges]]).sum(1))
        return sums
    parts, shape = (graph.row_starts, graph.senders, sums), (len(sent), len(sent))
    pattern = torch.sparse_csr_tensor(*parts, shape, device=sent.device, check_invariants=False)
    torch.sparse.sampled_addmm(pattern, _plain(received), _plain(sent).T, out=pattern)
    return sums.copy_(pattern.values())  # free, as long as the kernel worked in place


def _plain(tensor: Tensor) -> Tensor:
    """Spare a kernel the bookkeeping for its own gradient, which only an exported graph uses."""
    detach = tensor.requires_grad and not torch.compiler.is_compiling()
    return (tensor.detach() if detach else tensor).contiguous()


class _Looped(torch.autograd.Function):
    """Under ``vmap`` the kernels run once for each item."""

    @classmethod
    def vmap(cls, info: Any, in_dims: tuple, *args: Any) -> tuple[Tensor, int]:  # type: ignore[override]
        def item(k: int) -> list:
            pairs = zip(args, in_dims, strict=True)
            return [arg if dim is None else arg.select(dim, k) for arg, dim in pairs]

        return torch.stack([cls.apply(*item(k)) for k in range(info.batch_size)]), 0


class _Product(_Looped):
    @staticmethod
    def forward(
        weights: Tensor, reordered: Tensor, state: Tensor, graph: Graph, transpose: bool
    ) -> Tensor:
        starts, others, values = graph.row_starts, graph.senders, weights
        if transpose:
            starts, others, values = graph.column_starts, graph.receivers, reordered
        # A weighted bag of rows is a CSR product, and on the CPU up to four times as fast as
        # torch.sparse.mm.
        return nn.functional.embedding_bag(
            others,
            _plain(state),
            starts,
            mode="sum",
            per_sample_weights=_plain(values),
            include_last_offset=True,
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Tensor) -> None:
        *tensors, ctx.graph, ctx.transpose = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple:
        weights, reordered, state = ctx.saved_tensors
        by_weights = by_state = None
        if ctx.needs_input_grad[0]:
            ends = (state, grad) if ctx.transpose else (grad, state)
            by_weights = _Overlap.apply(*ends, ctx.graph)
        if ctx.needs_input_grad[2]:
            by_state = _Product.apply(weights, reordered, grad, ctx.graph, not ctx.transpose)
        return by_weights, None, by_state, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        weights, reordered, state = ctx.saved_tensors
        by_weights = multiplier(ctx.graph, tangents[0])(state, ctx.transpose)
        by_state = _Product.apply(weights, reordered, tangents[2], ctx.graph, ctx.transpose)
        return by_weights + by_state


class _Overlap(_Looped):
    @staticmethod
    def forward(received: Tensor, sent: Tensor, graph: Graph) -> Tensor:
        return add_overlaps_(sent.new_zeros(len(graph.senders)), received, sent, graph)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Tensor) -> None:
        *tensors, ctx.graph = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple:
        received, sent = ctx.saved_tensors
        multiply = multiplier(ctx.graph, grad)
        return multiply(sent), multiply(received, transpose=True), None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        received, sent = ctx.saved_tensors
        by_received = _Overlap.apply(tangents[0], sent, ctx.graph)
        return by_received + _Overlap.apply(received, tangents[1], ctx.graph)
