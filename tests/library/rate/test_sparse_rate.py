"""SparseRateRNN's values and derivatives, against the dense model and finite differences."""

import weakref

import numpy as np
import pytest
import torch
from scipy import sparse
from torch import nn
from torch.autograd import forward_ad, gradcheck, gradgradcheck
from torch.func import functional_call
from torch.nn.utils.rnn import pack_sequence
from torch.testing import assert_close

from torch_dagger import RateRNN, SparseRateRNN

N, INPUTS, OUTPUTS = 9, [4, 0, 7], [8, 2, 4, 1]
_rng = np.random.default_rng(0)
MATRIX = 0.3 * _rng.normal(size=(N, N)) * (_rng.random((N, N)) < 0.4)
MATRIX[3], MATRIX[:, 5], MATRIX[2, 2] = 0, 0, -0.4  # a deaf unit, a mute one and a self-loop
TAUS = np.linspace(1, 3, N)


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.fixture
def recomputing(monkeypatch):
    monkeypatch.setattr("torch_dagger._rate.sparse_rate_rnn._STORED_BYTES", -1)
    monkeypatch.setattr("torch_dagger._rate.lean_loop._SEGMENT_BYTES", 0)


def network(**options):
    options = {"inputs": INPUTS, "outputs": OUTPUTS, "dt": 0.5, "dtype": torch.float64} | options
    rnn = SparseRateRNN(sparse.coo_array(MATRIX), 2, **options)
    nn.init.normal_(rnn.bias, std=0.3)
    nn.init.normal_(rnn.log_scale, std=0.3)
    return rnn


def signal(*shape):
    return torch.randn(*shape, 2, dtype=torch.float64)


def assert_matches_dense(x, hx=None, train_tau=False, **options):
    rnn = network(**options)
    dense = RateRNN.from_matrix(rnn.to_matrix(), 2, dt=0.5, dtype=torch.float64, **options)
    with torch.no_grad():
        dense.bias.copy_(rnn.bias)
        dense.weight_ih.zero_()[INPUTS] = rnn.weight_ih
    data = x if isinstance(x, torch.Tensor) else x.data
    shared = [data, *([] if hx is None else [hx]), *rnn.activation.parameters()]
    results = []
    for model, units in ((rnn, slice(None)), (dense, OUTPUTS)):
        if train_tau:
            model.tau = nn.Parameter(model.tau)
        torch.manual_seed(1)
        rates, last = model(x, hx)
        rates = (rates if isinstance(x, torch.Tensor) else rates.data)[..., units]
        (rates.sin().sum() + last.cos().sum()).backward()
        results.append([rates, last, model.bias.grad, *(tensor.grad for tensor in shared)])
        results[-1] += [model.tau.grad] if train_tau else []
        for tensor in shared:
            tensor.grad = None
    assert_close(*results)
    assert_close(rnn.weight_ih.grad, dense.weight_ih.grad[INPUTS])
    assert_close(rnn.log_scale.grad, (dense.weight_hh.grad * dense.weight_hh)[MATRIX != 0])


@pytest.mark.parametrize("recomputed", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"activation": "relu", "batch_first": True},
        {"activation": "softplus", "tau": TAUS},
        {"activation": nn.ELU(inplace=True), "noise": 0.3},
        {"noise": 0.3, "tau": TAUS},
        {"noise": 0.3, "tau": TAUS, "train_tau": True},
        {"activation": nn.PReLU(N).double()},
        {"activation": nn.Softmax(-1)},
    ],
)
def test_outputs_and_gradients_are_the_dense_models(options, recomputed, request):
    if recomputed:
        request.getfixturevalue("recomputing")
    hx = torch.randn(1, 7, N, dtype=torch.float64, requires_grad=True)
    assert_matches_dense(signal(7, 7).requires_grad_(), hx, **options)


@pytest.mark.parametrize("shape", [(1,), (6,), (5, 0), (5, 19)])
def test_any_shape_matches_when_recomputed(shape, recomputing):
    assert_matches_dense(signal(*shape).requires_grad_())


def test_packed_sequences_match_when_recomputed(recomputing):
    packed = pack_sequence([signal(1 + 3 * (k % 4)) for k in range(19)], enforce_sorted=False)
    packed.data.requires_grad_()
    assert_matches_dense(packed, torch.randn(1, 19, N, dtype=torch.float64, requires_grad=True))


def as_function(rnn):
    names = [name for name, _ in rnn.named_parameters()]
    values = [value.detach().clone() for value in (signal(3, 2), *rnn.parameters())]
    return (
        lambda x, *values: functional_call(rnn, dict(zip(names, values, strict=True)), x),
        [value.requires_grad_() for value in values],
    )


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is")
def test_derivatives_of_both_orders_and_modes_match_finite_differences():
    function, values = as_function(network())
    assert gradcheck(function, values, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(function, values, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is")
def test_recomputing_gives_first_derivatives_and_refuses_the_others(recomputing):
    rnn, x = network(), signal(3, 2).requires_grad_()
    assert gradcheck(*as_function(rnn), fast_mode=True)
    with pytest.raises(NotImplementedError, match="recompute = False"):
        torch.autograd.functional.hessian(lambda x: rnn(x)[0].sum(), x)
    with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="recompute = False"):
        rnn(forward_ad.make_dual(x, x))
    rnn.recompute = False
    assert torch.autograd.functional.hessian(lambda x: rnn(x)[0].sum(), x).any()


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is")
@pytest.mark.parametrize("jacobian", [torch.func.jacrev, torch.func.jacfwd])
def test_the_jacobian_of_a_step_is_the_euler_matrix(jacobian, recomputing):
    rnn = network(activation="linear")
    silence, state = torch.zeros(1, 2).double(), torch.zeros(N).double()
    found = jacobian(lambda state: rnn(silence, state[None])[1][0])(state)
    assert_close(found.detach().numpy(), (np.eye(N) + rnn.to_matrix().toarray()) / 2)


def test_vmap_gives_each_samples_gradient():
    rnn, xs = network(), signal(3, 4)

    def loss(log_scale, x):
        return functional_call(rnn, {"log_scale": log_scale}, x)[0].square().sum()

    each = [torch.autograd.grad(loss(rnn.log_scale, x), rnn.log_scale)[0] for x in xs]
    assert_close(torch.vmap(torch.func.grad(loss), (None, 0))(rnn.log_scale, xs), torch.stack(each))


def test_recomputing_stores_far_fewer_states(recomputing):
    def states_saved(rnn):
        saved = weakref.WeakSet()  # the graph keeps alive what it still needs

        def pack(tensor):
            saved.add(holder := lambda: tensor)
            return holder

        with torch.autograd.graph.saved_tensors_hooks(pack, lambda holder: holder()):
            _alive = rnn(signal(200, 5))
        states = [holder() for holder in saved if holder().shape[-2:] in ((N, 5), (5, N))]
        return sum(state.numel() for state in states) // (5 * N)

    assert states_saved(network(recompute=False)) >= 400
    assert states_saved(network()) <= 20


def test_recomputing_loses_no_hidden_gradient(recomputing):
    slope = torch.ones((), requires_grad=True)
    network(activation=lambda current: slope * current)(signal(5, 2))[0].sum().backward()
    assert slope.grad != 0


def test_an_activation_is_probed_once_and_may_start_to_train_later(recomputing):
    slope, shapes = torch.ones(()), []

    def activation(current):
        shapes.append(len(current))
        return (slope * current).tanh()

    rnn = network(activation=activation)
    for steps in 5, 1:
        shapes.clear()
        rnn(signal(steps, 3))[0].sum().backward()
    assert set(shapes) == {3}
    slope.requires_grad_()
    x, gradients = signal(1, 3), []
    for rnn.recompute in True, False:
        gradients.append(torch.autograd.grad(rnn(x)[0].sum(), slope))
    assert_close(*gradients)


@pytest.mark.parametrize("with_grad", [False, True])
@pytest.mark.parametrize("kind", ["forward_hook", "forward_pre_hook", "module_forward_hook"])
def test_a_hook_on_the_activation_sees_each_step_once(kind, with_grad, recomputing):
    rnn, x, seen = network(), signal(7, 3), []
    rnn(x)

    def halve(module, *tensors):
        if module is rnn.activation:
            seen.append(current := tensors[-1][0] if len(tensors) == 1 else tensors[-1])
            return current / 2

    owner = nn.modules.module if "module" in kind else rnn.activation
    with getattr(owner, f"register_{kind}")(halve), torch.set_grad_enabled(with_grad):
        large = rnn(x)
        if with_grad:
            large[0].sum().backward()
        rnn.recompute = False
        assert_close(large, rnn(x))
    assert len(seen) == 14
    assert_close(seen[:7], seen[7:])


def test_gathering_gives_the_gradient_of_sampled_addmm(monkeypatch):
    monkeypatch.setattr("torch_dagger._rate.sparse_product._SAMPLED_ADDMM_DEVICES", ())
    monkeypatch.setattr("torch_dagger._rate.sparse_product._GATHERED_ENTRIES", 20)
    assert_matches_dense(signal(4, 3).requires_grad_())


def test_a_random_activation_is_recomputed_with_the_same_draws(recomputing):
    rnn = network(activation=nn.Dropout(0.5), noise=0.1)

    def seeded(x):
        torch.manual_seed(0)
        return rnn(x)

    assert gradcheck(seeded, signal(6, 2).requires_grad_(), fast_mode=True)


def test_a_long_run_without_gradients_gives_the_same_rates(recomputing):
    rnn, x = network(), signal(6, 2)
    with torch.inference_mode():
        lean = rnn(x)
    rnn.recompute = False
    assert_close(lean, rnn(x))


@pytest.mark.parametrize(("optimiser", "rate"), [(torch.optim.SGD, 1e9), (torch.optim.AdamW, 50)])
def test_signs_and_zeros_hold_under_any_step(optimiser, rate):
    rnn = network(dtype=torch.float32)
    optimiser = optimiser([rnn.log_scale], rate)
    for _ in range(5):
        optimiser.zero_grad()
        rnn(torch.randn(6, 3, 2))[0].sum().backward()
        optimiser.step()
    trained = rnn.to_matrix().toarray()
    assert np.isfinite(trained).all()
    assert np.array_equal(np.sign(trained), np.sign(MATRIX))
    assert not np.allclose(trained, MATRIX, atol=1)


def test_frozen_synapses_get_no_gradient(recomputing):
    rnn = network(freeze=True)
    rnn(signal(4, 2))[0].sum().backward()
    assert rnn.log_scale.grad is None
    assert rnn.weight_ih.grad.any()


@pytest.mark.parametrize(
    "kind", [np.array, sparse.csc_matrix, lambda w: torch.tensor(w).to_sparse_csr()]
)
def test_the_matrix_comes_back_as_a_copy(kind):
    rnn = SparseRateRNN(kind(MATRIX), 2, dtype=torch.float64)
    rnn.to_matrix().indices[:] = 0
    assert np.array_equal(rnn.to_matrix().toarray(), MATRIX)
    assert_close(rnn.edge_weights().detach().numpy(), rnn.to_matrix().data)


def test_a_network_without_edges_trains():
    rnn = SparseRateRNN(sparse.csr_array((3, 3)), 2, dt=1.0)
    x = torch.randn(4, 5, 2)
    rates, _ = rnn(x)
    assert_close(rates, (x @ rnn.weight_ih.T).tanh())
    rates.sum().backward()
    assert rnn.log_scale.grad.shape == (0,)


def test_half_a_million_units_train():
    n = 500_000  # a dense W, or its gradient, would take a terabyte
    rnn = SparseRateRNN(sparse.eye_array(n, k=-1), 1, inputs=[0], outputs=[2], dt=1.0)
    rnn(torch.ones(3, 1))[0].sum().backward()
    assert rnn.log_scale.grad.nonzero().flatten().tolist() == [0, 1]


def test_warns_of_unreached_outputs_and_of_an_unstable_step():
    with pytest.warns(UserWarning, match="no path .* units 3"):
        network(outputs=[8, 3])
    with pytest.warns(UserWarning, match="unstable"):
        SparseRateRNN(sparse.csr_array([[0.0, -3.0], [3.0, 0.0]]), 1, dt=0.21)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: network(inputs=[N]), "inputs"),
        (lambda: network(outputs=[]), "outputs"),
        (lambda: SparseRateRNN(MATRIX * 1e-60, 1), "float64"),
        (lambda: network()(torch.zeros(3, 1, 5)), "channels"),
        (lambda: network()(signal(3, 1), torch.zeros(1, 1, len(OUTPUTS))), "hx"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
