import copy
import inspect

import numpy as np
import pytest
import torch
import torch.distributed as dist
from torch import nn
from torch.nn.utils import parametrizations, prune

import torch_dagger
from torch_dagger.init import dagger_, dagger_module_

TOLERANCES = {torch.float64: 1e-8, torch.float32: 1e-5, torch.float16: 1e-3, torch.bfloat16: 5e-3}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def assert_promise(before, after):
    assert after.dtype == before.dtype
    assert torch.equal(after.sign(), before.sign())
    assert not torch.equal(after, before)
    for old, new in zip(*(w.detach().split(w.shape[1]) for w in (before, after)), strict=True):
        assert torch.equal(new.diagonal(), old.diagonal())
        radius = np.abs(np.linalg.eigvals(new.double().numpy())).max()
        assert radius == pytest.approx(0.97, abs=TOLERANCES[after.dtype])


def assert_same_state(module, state):
    torch.testing.assert_close(module.state_dict(), state, rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize("n", [6, 32, 160])
@pytest.mark.parametrize("cell", [nn.RNNCell, nn.GRUCell, nn.LSTMCell])
def test_promise_holds_on_the_stored_values(cell, n, dtype):
    weight = cell(3, n, dtype=dtype).weight_hh
    before = weight.detach().clone()
    assert dagger_(weight, beta=2) is weight
    assert weight.requires_grad and weight.is_leaf
    assert_promise(before, weight)


def test_each_gate_block_is_dagger_of_that_block():
    weight = nn.GRUCell(3, 12).weight_hh
    blocks = [torch_dagger.dagger(w, 3, dynamics="discrete").matrix for w in weight.split(12)]
    assert torch.equal(dagger_(weight, 3), torch.cat(blocks))


@pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM])
def test_module_gets_every_layer_and_direction_and_nothing_else(kind):
    model = nn.ModuleDict({"rnn": kind(3, 10, 2, bidirectional=True), "head": nn.Linear(10, 10)})
    before = copy.deepcopy(model)
    assert dagger_module_(model, 2) is model
    for name, weight in model.named_parameters():
        if "weight_hh" in name:
            assert_promise(before.get_parameter(name), weight)
        else:
            assert torch.equal(before.get_parameter(name), weight)
    before.load_state_dict(model.state_dict())
    x = torch.randn(4, 2, 3)
    assert torch.equal(model["rnn"](x)[0], before["rnn"](x)[0])


def test_a_shared_weight_is_tilted_once():
    first, second = nn.RNNCell(2, 10), nn.RNNCell(2, 10)
    second.weight_hh = first.weight_hh
    expected = dagger_(first.weight_hh.detach().clone())
    dagger_module_(nn.ModuleList([first, second]))
    assert torch.equal(second.weight_hh, expected)


def test_a_rate_network_brings_its_own_dynamics_and_checks_its_step():
    network = dagger_module_(torch_dagger.RateRNN(2, 20, dt=0.001))
    assert torch.linalg.eigvals(network.weight_hh).real.max().item() == pytest.approx(0.97, 1e-4)
    network.dt = 1.9
    with pytest.warns(UserWarning, match="unstable"):
        dagger_module_(network)


@pytest.mark.parametrize(
    "view",
    [lambda w: w[4:12, :8], lambda w: w[::2, 1::2], lambda w: w.T, lambda w: w.chunk(2)[1][:, 8:]],
)
def test_views_are_filled_and_the_rest_is_kept(view):
    weight = nn.Parameter(0.1 * torch.randn(16, 16))
    expected = weight.detach().clone()
    view(expected).copy_(dagger_(view(expected).contiguous().clone()))
    dagger_(view(weight))
    assert torch.equal(weight, expected)


@pytest.mark.parametrize("refine", [None, "swap", "peak"])
def test_repeatable_and_the_global_random_state_is_untouched(refine):
    weight = 0.1 * torch.randn(12, 12)
    torch_state, numpy_state = torch.get_rng_state(), np.random.get_state()[1].copy()
    results = [dagger_(weight.clone(), refine=refine, steps=refine and 5) for _ in range(2)]
    assert torch.equal(*results)
    assert torch.equal(torch.get_rng_state(), torch_state)
    np.testing.assert_array_equal(np.random.get_state()[1], numpy_state)


def test_a_generator_is_drawn_from():
    generator = torch.Generator().manual_seed(1)
    state = generator.get_state()
    dagger_(0.1 * torch.randn(8, 8), refine="swap", steps=4, generator=generator)
    assert not torch.equal(generator.get_state(), state)


@pytest.mark.parametrize("rows", [10, 30])
@pytest.mark.parametrize("convert", [torch.clone, torch.Tensor.numpy, torch.Tensor.to_sparse])
def test_mask(rows, convert):
    weight, mask = 0.1 * torch.randn(30, 10), torch.rand(rows, 10) < 0.6
    weight[0, 1], mask[0, 1] = 0, True
    before = weight * mask.repeat(30 // rows, 1)
    assert_promise(before, torch_dagger.dagger_init_(weight, convert(mask), 1.0))


def test_a_negative_mask_and_a_sign_matrix_prescribe_signs():
    weight, pattern = 0.1 * torch.randn(12, 12), torch.randint(-1, 2, (12, 12))
    assert_promise(weight.abs() * pattern, dagger_(weight.clone(), mask=pattern))
    expected = torch.where(pattern == 0, weight, weight.abs() * pattern)
    assert_promise(expected, dagger_(weight.clone(), signs=pattern))


def test_dales_law_follows_the_sender():
    weight, signs = 0.1 * torch.randn(20, 10), [1] * 7 + [-1] * 3
    assert_promise(weight.abs() * torch.tensor(signs), dagger_(weight, signs=signs))


def test_the_leak_of_a_continuous_system_is_no_synapse():
    weight = torch.randn(10, 10).fill_diagonal_(-1)
    dagger_(weight, mask=1 - torch.eye(10), signs=torch.ones(10), dynamics="continuous")
    assert torch.equal(weight.sign(), 1 - 2 * torch.eye(10))


def test_budget_replaces_beta_in_every_front_end():
    cell = nn.RNNCell(2, 10)
    expected = torch_dagger.dagger(cell.weight_hh, budget=0.2, dynamics="discrete").matrix
    assert torch.equal(torch_dagger.dagger_init_(cell.weight_hh.data.clone(), budget=0.2), expected)
    assert torch.equal(dagger_module_(cell, budget=0.2).weight_hh, expected)


def test_meta_and_empty_tensors_are_left_alone():
    for tensor in torch.empty(4, 4, device="meta"), torch.empty(0, 0), torch.empty(0, 5):
        assert dagger_(tensor) is tensor
    assert dagger_module_(nn.LSTM(2, 4, device="meta")).weight_hh_l0.is_meta


def drawn(*shape, dtype=torch.float32):
    return (0.05 * torch.randn(shape, generator=torch.Generator().manual_seed(0))).to(dtype)


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (torch.zeros(4, 4), {}, "draw the weights first"),
        (drawn(4, 4), {"mask": torch.zeros(4, 4)}, "mask leaves no"),
        (torch.eye(4), {}, "identity init"),
        (torch.cat([drawn(4, 4), torch.eye(4)]), {}, "identity init"),
        (torch.full((4, 4), torch.nan), {}, "NaN or Inf"),
        (torch.ones(4, 4, dtype=torch.int64), {}, "floating-point"),
        (drawn(4, 4, dtype=torch.complex64), {}, "floating-point"),
        (drawn(6, 4), {}, "square"),
        (drawn(4), {}, "square"),
        (drawn(4, 4), {"mask": torch.ones(4)}, r"mask must have shape \(4, 4\)"),
        (drawn(4, 4), {"signs": torch.ones(3)}, "signs must have shape"),
        (drawn(4, 4), {"mask": -torch.ones(4, 4), "signs": torch.ones(4)}, "contradicts"),
        (drawn(4, 4), {"beta": torch.ones(4, 4)}, "beta must be one number"),
        (drawn(4, 4), {"beta": float("inf")}, "finite"),
        (drawn(64, 64, dtype=torch.float16), {"beta": 20}, "underflow in float16; lower beta"),
        (drawn(64, 64, dtype=torch.float16), {"beta": 60}, "overflow float16; lower beta"),
    ],
)
def test_a_failed_call_names_the_cause_and_changes_nothing(weight, options, message):
    before = weight.clone()
    with pytest.raises((ValueError, TypeError), match=message):
        dagger_(weight, **options)
    torch.testing.assert_close(weight, before, rtol=0, atol=0, equal_nan=True)


def test_a_failure_in_the_last_layer_leaves_the_whole_module():
    rnn = nn.RNN(2, 6, num_layers=3)
    nn.init.eye_(rnn.weight_hh_l2)
    state = copy.deepcopy(rnn.state_dict())
    with pytest.raises(ValueError, match="weight_hh_l2: the diagonal"):
        dagger_module_(rnn)
    assert_same_state(rnn, state)


@pytest.mark.parametrize(
    ("module", "message"),
    [(nn.LSTM(2, 8, proj_size=4), "proj_size"), (nn.Linear(3, 3), "no weight")],
)
def test_modules_without_square_recurrent_weights(module, message):
    with pytest.raises(ValueError, match=message):
        dagger_module_(module)


@pytest.mark.parametrize(
    "recompute",
    [
        parametrizations.orthogonal,
        parametrizations.spectral_norm,
        lambda module, name: prune.l1_unstructured(module, name, 0.3),
    ],
)
def test_a_recomputed_weight_is_refused_and_a_copy_of_it_is_not(recompute):
    cell = recompute(nn.RNNCell(2, 8), "weight_hh")
    with pytest.raises(ValueError, match="parametrised or pruned"):
        dagger_(cell.weight_hh)
    copy = cell.weight_hh.detach().clone()
    assert_promise(copy.clone(), dagger_(copy))


@pytest.mark.filterwarnings("ignore:`torch.jit.trace")
def test_data_is_filled_while_a_traced_module_is_alive():
    traced = torch.jit.trace(nn.Linear(2, 2), torch.randn(1, 2))
    weight = nn.RNNCell(4, 16).weight_hh
    before = weight.detach().clone()
    dagger_(weight.data)
    assert_promise(before, weight)
    del traced


def test_module_refuses_a_parametrised_weight():
    with pytest.raises(ValueError, match=r"weight_hh_l0: .*parametrised"):
        dagger_module_(parametrizations.orthogonal(nn.RNN(2, 8), "weight_hh_l0"))


def test_module_handles_a_pruned_weight():
    rnn = prune.l1_unstructured(nn.GRU(2, 12), "weight_hh_l0", 0.5)
    before = rnn.weight_hh_l0.detach().clone()
    dagger_module_(rnn)
    assert_promise(before, rnn.weight_hh_l0)
    rnn(torch.randn(3, 1, 2))
    assert_promise(before, rnn.weight_hh_l0)


def test_a_dtensor_is_refused():
    from torch.distributed.tensor import DTensor, Shard, init_device_mesh
    from torch.testing._internal.distributed.fake_pg import FakeStore

    dist.init_process_group("fake", store=FakeStore(), rank=0, world_size=2)
    try:
        sharded = DTensor.from_local(drawn(2, 4), init_device_mesh("cpu", (2,)), [Shard(0)])
        for call in dagger_, torch_dagger.dagger:
            with pytest.raises(TypeError, match="before sharding"):
                call(sharded)
    finally:
        dist.destroy_process_group()


@pytest.mark.parametrize("init", [dagger_, torch_dagger.dagger_init_, dagger_module_])
def test_the_options_of_dagger_are_visible_and_arrive(init):
    theirs, ours = (inspect.signature(call).parameters for call in (torch_dagger.dagger, init))
    # The ends of a pathway are a connectome's business.
    for name in theirs.keys() - {"matrix", "dynamics", "margin", "inputs", "outputs"}:
        assert ours[name].default == theirs[name].default
    cell, stages = nn.RNNCell(2, 12), []
    options = {"budget": 0.02, "ordering": "pagerank", "score": "chain", "tilt": "hinge"}
    expected = torch_dagger.dagger(cell.weight_hh, dynamics="discrete", **options).matrix
    init(cell if init is dagger_module_ else cell.weight_hh, progress=stages.append, **options)
    assert torch.equal(cell.weight_hh, expected)
    assert "rescaling" in stages


def test_more_blocks_than_any_cell_has_gates_are_told():
    with pytest.warns(UserWarning, match="8 gate blocks.*pass weight_hh"):
        dagger_(nn.RNN(16, 128).weight_ih_l0)


@pytest.mark.parametrize("init", [dagger_module_, torch_dagger.DaggerRNN])
def test_frequencies_reach_a_rate_network(init):
    network = torch_dagger.RateRNN(2, 40, dt=0.001)
    signs = torch.tensor([1.0] * 20 + [-1.0] * 20)
    drawn = network.weight_hh.detach().abs() * signs
    init(network, signs=signs, frequencies=(2, 8))
    expected = torch_dagger.dagger(drawn, dynamics="leaky", frequencies=(2, 8)).matrix
    assert torch.equal(network.weight_hh, expected)
    with pytest.raises(ValueError, match="drop balance"):
        dagger_(network.weight_hh, dynamics="leaky", frequencies=(2, 8), balance=True)
