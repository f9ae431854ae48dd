"""A pattern on the module itself. The wrapper's tests run through the same mechanism."""

import copy
import gc
import inspect
import io
import weakref

import pytest
import torch
from torch import nn
from torch._subclasses import FakeTensorMode
from torch.testing import assert_close

from torch_dagger import DaggerRNN, constrain_, unconstrain_
from torch_dagger.init import dagger_module_

N = 10
DALE = torch.tensor([1.0] * 7 + [-1.0] * 3)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.5
X = torch.randn(4, 3, N, generator=torch.Generator().manual_seed(2))


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def train(module, x=X, after_step=lambda: None):
    optimiser = torch.optim.Adam(module.parameters(), 0.2)
    for _ in range(4):
        optimiser.zero_grad()
        output = module(x.to(next(module.parameters())))
        (output[0] - 0.5).square().mean().backward()
        optimiser.step()
        after_step()
    return module


def obeys(weight):
    return bool((weight * DALE >= 0).all()) and not weight.view(-1, N, N)[:, ~MASK].any()


def held_lstm(**options):
    return constrain_(nn.LSTM(N, N), mask=MASK, signs=DALE, **options)


@pytest.mark.parametrize(
    ("build", "x", "signs", "transposed"),
    [
        (lambda: nn.Linear(N, 3), X, DALE, False),
        (lambda: nn.Linear(N, 2 * N), X, DALE, False),
        (lambda: nn.Conv1d(N, 4, 3), X.mT, DALE[:, None], False),
        (lambda: nn.Conv2d(N, N, 2), X.permute(2, 0, 1), DALE[:, None, None], False),
        (lambda: nn.ConvTranspose1d(N, 4, 3), X.mT, DALE[:, None, None], True),
        (lambda: nn.LayerNorm(N), X, DALE, False),
    ],
)
def test_any_shape_trains_like_a_projection_written_by_hand(build, x, signs, transposed):
    plain = build()
    mask = torch.rand_like(plain.weight) < 0.7
    held = constrain_(copy.deepcopy(plain), "weight", mask=mask, signs=DALE, transposed=transposed)
    plain.weight.data = plain.weight.data.abs() * signs * mask

    def project():
        plain.weight.data = (plain.weight.data * signs).relu() * signs * mask

    assert_close(train(held, x).weight, train(plain, x, project).weight, rtol=0, atol=0)


@pytest.mark.parametrize("signs", [DALE.diag(), DALE > 0, DALE.expand(3, N), DALE.numpy()])
def test_every_spelling_of_dales_law_on_a_readout(signs):
    readout = constrain_(nn.Linear(N, 3), "weight", signs=signs)
    assert torch.equal(readout.weight.sign(), DALE.expand(3, N))


def test_the_module_is_still_itself():
    lstm, plain = held_lstm(), nn.LSTM(N, N)
    assert type(lstm) is nn.LSTM
    assert inspect.signature(lstm.forward) == inspect.signature(plain.forward)
    assert [name for name, _ in lstm.named_parameters()] == list(plain.state_dict())
    assert not list(lstm.children())
    loaded = plain.load_state_dict(lstm.state_dict(), strict=False)
    assert loaded == ([], ["weight_hh_l0_edges", "weight_hh_l0_signs"])
    assert_close(lstm(X), plain(X), rtol=0, atol=0)


def test_by_default_the_recurrent_weights_keep_what_they_have():
    model = nn.Sequential(nn.Linear(N, N), nn.GRU(N, N, 2, bidirectional=True))
    dagger_module_(model, mask=MASK, signs=DALE)
    train(constrain_(model))
    for name, weight in model.named_parameters():
        assert "weight_hh" not in name or obeys(weight)
    assert not obeys(model[0].weight)


def test_one_gates_mask_serves_an_input_weight():
    lstm = train(constrain_(nn.LSTM(3, N), "weight_ih_l0", mask=MASK[:, :3]), X[..., :3])
    assert not lstm.weight_ih_l0[~MASK[:, :3].repeat(4, 1)].any()


@pytest.mark.parametrize("signs", [None, DALE])
def test_an_edge_that_starts_at_zero_can_be_trained(signs):
    layer = nn.Linear(N, N)
    nn.init.zeros_(layer.weight)
    constrain_(layer, "weight", mask=MASK, signs=signs)
    (-DALE * layer.weight).sum().backward()
    torch.optim.SGD([layer.weight], 1.0).step()
    assert torch.equal(layer.weight, MASK * DALE)


def through_file(value, **options):
    torch.save(value, file := io.BytesIO())
    file.seek(0)
    return torch.load(file, **options)


def from_checkpoint(lstm, **options):
    other = constrain_(nn.LSTM(N, N), mask=~MASK)
    other.load_state_dict(through_file(lstm.state_dict(), weights_only=True), **options)
    return other


@pytest.mark.parametrize(
    "change",
    [
        copy.deepcopy,
        lambda lstm: through_file(lstm, weights_only=False),
        nn.Module.double,
        lambda lstm: lstm.double().float(),
        from_checkpoint,
        lambda lstm: from_checkpoint(lstm, assign=True),
    ],
)
def test_the_pattern_lasts_as_long_as_the_module(change):
    lstm = change(train(held_lstm()))
    gc.collect()
    before = lstm.weight_hh_l0.detach().clone()
    assert obeys(train(lstm).weight_hh_l0)
    assert obeys(lstm.weight_hh_l0.grad.abs() * DALE)
    assert not torch.equal(lstm.weight_hh_l0, before)


def test_a_copy_whose_owner_is_never_called_is_held_too():
    layer = copy.deepcopy(constrain_(nn.Linear(N, N), "weight", mask=MASK, signs=DALE))
    layer.weight.sum().backward()
    torch.optim.SGD([layer.weight], 1.0).step()
    assert obeys(layer.weight)


def test_a_pickle_names_nothing_private():
    torch.save(train(held_lstm()), file := io.BytesIO())
    file.seek(0)
    named = torch.serialization.get_unsafe_globals_in_checkpoint(file)
    assert [path for path in named if "torch_dagger" in path] == ["torch_dagger.Hold"]


def test_deleting_the_module_frees_it_at_once():
    gc.disable()
    try:
        reference = weakref.ref(held_lstm())
        assert reference() is None
    finally:
        gc.enable()


def test_a_plain_state_dict_loads_and_is_projected_with_a_warning():
    lstm, plain = train(held_lstm()), nn.LSTM(N, N)
    lstm.load_state_dict(plain.state_dict())
    with pytest.warns(UserWarning, match="changed after its pattern was taken"):
        lstm(X)
    expected = (plain.weight_hh_l0 * DALE).relu() * DALE * MASK.repeat(4, 1)
    assert torch.equal(lstm.weight_hh_l0, expected)


def test_a_second_call_replaces_the_pattern():
    lstm = train(constrain_(constrain_(nn.LSTM(N, N), signs=-DALE), mask=MASK, signs=DALE))
    assert obeys(lstm.weight_hh_l0)
    assert lstm.weight_hh_l0.any()


@pytest.mark.parametrize("project", [True, False])
def test_taking_it_off_leaves_a_plain_module_with_the_same_outputs(project):
    lstm = train(held_lstm(project=project))
    outputs = lstm(X)
    unconstrain_(lstm)
    assert_close(lstm(X), outputs, rtol=0, atol=0)
    assert vars(lstm).keys() == vars(nn.LSTM(N, N)).keys()
    assert list(lstm.state_dict()) == list(nn.LSTM(N, N).state_dict())
    torch.save(lstm, file := io.BytesIO())
    assert b"torch_dagger" not in file.getvalue()
    assert train(lstm).weight_hh_l0[~MASK.repeat(4, 1)].all()


def test_one_of_two_patterns_can_be_taken_off():
    cell = constrain_(nn.RNNCell(N, N), ["weight_ih", "weight_hh"], mask=MASK, signs=DALE)
    train(unconstrain_(cell, "weight_ih"), X[0])
    assert obeys(cell.weight_hh)
    assert not obeys(cell.weight_ih)
    with pytest.raises(ValueError, match=r"not held.*\['weight_hh'\]"):
        unconstrain_(cell, "weight_ih")


def test_an_init_works_inside_the_pattern_and_leaves_a_readout_alone():
    model = nn.ModuleList([held_lstm(), constrain_(nn.Linear(N, N), "weight", signs=DALE)])
    before = model[1].weight.detach().clone()
    model[0].reset_parameters()
    dagger_module_(model)
    assert torch.equal(model[0].weight_hh_l0.sign(), (MASK * DALE).repeat(4, 1))
    assert torch.equal(model[1].weight, before)


def zeroed():
    model = nn.Sequential(nn.Linear(N, N), nn.Linear(N, N))
    nn.init.zeros_(model[1].weight)
    return model


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (zeroed, {"weights": ["0.weight", "1.weight"], "signs": DALE}, "1.weight.*all zeros"),
        (
            lambda: nn.Linear(N, 3),
            {"weights": "weight", "signs": DALE[:3]},
            r"\(3, 10\) or \(10,\)",
        ),
        (lambda: nn.Linear(N, 3), {"weights": "weight", "hold": "dale"}, "sparsity"),
        (lambda: nn.Linear(N, 3), {}, "no weight named weight_hh"),
        (lambda: DaggerRNN(nn.RNN(2, N)), {}, "its own pattern"),
    ],
)
def test_a_failed_call_leaves_the_module_alone(build, options, message):
    module = build()
    before = copy.deepcopy(module.state_dict())
    with pytest.raises(ValueError, match=message):
        constrain_(module, **options)
    assert_close(module.state_dict(), before, rtol=0, atol=0)


def test_a_meta_module_is_refused():
    with pytest.raises(ValueError, match="to_empty"):
        constrain_(nn.RNN(2, N, device="meta"))


def test_a_sparse_gradient():
    embedding = constrain_(nn.Embedding(N, N, sparse=True), "weight", mask=MASK, signs=DALE)
    embedding(torch.arange(N)).sum().backward()
    torch.optim.SGD(embedding.parameters(), 1.0).step()
    assert obeys(embedding.weight)


def test_scripting_names_the_way_out():
    layer = constrain_(nn.Linear(N, N), "weight", signs=DALE)
    with pytest.raises(AttributeError, match="a copy after unconstrain_"):
        torch.jit.script(layer)
    assert_close(torch.jit.script(unconstrain_(copy.deepcopy(layer)))(X), layer(X))


# The compiler hides this from its users.
@pytest.mark.filterwarnings("ignore:The .grad attribute")
@pytest.mark.skipif(torch.__version__ < "2.7", reason="its compiler cannot trace a whole hold")
def test_a_compiled_cell_in_a_loop_runs_on_the_pattern():
    cell = constrain_(nn.GRUCell(N, N), mask=MASK, signs=DALE)
    compiled = torch.compile(cell, backend="aot_eager", fullgraph=True)
    cell.weight_hh.data.normal_()
    output = compiled(X[1], compiled(X[0]))
    output.sum().backward()
    assert obeys(cell.weight_hh.grad.abs() * DALE)
    assert_close(output, cell(X[1], cell(X[0])))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("is_edge", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_faint_write_against_the_pattern_is_projected(dtype, is_edge, sign):
    layer = constrain_(nn.Linear(N, N, dtype=dtype), "weight", mask=MASK, signs=DALE)
    place = tuple(((is_edge == MASK) & (sign == DALE)).nonzero()[0])
    layer(X.to(dtype))
    layer.weight.data[place] = -sign * torch.finfo(dtype).tiny
    layer(X.to(dtype))
    assert layer.weight[place] == 0


@pytest.mark.parametrize("project", [True, False])
def test_a_call_on_fake_tensors_leaves_the_hold_working(project):
    layer = constrain_(nn.Linear(N, N, bias=False), "weight", signs=DALE, project=project)
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert layer(torch.empty(3, N)).shape == (3, N)
    layer.weight.data.neg_()
    assert not layer(X).any()
