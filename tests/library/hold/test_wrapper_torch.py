"""The wrapper with the rest of torch: copies, files, transforms, the compiler, two processes."""

import contextlib
import copy
import gc
import io
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn
from torch.testing import assert_close

from torch_dagger import DaggerRNN, RateRNN

N = 8
DALE = torch.tensor([1.0] * 6 + [-1.0] * 2)
X = torch.randn(3, 2, 3, generator=torch.Generator().manual_seed(0))

pytestmark = pytest.mark.filterwarnings("ignore:the step")
every_kind = pytest.mark.parametrize("kind", [nn.RNN, nn.GRU, nn.LSTM, RateRNN])


def build(kind, seed=0, **options):
    torch.manual_seed(seed)
    return DaggerRNN(
        kind(3, N), mask=torch.rand(N, N) < 0.6, signs=DALE[torch.randperm(N)], **options
    )


def weight_of(rnn):
    (weight,) = rnn.recurrent_weights().values()
    return weight


def step(rnn):
    rnn.zero_grad()
    rnn(X)[0].sum().backward()
    torch.optim.SGD(rnn.parameters(), 0.5).step()


def assert_same(actual, expected):
    assert_close(actual, expected, rtol=0, atol=0)


def through_file(value, weights_only=False):
    file = io.BytesIO()
    torch.save(value, file)
    file.seek(0)
    return torch.load(file, weights_only=weights_only)


@every_kind
@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda rnn: pickle.loads(pickle.dumps(rnn)), through_file]
)
def test_a_copy_made_after_a_forward_pass_trains_like_the_original(kind, duplicate):
    rnn = build(kind)
    output = rnn(X)
    twin = duplicate(rnn)
    step(twin)
    assert_same(rnn(X), output)
    step(rnn)
    assert_same(twin.state_dict(), rnn.state_dict())
    assert_same(twin(X), rnn(X))


@pytest.mark.parametrize("average", [None, get_ema_multi_avg_fn(0.9)])
def test_weight_averaging_keeps_the_pattern(average):
    rnn = build(nn.GRU)
    averaged = AveragedModel(rnn, multi_avg_fn=average, use_buffers=True)
    history = []
    for _ in range(2):
        step(rnn)
        averaged.update_parameters(rnn)
        history.append(weight_of(rnn))
    assert_close(weight_of(averaged.module), torch.lerp(*history, 0.1 if average else 0.5))


@every_kind
def test_a_state_dict_carries_the_pattern(kind):
    rnn, other = build(kind), build(kind, seed=1)
    step(rnn)
    other.load_state_dict(through_file(rnn.state_dict(), weights_only=True))
    assert_same(other(X), rnn(X))
    step(rnn)
    step(other)
    assert_same(other(X), rnn(X))


@every_kind
def test_outputs_follow_an_optimiser_step(kind):
    rnn = build(kind)
    before = rnn(X)[0]
    before.sum().backward()
    torch.optim.SGD([p for name, p in rnn.named_parameters() if "weight_hh" in name], 0.5).step()
    fresh = kind(3, N)
    fresh.load_state_dict(rnn.module.state_dict())
    assert not torch.equal(rnn(X)[0], before)
    assert_same(rnn(X), fresh(X))


def test_an_optimiser_touches_only_its_own_parameters():
    idle = build(nn.RNN)
    before = nn.init.ones_(idle.module.weight_hh_l0).clone()
    step(build(nn.RNN))
    assert_same(idle.module.weight_hh_l0, before)


def test_a_wrapper_that_lost_its_weight_does_not_disturb_other_optimisers():
    idle, rnn = build(nn.RNN), build(nn.RNN)
    idle.module = nn.Identity()
    step(rnn)
    assert_same(rnn.module.weight_hh_l0, weight_of(rnn))


def test_a_wrapper_can_be_collected():
    rnn = build(nn.RNN)
    step(rnn)
    reference = weakref.ref(rnn)
    del rnn
    gc.collect()
    assert reference() is None


@every_kind
@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_to_dtype(kind, dtype):
    rnn = build(kind)
    rnn(X)
    plain = rnn.export().to(dtype)
    assert_same(rnn.to(dtype)(X.to(dtype)), plain(X.to(dtype)))


@every_kind
def test_autocast(kind, monkeypatch):
    rnn = build(kind)
    plain = rnn.export()
    # Not every CPU has oneDNN's bfloat16 LSTM.
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)
    # With its cache, autocast would sum the plain module's gradient in bfloat16.
    with torch.autocast("cpu", torch.bfloat16, cache_enabled=False):
        output, expected = rnn(X)[0], plain(X)[0]
    assert_same(output, expected)
    (output.sum() + expected.sum()).backward()
    (name,) = rnn.recurrent_weights()
    edges = weight_of(rnn) != 0
    assert_close(rnn.module.get_parameter(name).grad, plain.get_parameter(name).grad * edges)


@every_kind
def test_functional_call(kind):
    rnn, other = build(kind), build(kind, seed=1)
    before = rnn(X)
    parameters, buffers = dict(other.named_parameters()), dict(other.named_buffers())
    assert_same(functional_call(rnn, (parameters, buffers), X), other(X))
    assert_same(copy.deepcopy(rnn)(X), before)
    assert_same(rnn(X), before)


def test_per_sample_gradients_with_vmap():
    rnn = build(RateRNN)
    parameters = {name: value.detach() for name, value in rnn.named_parameters()}
    gradient = torch.func.grad(lambda values, x: functional_call(rnn, values, x)[0].sum())
    gradients = torch.vmap(gradient, in_dims=(None, 1))(parameters, X)
    rnn(X[:, 1])[0].sum().backward()
    assert_close(gradients["module.weight_hh"][1], rnn.module.weight_hh.grad)


# The compiler hides these two from its users.
@pytest.mark.filterwarnings("ignore:.*should not be instantiated", "ignore:The .grad attribute")
@pytest.mark.parametrize("kind", [nn.LSTM, RateRNN])
@pytest.mark.skipif(torch.__version__ < "2.7", reason="its compiler cannot trace a whole hold")
def test_compile(kind):
    rnn, eager = build(kind), build(kind)
    graphs = []

    def backend(graph, inputs):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(graph, inputs)

    torch.compiler.reset()
    # The compiler never traces torch's own RNNs.
    compiled = torch.compile(rnn, backend=backend, fullgraph=kind is RateRNN)
    for _ in range(2):
        step(compiled)
        step(eager)
    assert graphs or kind is nn.LSTM
    assert_close(rnn.state_dict(), eager.state_dict())
    assert_close(copy.deepcopy(rnn)(X), eager(X))


@pytest.mark.filterwarnings("ignore:.*should not be instantiated", "ignore:The .grad attribute")
def test_a_compiled_training_step():
    rnn, eager = build(RateRNN), build(RateRNN)
    optimiser = torch.optim.SGD(rnn.parameters(), 0.5)

    @torch.compile(backend="eager")
    def compiled_step():
        optimiser.zero_grad()
        rnn(X)[0].sum().backward()
        optimiser.step()

    for _ in range(2):
        compiled_step()
        step(eager)
    assert_close(rnn.state_dict(), eager.state_dict())


@every_kind
def test_meta_device_then_reset_or_load(kind):
    mask = torch.rand(N, N, generator=torch.Generator().manual_seed(0)) < 0.6
    with torch.device("meta"):
        rnn = DaggerRNN(kind(3, N), mask=mask, signs=DALE.tolist())
    assert all(value.is_meta for value in (*rnn.parameters(), *rnn.buffers()))
    assigned = copy.deepcopy(rnn)
    torch.manual_seed(0)
    rnn.to_empty(device="cpu").reset_parameters()
    torch.manual_seed(0)
    expected = DaggerRNN(kind(3, N), mask=mask, signs=DALE)
    assert_same(rnn.state_dict(), expected.state_dict())
    assigned.load_state_dict(expected.state_dict(), assign=True)
    assert_same(assigned(X), expected(X))


def test_a_mask_made_on_the_meta_device_is_explained():
    with torch.device("meta"):
        rnn = DaggerRNN(nn.RNN(3, N), mask=torch.ones(N, N))
    with pytest.raises(ValueError, match="outside"):
        rnn.to_empty(device="cpu").reset_parameters()


def test_a_failed_reset_leaves_the_wrapper_alone():
    rnn = build(nn.RNN)
    before = copy.deepcopy(rnn.state_dict())
    rnn.module.reset_parameters = lambda: nn.init.zeros_(rnn.module.weight_hh_l0)
    with pytest.raises(ValueError, match="zero"):
        rnn.reset_parameters()
    assert_same(rnn.state_dict(), before)


def test_reset_needs_a_way_to_draw_the_weight():
    module = nn.Module()
    module.weight_hh = nn.Parameter(torch.ones(2, 2))
    with pytest.raises(TypeError, match="reset_parameters"):
        DaggerRNN(module, initialize=False).reset_parameters()


@pytest.mark.parametrize("project", [True, False])
def test_overlapping_calls_from_two_threads_keep_the_parameter(project):
    rnn = build(RateRNN, project=project)
    weight = rnn.module.weight_hh
    second = threading.Thread(target=rnn, args=(X,))
    entered, first_done = threading.Event(), threading.Event()

    def overlap(module, args):
        if threading.current_thread() is second:
            entered.set()
            first_done.wait()
        else:
            second.start()
            entered.wait(0.1)

    rnn.module.register_forward_pre_hook(overlap)
    rnn(X)
    first_done.set()
    second.join()
    assert rnn.module.weight_hh is weight


def test_two_threads_are_inside_a_call_at_once():
    rnn, both = build(RateRNN), threading.Barrier(2, timeout=60)
    expected = rnn(X)
    rnn.module.register_forward_pre_hook(lambda module, args: (both.wait(), args)[1])
    with ThreadPoolExecutor(2) as pool:
        assert_same(list(pool.map(rnn, [X, X])), [expected] * 2)


RANK = """
import datetime, torch
from torch_dagger import DaggerRNN

store = torch.distributed.FileStore("store", 2)
timeout = datetime.timedelta(minutes=3)
torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2, timeout=timeout)
torch.manual_seed(rank)
rnn = DaggerRNN(torch.nn.GRU(3, 8), mask=torch.rand(8, 8) < 0.6)
start = rnn.recurrent_weights()["weight_hh_l0"].detach()
model = torch.nn.parallel.DistributedDataParallel(rnn)
optimiser = torch.optim.Adam(model.parameters(), 0.1)
for _ in range(5):
    optimiser.zero_grad()
    sum(model(torch.randn(4, 2, 3))[0].sum() for _ in range(2)).backward()
    optimiser.step()
torch.save((start, rnn.state_dict()), f"{rank}.pt")
torch.distributed.barrier()
torch.distributed.destroy_process_group()
"""


def test_two_processes_with_different_seeds_agree(two_ranks, tmp_path):
    two_ranks(RANK)
    (start, state), (other_start, other_state) = (
        torch.load(tmp_path / f"{rank}.pt", weights_only=True) for rank in "01"
    )
    assert not torch.equal(start.sign(), other_start.sign())
    assert_same(other_state, state)
    end = state["module.weight_hh_l0"]
    assert not torch.equal(end, start)
    assert (end * start >= 0).all()
    assert not end[start == 0].any()


@pytest.mark.filterwarnings("ignore:.*torch.jit", "ignore::torch.jit.TracerWarning")
def test_a_trace_can_be_saved():
    rnn, lazy = build(nn.GRU), DaggerRNN(nn.GRU(3, N), project=False)
    rnn.weight_hh_l0.data *= 0.5
    torch.jit.save(torch.jit.trace(rnn, X), file := io.BytesIO())
    file.seek(0)
    assert_close(torch.jit.load(file)(X), rnn(X))
    nn.init.normal_(lazy.weight_hh_l0)
    assert_close(torch.jit.trace(lazy, X)(X), lazy.export()(X))


@pytest.mark.skipif(torch.__version__ < "2.7", reason="its compiler cannot trace a whole hold")
def test_torch_export():
    rnn = build(RateRNN)
    assert_close(torch.export.export(rnn, (X,)).module()(X), rnn(X))


@pytest.mark.parametrize("jacobian", [torch.func.jacrev, torch.func.jacfwd])
def test_jacobians_of_the_state_after_a_write(jacobian):
    rnn, state = build(nn.RNNCell), torch.randn(N)
    nn.init.normal_(rnn.weight_hh)
    found = jacobian(lambda state: rnn(X[0, 0], state))(state)
    with pytest.warns(UserWarning, match="changed after"):
        assert_close(found, (1 - rnn(X[0, 0], state)[:, None] ** 2) * weight_of(rnn))


@pytest.mark.parametrize(
    ("device_map", "empty"), [(None, False), ({"": "cpu"}, False), ("auto", True)]
)
def test_accelerate_loads_and_dispatches(tmp_path, device_map, empty):
    accelerate = pytest.importorskip("accelerate")
    saved = build(nn.GRU)
    torch.save(saved.state_dict(), file := str(tmp_path / "weights.bin"))
    with accelerate.init_empty_weights() if empty else contextlib.nullcontext():
        rnn = DaggerRNN(nn.GRU(3, N))
    rnn = accelerate.load_checkpoint_and_dispatch(rnn, file, device_map=device_map)
    assert_same(rnn(X), saved(X))
    step(rnn)
    step(saved)
    assert_same(rnn.state_dict(), saved.state_dict())


def test_a_reset_never_takes_what_to_empty_left_for_a_pattern():
    rnn = build(nn.RNN)
    signs = weight_of(rnn).sign()
    rnn.to("meta").to_empty(device="cpu")
    for buffer in rnn.pattern.buffers():
        buffer.fill_(1)  # Freed memory may well hold another module's pattern.
    rnn.reset_parameters()
    assert torch.equal(weight_of(rnn).sign(), signs)
