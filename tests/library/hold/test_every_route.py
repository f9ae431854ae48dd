"""The pattern holds however the weight is reached: by a parent, a compiler, or in shards."""

import copy
import inspect
import pickle

import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.nn.utils import prune
from torch.testing import assert_close

from torch_dagger import DaggerRNN, constrain_, unconstrain_

N = 10
DALE = torch.tensor([1.0] * 7 + [-1.0] * 3)
EYE = torch.eye(N)
either_way = pytest.mark.parametrize("project", [True, False])


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


class Fused(nn.Module):
    """Keeps a Linear for its weight, and never calls it."""

    def __init__(self):
        super().__init__()
        self.recurrent = nn.Linear(N, N)

    def forward(self, state):
        return state @ self.recurrent.weight.T


def projected(weight):
    return (weight.detach() * DALE).relu() * DALE


def update_by_hand(module, weight):
    (gradient,) = torch.autograd.grad(module(EYE).sum(), weight)
    weight.data -= gradient


@either_way
@pytest.mark.parametrize("hold", [constrain_, DaggerRNN])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_weight_that_its_parent_reads(hold, duplicate, project):
    options = {"weights": "0.recurrent.weight", "signs": DALE, "project": project}
    model = duplicate(duplicate(hold(nn.Sequential(Fused()), **options)))
    weight = next(model.parameters())
    update_by_hand(model, weight)
    expected = projected(weight)
    assert not torch.equal(weight, expected)
    assert torch.equal(getattr(model, "module", model)[0](EYE).T, expected)
    assert torch.equal(model(EYE).T, expected)


def test_a_parent_that_constrain_never_saw_is_told():
    cell = Fused()
    constrain_(cell.recurrent, "weight", signs=DALE)
    update_by_hand(cell, cell.recurrent.weight)
    with pytest.warns(UserWarning, match="Give constrain_ the module that reads"):
        update_by_hand(cell, cell.recurrent.weight)


@either_way
def test_taking_a_childs_pattern_off_frees_its_parents(project):
    model = constrain_(nn.Sequential(Fused()), "0.recurrent.weight", project=project)
    unconstrain_(model[0].recurrent)
    assert b"torch_dagger" not in pickle.dumps(model)
    assert vars(model[0]).keys() == vars(Fused()).keys()


@pytest.mark.parametrize("kind", [nn.RNNCell, nn.GRU])
def test_an_interrupted_call_leaves_no_copy_behind(kind, monkeypatch):
    rnn = DaggerRNN(kind(N, N), signs=DALE, project=False)
    expected = rnn(EYE)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(kind, "forward", interrupt)
        rnn(EYE)
    assert all(getattr(rnn.module, key) is p for key, p in rnn.module.named_parameters())
    assert_close(rnn.export()(EYE), expected, rtol=0, atol=0)


def test_the_next_call_forgets_an_interrupted_functional_call():
    layer = constrain_(nn.Linear(N, N), "weight", signs=DALE)
    expected = layer(EYE)

    def interrupt(*_):
        raise KeyboardInterrupt

    with layer.register_forward_pre_hook(interrupt), pytest.raises(KeyboardInterrupt):
        functional_call(layer, {"weight": torch.ones(N, N)}, EYE)
    assert torch.equal(layer(EYE), expected)


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # The compiler hides it from its users.
@pytest.mark.parametrize("hold", [constrain_, DaggerRNN])
@pytest.mark.skipif(torch.__version__ < "2.7", reason="its compiler cannot trace a whole hold")
def test_a_compiled_free_cell_does_not_lend_its_graph(hold):
    torch.compiler.reset()
    torch.compile(nn.RNNCell(N, N), backend="eager")(EYE, EYE)
    cell = hold(nn.RNNCell(N, N), signs=DALE, project=False)
    nn.init.normal_(cell.weight_hh)
    assert_close(torch.compile(cell, backend="eager", fullgraph=True)(EYE, EYE), cell(EYE, EYE))


def test_without_projection_a_module_keeps_its_signature_and_its_own_forward():
    layer = nn.Linear(N, N, bias=False)
    signature = inspect.signature(layer.forward)
    layer.forward = own = lambda input: 2 * input @ layer.weight.T
    nn.init.normal_(constrain_(layer, "weight", signs=DALE, project=False).weight)
    assert inspect.signature(layer.forward) == signature
    assert torch.equal(layer.forward(EYE).T, 2 * projected(layer.weight))
    assert unconstrain_(layer).forward is own


def test_without_projection_a_replica_runs_on_its_own_weights():
    layer = constrain_(nn.Linear(N, N), "weight", signs=DALE, project=False)
    replica = layer._replicate_for_data_parallel()  # and then as DataParallel does
    replica.weight, replica.bias = torch.randn(N, N), None
    assert torch.equal(replica(EYE).T, projected(replica.weight))


def test_a_pattern_that_is_not_persistent_holds_and_is_not_saved():
    held, plain = constrain_(nn.LSTM(3, N), signs=DALE, persistent=False), nn.LSTM(3, N)
    plain.load_state_dict(held.state_dict())
    held.load_state_dict(plain.state_dict())
    held.double()(torch.ones(5, 3).double())[0].sum().backward()
    torch.optim.SGD(held.parameters(), 100).step()
    assert torch.equal(held.weight_hh_l0, projected(held.weight_hh_l0))
    assert "weight_hh_l0_signs" in constrain_(held).state_dict()
    with pytest.warns(UserWarning, match="unconstrain_ before you save"):
        constrain_(plain, project=False, persistent=False)


@pytest.mark.filterwarnings("ignore:LSTM with projections")
def test_an_lstm_with_a_projection():
    lstm = constrain_(nn.LSTM(3, 16, proj_size=N), mask=torch.rand(16, N) < 0.5, signs=DALE)
    absent = lstm.weight_hh_l0 == 0
    lstm(torch.ones(5, 3))[0].sum().backward()
    torch.optim.Adam(lstm.parameters(), 1).step()
    assert torch.equal(lstm.weight_hh_l0, projected(lstm.weight_hh_l0) * ~absent)


def test_torch_does_not_warn_that_the_gradient_hook_is_not_saved():
    weight = constrain_(nn.RNNCell(3, N)).weight_hh
    torch.utils.hooks.warn_if_has_hooks(weight)
    assert weight._backward_hooks


def test_pruning_the_wrapper_names_the_module_and_that_works():
    rnn = DaggerRNN(nn.GRU(3, N), signs=DALE)
    with pytest.raises(ValueError, match=r"\(rnn.module, 'weight_hh_l0'\)"):
        prune.l1_unstructured(rnn, "weight_hh_l0", 0.5)
    prune.l1_unstructured(rnn.module, "weight_hh_l0", 0.5)
    assert rnn.recurrent_weights()["weight_hh_l0"].count_nonzero() == 3 * N * N // 2


TRAIN = """
import torch
from torch_dagger import DaggerRNN, constrain_, unconstrain_

def trained(shard, rows):
    torch.manual_seed(0)
    pattern = {"mask": torch.rand(7, 7) < 0.7, "signs": [1] * 5 + [-1] * 2}
    inputs, state = torch.randn(8, 3), torch.rand(8, 7)
    cells = [
        constrain_(torch.nn.RNNCell(3, 7), **pattern),
        DaggerRNN(torch.nn.GRUCell(3, 7), **pattern),
        constrain_(torch.nn.RNNCell(3, 7), **pattern, project=False),
        DaggerRNN(torch.nn.RNNCell(3, 7), **pattern, contracting=True),
    ]
    for cell in map(shard, cells):
        optimiser = torch.optim.SGD(cell.parameters(), 2.0)
        for _ in range(5):
            optimiser.zero_grad()
            (cell(inputs[rows], state[rows]) + 1).square().mean().backward()
            optimiser.step()
    weights = [cell.weight_hh.detach().clone() for cell in cells]
    return [*weights, unconstrain_(cells[2]).weight_hh.detach()]
"""
RANK = """
import datetime
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import fully_shard

store = torch.distributed.FileStore("store", 2)
timeout = datetime.timedelta(minutes=3)
torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2, timeout=timeout)
mesh = init_device_mesh("cpu", (2,))
weights = trained(lambda cell: fully_shard(cell, mesh=mesh), slice(rank, None, 2))
torch.save([weight.full_tensor() for weight in weights], f"{rank}.pt")
torch.distributed.barrier()
torch.distributed.destroy_process_group()
"""


@pytest.mark.skipif(torch.__version__ < "2.7", reason="its fully_shard does not run on a CPU")
def test_two_ranks_with_uneven_shards_train_as_one_process_does(two_ranks):
    exec(TRAIN, names := {})
    expected = names["trained"](lambda cell: cell, slice(None))
    two_ranks(TRAIN + RANK)
    cell, wrapper, unprojected, contracting, freed = torch.load("0.pt")
    assert_close([cell, wrapper, contracting], [*expected[:2], expected[3]])
    assert unprojected[:, :5].min() < 0  # So training does push against the signs.
    assert torch.equal(freed[:, :5], unprojected[:, :5].relu())
