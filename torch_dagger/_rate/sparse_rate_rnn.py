"""A leaky rate network that stores and trains only its edges."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, distributed, nn

from .._matrix.pathway import checked_units, warn_of_unreached
from .._support import warn_caller
from .._support.eager import is_eager
from .._support.optimizer_steps import watch_steps
from .contraction import projected, ratios_as, scaling_factors, shrinkage
from .contraction_checks import check_activation, check_step_length, checked_margin
from .euler import warn_if_step_is_unstable
from .lean_loop import LeanLoop, TrainedActivation, has_slope, is_hooked
from .rate_model import RateModel
from .sparse_product import multiplier
from .synapses import contracting_synapses, stored_as, synapses_of, warn_of_negligible_paths
from .wiring import (
    VERSION,
    build_wiring,
    contraction_wiring,
    fingerprint,
    graph_of,
    load_wiring,
    rows_of,
    stored,
)

_STORED_BYTES = 2**26  # of states that autograd may keep; past it the lean loop takes over
_MAX_LOG_SCALE = 30.0  # so that no step of an optimiser makes a weight zero or infinite
_MAX_CHECKED_UNITS = 10_000  # past this, checking the step would take longer than a short training


class SparseRateRNN(RateModel):
    """``RateRNN``'s model on a sparse matrix, in memory proportional to its edges.

    Under any optimiser no edge appears or changes its sign. A call returns the rates of ``outputs``
    at every step, and the last state of all units.

    >>> matrix = 0.5 * torch.eye(1000).roll(1, 0).to_sparse()
    >>> rnn = SparseRateRNN(matrix, 3, inputs=range(10), outputs=[20, 21])
    >>> rates, last = rnn(torch.randn(50, 8, 3))
    >>> tuple(rates.shape), tuple(last.shape)
    ((50, 8, 2), (1, 8, 1000))

    Args:
        matrix: W, as a SciPy sparse matrix, a tensor or an array, with ``matrix[i, j]`` from j to
            i and without the leak. It is copied.
        input_size: Number of input channels.
        inputs: The units that receive the input, one for each row of ``weight_ih``; all by default.
        outputs: The units whose rates are returned, in this order; all by default.
        normalize_rows: Whether to divide each row of W by the sum of its magnitudes.
        update: Under "multiplicative" a weight is its initial one times exp(``log_scale``), so
            weight decay leads back to ``matrix``. Under "additive" the parameter ``strength`` is
            its magnitude, held at 0 or above, and trains as in a constrained ``RateRNN``.
        cell_types: A name or an integer for each unit. The edges from one type to another then
            share one parameter and keep their ratios, and ``bias`` and ``tau`` are parameters with
            an entry for each type, in sorted order. ``tau`` is held above ``dt``.
        contracting: Whether to keep the spectral radius of |W| below 1 throughout
            training, so that the network cannot run away under any input or lesion. It then has
            one steady state for each input, so it cannot store a choice in an attractor. Pass a
            matrix from ``dagger(..., contracting=True)``; any other is shrunk if it must be, with
            a warning. Normalised rows sum to 1 − ``margin``, and need no shrinking.
        margin: Under ``contracting``, how far that radius stays below 1.
        tau, dt, noise, activation, batch_first: As in ``RateRNN``.
        freeze: Whether to leave the synapses out of training.
        recompute: Whether a long or large call may save memory by recomputing its states. It
            then gives only first derivatives.
    """

    _fingerprint: Tensor
    log_scale: nn.Parameter
    strength: nn.Parameter
    # Older pickles lack these.
    _additive = _ranks_agree = _has_slope = False
    _probed: tuple | None = None
    _margin: Any = None  # a number, if it is contracting

    def __init__(
        self,
        matrix: Any,
        input_size: int,
        *,
        inputs: Any = None,
        outputs: Any = None,
        normalize_rows: bool = False,
        update: str = "multiplicative",
        cell_types: Any = None,
        contracting: bool = False,
        margin: float = 0.03,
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
        if update not in ("multiplicative", "additive"):
            raise ValueError(f"update must be 'multiplicative' or 'additive', got {update!r}")
        edges = synapses_of(matrix, normalize_rows)
        n = edges.n
        super().__init__(input_size, n, tau, dt, noise, activation, batch_first, device, dtype)
        self._additive, self.recompute = update == "additive", recompute
        if contracting:
            self._margin, self._contracts = checked_margin(margin), True
            check_step_length(self.dt, self._given_taus or self.tau)
            check_activation(self.activation, torch.empty(n, device=device, dtype=dtype))
            edges = contracting_synapses(edges, self._margin, normalize_rows)
        rows = edges.to_sparse()
        ends = {"inputs": inputs, "outputs": outputs}
        ends = {name: checked_units(name, units, n) for name, units in ends.items()}
        if outputs is not None:
            warn_of_unreached(edges, **ends)
            if freeze or not self._additive:
                warn_of_negligible_paths(edges, **ends)
        empty = partial(torch.empty, device=device, dtype=dtype)
        self.weight_ih = nn.Parameter(empty(len(ends["inputs"]), input_size))
        self.register_buffer("_fingerprint", empty(32), persistent=False)
        biases, indices = n, {"row_starts": rows.indptr, "senders": rows.indices, **ends}
        if cell_types is not None:
            taus = np.full(n, self._given_taus or self.tau)
            indices["cell_types"], self._given_taus = _by_type(cell_types, taus, self.dt)
            biases = len(self._given_taus)
            self.tau = nn.Parameter(empty(biases))
        self._wiring = build_wiring(stored_as(rows.data, self._product_dtype), **indices)
        synapses = nn.Parameter(empty(len(self._initial_strength())), requires_grad=not freeze)
        self.register_parameter("strength" if self._additive else "log_scale", synapses)
        self.bias = nn.Parameter(empty(biases))
        if contracting:
            self._take_ratios(self._wiring["initial_weights"])
        self._place_wiring()
        self.reset_parameters()
        watch_steps(self)  # here too, since a compiled call cannot ask
        if n <= _MAX_CHECKED_UNITS and not (contracting or self.bias.is_meta):
            warn_if_step_is_unstable(rows, dt=self.dt, tau=tau)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Go back to the initial synapses and time constants, and draw the input weights again."""
        super().reset_parameters()
        if self._additive:
            self.strength.copy_(self._initial_strength())
        else:
            self.log_scale.zero_()

    def _initial_strength(self) -> Tensor:
        return self._wiring.get("initial_strength", self._wiring["initial_weights"]).abs()

    def edge_weights(self) -> Tensor:
        """The weights, in the order of ``to_matrix().data``. They carry gradients."""
        weights = self._stored_weights()
        if self._margin is None:
            return weights
        # An optimiser's step is projected. This covers all else: an update by hand, an average of
        # parameters, a functional call, and the rounding of parameters in half precision.
        return weights * self._spread("pairs", self._scaling_factors(weights, self._margin))

    def _stored_weights(self) -> Tensor:
        base, dtype = self._wiring["initial_weights"], self._product_dtype
        if self._additive:
            base = self._wiring.get("relative_weights", base.sign())
            factors = self._at_least(0.0, self.strength).to(dtype)
        else:
            factors = self.log_scale.to(dtype).clamp(-_MAX_LOG_SCALE, _MAX_LOG_SCALE).exp()
        return base * self._spread("pairs", factors)

    def _take_ratios(self, weights: Tensor) -> None:
        """Hold the network to the vector that best proves ``weights`` to contract."""
        self._wiring |= contraction_wiring(self._wiring, weights)

    def _scaling_factors(self, weights: Tensor, margin: float) -> Tensor:
        """For each parameter of the synapses, the factor that brings its rows within the margin."""
        factors = scaling_factors(weights, self._wiring["ratios"], margin, rows_of(self._wiring))
        if (pairs := self._wiring.get("pairs")) is None:
            return factors
        ones = torch.ones_like(self._wiring["initial_strength"])
        return ones.scatter_reduce(0, pairs.long(), factors, "amin")

    def _after_step(self, optimizer: torch.optim.Optimizer, stepped: set[int]) -> None:
        super()._after_step(optimizer, stepped)
        if self._can_be_projected and id(self._synapses) in stepped:
            self._project(self._margin)

    @property
    def _synapses(self) -> Any:
        return self._parameters.get("strength" if self._additive else "log_scale")

    @property
    def _can_be_projected(self) -> bool:
        """A shard or a parametrised tensor cannot, and is scaled back at each call instead."""
        is_plain = type(self._synapses) is nn.Parameter and not self._synapses.is_meta
        return self._contracts and is_plain

    @torch.no_grad()
    def _project(self, margin: float) -> None:
        if self._additive and "pairs" not in self._wiring:
            ratios, rows = self._wiring["ratios"], rows_of(self._wiring)
            self.strength.data.copy_(projected(self.strength, ratios, margin, rows))
        else:  # Steps are relative or shared here, so the nearest weights are a scaled row's.
            self._scale_back(margin)

    @torch.no_grad()
    def _scale_back(self, margin: float) -> None:
        """Store the weights that run."""
        factors = self._scaling_factors(self._stored_weights(), margin)
        if self._additive:
            self.strength.data.mul_(factors)
        else:
            log_scale = self.log_scale.data.clamp_(-_MAX_LOG_SCALE, _MAX_LOG_SCALE)
            log_scale.add_(factors.log_()).clamp_(min=-_MAX_LOG_SCALE)

    @torch.no_grad()
    def _overload(self, margin: float) -> float:
        """The largest share by which a weight that runs is below the one that is stored."""
        return shrinkage(self._scaling_factors(self._stored_weights(), margin), self.bias.dtype)

    @torch.no_grad()
    def _hold_loaded_weights(self, margin: float) -> None:
        """The state dict holds no ratios. Those of its initial weights fit, if it was held."""
        if not self._overload(margin):
            return
        self._take_ratios(self._stored_weights())
        self._place_wiring()
        if share := self._overload(margin):
            self._project(margin)
            warn_caller(
                f"the loaded synapses do not contract with margin={margin:g}, so those on loops "
                f"were shrunk by about {share:.1%}; to keep them, load into a SparseRateRNN with "
                "contracting=False"
            )

    def _dt_over_tau(self) -> Any:
        return self._spread("cell_types", super()._dt_over_tau())

    def _spread(self, groups: str, values: Tensor) -> Tensor:
        """From a value for each of the ``groups``, if there are any, to one for each member."""
        members = self._wiring.get(groups)
        return values if members is None else values.index_select(0, members.long())

    def to_matrix(self) -> sparse.csr_array:
        """A copy of W as it is now, in float64, for ``write_network`` and the diagnostics."""
        weights = self.edge_weights().detach().cpu().double().numpy()
        pattern = [self._wiring[name].cpu().numpy() for name in ("senders", "row_starts")]
        return sparse.csr_array((weights, *pattern), shape=(self.hidden_size,) * 2, copy=True)

    @property
    def _product_dtype(self) -> torch.dtype:
        # The sparse kernels have no half precision, which would also lose the weakest edges.
        return torch.promote_types(self.weight_ih.dtype, torch.float32)

    def _run(self, drives: Tensor, state: Tensor, silent: Tensor | None) -> tuple[Tensor, Tensor]:
        if state.dim() == 1:
            rates, last = self._run(drives[:, None], state[None], silent)
            return rates[:, 0], last[0]
        self._check_ranks_agree()
        # Under vmap, torch 2.6 indexes with int64 only.
        inputs, outputs = self._wiring["inputs"].long(), self._wiring["outputs"].long()
        graph = graph_of(self._wiring)
        weights, weight_ih = self.edge_weights(), self.weight_ih
        bias = self._spread("cell_types", self.bias)
        if self._suits_lean_loop(state, len(drives)):
            dt_over_tau = weights.new_ones(self.hidden_size).mul(self._dt_over_tau())[:, None]
            mask = None if silent is None else silent.expand_as(state).T.contiguous().clone()
            loop = LeanLoop(graph, inputs, outputs, self.activation, self.noise, mask)
            try:
                rates, last = loop(state.T, drives, weights, weight_ih, bias, dt_over_tau)
                return rates.mT, last.T.contiguous()
            except TrainedActivation:
                self._has_slope = False
        multiply = multiplier(graph, weights)

        # The state is (batch, units) to the model and its activation, and the reverse in memory.
        def currents(state: Tensor, drive: Tensor) -> Tensor:
            current = multiply(state.T.to(weights.dtype)).to(state.dtype) + bias[:, None]
            return current.index_add(0, inputs, (weight_ih @ drive.T).to(current.dtype)).T

        def read(state: Tensor) -> Tensor:
            return state.T.index_select(0, outputs).T

        rates, last = self._integrate(drives, state.T.contiguous().T, silent, currents, read)
        return rates, last.contiguous()

    def _suits_lean_loop(self, state: Tensor, steps: int) -> bool:
        if not self.recompute or 2 * steps * state.numel() * state.element_size() <= _STORED_BYTES:
            return False
        if not is_eager() or not torch.is_grad_enabled():
            return is_eager()  # Whatever records a call needs the whole graph.
        if is_hooked(self.activation):
            return False  # A hook expects to see each step once, and never a probe.
        if self._probed != (probed := (self.activation, self.training)):
            self._probed, self._has_slope = probed, has_slope(self.activation, state)
        return self._has_slope

    def _check_ranks_agree(self) -> None:
        """DDP gives every rank the fingerprint of rank 0, but not its wiring."""
        if self._ranks_agree or not (distributed.is_available() and distributed.is_initialized()):
            return
        if self._fingerprint.round().tolist() != self._own_fingerprint:
            raise RuntimeError(
                "this rank's SparseRateRNN has another matrix, inputs or outputs than rank 0's; "
                "seed whatever is random in them, or load one state dict on every rank"
            )
        # To look is to wait for the device, so stop once DDP has written to the buffer.
        self._ranks_agree = self._fingerprint._version > 0

    @torch.inference_mode(False)
    def _place_wiring(self) -> None:
        """Follow the parameters to their device and type, except to meta, which keeps no values."""
        if self.bias.is_meta:
            return
        dtype = self._product_dtype
        wiring = {k: v.to(dtype) if v.is_floating_point() else v for k, v in self._wiring.items()}
        if "ratios" in wiring:
            wiring["ratios"] = ratios_as(self._wiring["ratios"], dtype)
        self._wiring = {name: tensor.to(self.bias.device) for name, tensor in wiring.items()}
        self._own_fingerprint, self._ranks_agree = fingerprint(wiring), False
        self._fingerprint = self.bias.new_tensor(self._own_fingerprint)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        watch_steps(self)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "SparseRateRNN":
        super()._apply(fn, recurse)
        self._place_wiring()
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        if self._can_be_projected and is_eager() and self._overload(self._margin):
            self._scale_back(self._margin)  # after updates by hand, which nothing has projected
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + name: entry for name, entry in stored(self._wiring).items()})
        destination[prefix + "format_version"] = torch.tensor(VERSION, device="cpu")

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:  # type: ignore[override]
        *_, missing, _, errors = args
        keys = {name: prefix + name for name in (*stored(self._wiring), "format_version")}
        entries = {name: state_dict.pop(key) for name, key in keys.items() if key in state_dict}
        if len(entries) < len(keys):
            missing.extend(key for name, key in keys.items() if name not in entries)
        else:
            try:
                self._check_loaded_step(state_dict, prefix)  # before the wiring is replaced
                self._wiring = load_wiring(entries, like=self._wiring)
            except ValueError as error:
                errors.append(f"cannot load the SparseRateRNN's state: {error}")
                return
            if self._margin is not None:
                self._take_ratios(self._wiring["initial_weights"])
        super()._load_from_state_dict(state_dict, prefix, *args)
        self._place_wiring()
        if self._can_be_projected:
            self._hold_loaded_weights(self._margin)

    def extra_repr(self) -> str:
        edges, inputs, outputs = (len(self._wiring[k]) for k in ("senders", "inputs", "outputs"))
        text = f"{super().extra_repr()}, edges={edges}, inputs={inputs}, outputs={outputs}"
        return text + (f", contracting=True, margin={self._margin:g}" if self._margin else "")


def _by_type(labels: Any, taus: np.ndarray, dt: float) -> tuple[np.ndarray, list[float]]:
    """The number of each unit's cell type, and each type's time constant."""
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    missing = [k for k, label in enumerate(np.array(labels, object).flat) if _is_missing(label)]
    labels = np.array(labels)
    if missing:
        message = (
            f"cell_types is missing for {len(missing):,} of the units, first for unit "
            f"{missing[0]}; give them a type, such as 'unknown' (in pandas, .fillna('unknown'))"
        )
        if labels.dtype.kind != "U":
            raise ValueError(message)
        warn_caller(f"{message}. For now they share one named 'nan'")  # as NumPy reads a NaN
    if labels.shape != taus.shape or labels.dtype.kind not in "USiub":
        raise ValueError(f"cell_types must be {len(taus)} names or integers, one for each unit")
    _, firsts, types = np.unique(labels, return_index=True, return_inverse=True)
    if (taus[firsts][types] != taus).any() or taus.min() < 0.999 * dt:
        raise ValueError(f"with cell_types, tau must be equal within a type, and at least dt={dt}")
    return types, taus[firsts].tolist()


def _is_missing(label: Any) -> bool:
    """Whether it is None, or NaN or one of pandas's blanks, which do not equal themselves."""
    same = label == label
    return label is None or not (isinstance(same, (bool, np.bool_)) and same)
