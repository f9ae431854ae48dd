"""A leaky rate network that stores and trains only its edges."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, distributed, nn

from .._matrix.pathway import checked_units, warn_of_unreached
from .euler import warn_if_step_is_unstable
from .lean_loop import LeanLoop, has_slope
from .rate_model import RateModel, stored_as, synapses_of
from .sparse_product import Graph, multiplier
from .wiring import STORED, VERSION, build_wiring, fingerprint, load_wiring

_STORED_BYTES = 2**26  # of states that autograd may keep; past it the lean loop takes over
_MAX_LOG_SCALE = 30.0  # so that no step of an optimiser makes a weight zero or infinite
_MAX_CHECKED_UNITS = 10_000  # past this, checking the step would take longer than a short training


class SparseRateRNN(RateModel):
    """``RateRNN``'s model on a sparse matrix, in memory proportional to its edges.

    Each edge's weight is its initial one times exp(``log_scale``), so signs and zeros hold under
    any optimiser, and weight decay leads back to ``matrix``. A call returns the rates of
    ``outputs`` at every step, and the last state of all units.

    >>> matrix = 0.5 * torch.eye(1000).roll(1, 0).to_sparse()
    >>> rnn = SparseRateRNN(matrix, 3, inputs=range(10), outputs=[20, 21])
    >>> rates, last = rnn(torch.randn(50, 8, 3))
    >>> tuple(rates.shape), tuple(last.shape)
    ((50, 8, 2), (1, 8, 1000))

    Args:
        matrix: W, as a SciPy sparse matrix, a tensor or an array, with ``matrix[i, j]`` from j to
            i and without the leak. It is copied, and not rescaled.
        input_size: Number of input channels.
        inputs: The units that receive the input, in the order of the rows of ``weight_ih``; all by
            default.
        outputs: The units whose rates are returned, in this order; all by default.
        tau: Time constant, or one for each unit.
        dt: Step size, in the unit of ``tau``.
        noise: The noise inside the network, as in ``RateRNN``.
        activation: "tanh", "relu", "softplus", "sigmoid", "linear" or a callable.
        batch_first: Whether input and output are (batch, time, ·) instead of (time, batch, ·).
        freeze: Whether to leave the synapses out of training.
        recompute: Whether a long or large call may save memory by recomputing its states. It
            then gives only first derivatives.
    """

    _fingerprint: Tensor

    def __init__(
        self,
        matrix: Any,
        input_size: int,
        *,
        inputs: Any = None,
        outputs: Any = None,
        tau: float | Sequence[float] | np.ndarray | Tensor = 1.0,
        dt: float = 0.1,
        noise: float = 0.0,
        activation: str | Callable[[Tensor], Tensor] = "tanh",
        batch_first: bool = False,
        freeze: bool = False,
        recompute: bool = True,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        edges = synapses_of(matrix)
        n, rows = edges.n, edges.to_sparse()
        super().__init__(input_size, n, tau, dt, noise, activation, batch_first, device, dtype)
        ends = {"inputs": inputs, "outputs": outputs}
        ends = {name: checked_units(name, units, n) for name, units in ends.items()}
        if outputs is not None:
            warn_of_unreached(edges, **ends)
        self.recompute = recompute

        def empty(*shape: int) -> Tensor:
            return torch.empty(shape, device=device, dtype=dtype)

        self.weight_ih = nn.Parameter(empty(len(ends["inputs"]), input_size))
        self.log_scale = nn.Parameter(empty(rows.nnz), requires_grad=not freeze)
        self.bias = nn.Parameter(empty(n))
        self.register_buffer("_fingerprint", empty(32), persistent=False)
        weights = stored_as(rows.data, self._product_dtype)
        self._wiring = build_wiring(weights, row_starts=rows.indptr, senders=rows.indices, **ends)
        self._place_wiring()
        self.reset_parameters()
        if n <= _MAX_CHECKED_UNITS and not self.bias.is_meta:
            warn_if_step_is_unstable(rows, dt=self.dt, tau=self.tau)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Go back to the initial synapses, and draw the input weights again."""
        super().reset_parameters()
        self.log_scale.zero_()

    def edge_weights(self) -> Tensor:
        """The weights, in the order of ``to_matrix().data``. They carry gradients."""
        log_scale = self.log_scale.to(self._product_dtype).clamp(-_MAX_LOG_SCALE, _MAX_LOG_SCALE)
        return self._wiring["initial_weights"] * log_scale.exp()

    def to_matrix(self) -> sparse.csr_array:
        """A copy of W as it is now, in float64, for ``write_network`` and the diagnostics."""
        weights = self.edge_weights().detach().cpu().double().numpy()
        pattern = [self._wiring[name].cpu().numpy() for name in ("senders", "row_starts")]
        return sparse.csr_array((weights, *pattern), shape=(self.hidden_size,) * 2, copy=True)

    @property
    def _product_dtype(self) -> torch.dtype:
        # The sparse kernels have no half precision, which would also lose the weakest edges.
        return torch.promote_types(self.log_scale.dtype, torch.float32)

    def _run(self, state: Tensor, drives: Tensor) -> tuple[Tensor, Tensor]:
        if state.dim() == 1:
            rates, last = self._run(state[None], drives[:, None])
            return rates[:, 0], last[0]
        self._check_ranks_agree()
        # Under vmap, torch 2.6 indexes with int64 only.
        inputs, outputs = self._wiring["inputs"].long(), self._wiring["outputs"].long()
        graph = Graph(*(self._wiring[field.name] for field in fields(Graph)))
        weights, weight_ih, bias = self.edge_weights(), self.weight_ih, self.bias
        if self._suits_lean_loop(state, len(drives)):
            share = torch.as_tensor(self.dt / self.tau, dtype=weights.dtype, device=state.device)
            loop = LeanLoop(graph, inputs, outputs, self.activation, share.view(-1, 1), self.noise)
            rates, last = loop(state.T, drives, weights, weight_ih, bias)
            return rates.mT, last.T.contiguous()
        multiply = multiplier(graph, weights)

        # The state is (batch, units) to the model and its activation, and the reverse in memory.
        def currents(state: Tensor, drive: Tensor) -> Tensor:
            current = multiply(state.T.to(weights.dtype)).to(state.dtype) + bias[:, None]
            return current.index_add(0, inputs, (weight_ih @ drive.T).to(current.dtype)).T

        def read(state: Tensor) -> Tensor:
            return state.T.index_select(0, outputs).T

        rates, last = self._integrate(state.T.contiguous().T, drives, currents, read)
        return rates, last.contiguous()

    def _suits_lean_loop(self, state: Tensor, steps: int) -> bool:
        if not self.recompute or 2 * steps * state.numel() * state.element_size() <= _STORED_BYTES:
            return False
        if torch._C._are_functorch_transforms_active() or torch.compiler.is_compiling():
            return False  # These need the whole graph.
        trains_tau = isinstance(self.tau, Tensor) and self.tau.requires_grad
        return not torch.is_grad_enabled() or (not trains_tau and has_slope(self.activation, state))

    def _check_ranks_agree(self) -> None:
        """DDP gives every rank the fingerprint of rank 0, but not its wiring."""
        in_group = distributed.is_available() and distributed.is_initialized()
        if in_group and self._fingerprint.round().tolist() != self._own_fingerprint:
            raise RuntimeError(
                "this rank's SparseRateRNN has another matrix, inputs or outputs than rank 0's; "
                "seed whatever is random in them, or load one state dict on every rank"
            )

    @torch.inference_mode(False)
    def _place_wiring(self) -> None:
        """Follow the parameters to their device and type, except to meta, which keeps no values."""
        if self.bias.is_meta:
            return
        weights = self._wiring["initial_weights"].to(self._product_dtype)
        wiring = self._wiring | {"initial_weights": weights}
        self._wiring = {name: tensor.to(self.bias.device) for name, tensor in wiring.items()}
        self._own_fingerprint = fingerprint(wiring)
        self._fingerprint = self.bias.new_tensor(self._own_fingerprint)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "SparseRateRNN":
        super()._apply(fn, recurse)
        self._place_wiring()
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + name: self._wiring[name] for name in STORED})
        destination[prefix + "format_version"] = torch.tensor(VERSION, device="cpu")

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:  # type: ignore[override]
        *_, missing, _, errors = args
        keys = {name: prefix + name for name in (*STORED, "format_version")}
        entries = {name: state_dict.pop(key) for name, key in keys.items() if key in state_dict}
        if len(entries) < len(keys):
            missing.extend(key for name, key in keys.items() if name not in entries)
        else:
            try:
                self._wiring = load_wiring(entries, like=self._wiring)
            except ValueError as error:
                errors.append(f"cannot load the SparseRateRNN's state: {error}")
                return
        super()._load_from_state_dict(state_dict, prefix, *args)
        self._place_wiring()

    def extra_repr(self) -> str:
        edges, inputs, outputs = (len(self._wiring[k]) for k in ("senders", "inputs", "outputs"))
        return f"{super().extra_repr()}, edges={edges}, inputs={inputs}, outputs={outputs}"
