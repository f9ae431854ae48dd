"""The stored weight, the one shown and the one that runs agree, or the user is told once."""

import copy
import gc
import warnings

import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.nn.utils import parametrizations, parametrize, prune
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from torch_dagger import DaggerRNN, RateRNN
from torch_dagger.init import dagger_, dagger_module_

N = 20
DALE = torch.tensor([1.0] * 16 + [-1.0] * 4)
MASK = torch.rand(N, N, generator=torch.Generator().manual_seed(1)) < 0.4
X = torch.randn(4, 3, N, generator=torch.Generator().manual_seed(2))
CHANGED = "changed after its pattern was taken"


class Net(nn.Module):
    """Reaches its weight in one of several ways, and notes the values that ran."""

    def __init__(self, way="attribute"):
        super().__init__()
        self.weight_hh = nn.Parameter(torch.empty(N, N))
        self.way, self.references = way, {"w": self.weight_hh}
        self.reset_parameters()

    def reset_parameters(self):
        for parameter in self.parameters():
            nn.init.uniform_(parameter, -0.2, 0.2)

    def step(self, state, drive):
        weight = self.references["w"] if self.way == "reference" else self.weight_hh
        self.ran = weight.detach().clone()
        return torch.tanh(state @ weight.T + drive)

    def forward(self, inputs):
        state = torch.zeros_like(inputs[0]).requires_grad_()
        for drive in inputs:
            if self.way in ("reentrant", "checkpoint"):
                state = checkpoint(self.step, state, drive, use_reentrant=self.way == "reentrant")
            else:
                state = self.step(state, drive)
        return state


WAYS = ["attribute", "reference", "reentrant", "checkpoint"]


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def wrap(way="attribute", **options):
    return DaggerRNN(Net(way), mask=MASK, signs=DALE, **options)


def shown(rnn):
    (weight,) = rnn.recurrent_weights().values()
    return weight.detach()


def projected(weight):
    return (weight.detach() * DALE).relu() * DALE * MASK


def radius(weight):
    return torch.linalg.eigvals(weight.double()).abs().max().item()


def loss_of(rnn):
    return (rnn(X.to(shown(rnn))) - 0.3).square().mean()


def train(rnn, optimiser, steps=8):
    def closure():
        optimiser.zero_grad()
        (loss := loss_of(rnn)).backward()
        return loss

    for _ in range(steps):
        optimiser.step(closure)


def assert_one_truth(rnn):
    loss_of(rnn)
    assert torch.equal(rnn.ran, projected(rnn.ran))
    assert torch.equal(rnn.ran, shown(rnn))
    assert torch.equal(rnn.ran, rnn.module.weight_hh)


def assert_gradient_is_the_plain_one_masked(rnn):
    plain = rnn.export()
    rnn.zero_grad()
    loss_of(rnn).backward()
    (plain(X.to(shown(rnn))) - 0.3).square().mean().backward()
    assert plain.weight_hh.grad[~MASK].any()
    assert_close(rnn.weight_hh.grad, plain.weight_hh.grad * MASK)


def in_inference_mode(module, values):
    with torch.inference_mode():
        module.weight_hh.copy_(values)


WRITES = {
    "load": lambda module, values: module.load_state_dict({"weight_hh": values}),
    "no_grad": lambda module, values: module.weight_hh.detach().copy_(values),
    "data": lambda module, values: module.weight_hh.data.copy_(values),
    "data=": lambda module, values: setattr(module.weight_hh, "data", values.T.contiguous().T),
    "numpy": lambda module, values: (
        module.weight_hh.detach().numpy().__setitem__(..., values.numpy())
    ),
    "vector": lambda module, values: nn.utils.vector_to_parameters(
        values.flatten(), module.parameters()
    ),
    "inference": in_inference_mode,
}
TRACED = ("load", "no_grad", "inference")


@pytest.mark.parametrize("way", ["attribute", "reference"])
@pytest.mark.parametrize("write", WRITES)
def test_any_write_is_projected_and_one_that_leaves_a_trace_is_told_once(write, way):
    rnn = wrap(way)
    loss_of(rnn).backward()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for _ in range(3):
            values = 0.2 * torch.randn(N, N)
            WRITES[write](rnn.module, values.clone())
            assert_one_truth(rnn)
            assert torch.equal(rnn.ran, projected(values))
    assert [CHANGED in str(each.message) for each in told] == [True] * (write in TRACED)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_the_smallest_write_is_projected(dtype):
    rnn = wrap().to(dtype)
    assert_one_truth(rnn)
    rnn.weight_hh.data[tuple((~MASK).nonzero()[-1])] = 1e-30
    assert_one_truth(rnn)


def test_a_write_inside_the_pattern_is_kept_in_silence():
    rnn = wrap()
    expected = rnn.weight_hh.data.mul_(0.5).clone()
    assert_one_truth(rnn)
    assert torch.equal(rnn.ran, expected)


def test_a_warning_made_an_error_leaves_the_loaded_weights_to_be_wrapped_again():
    trained, x = nn.GRU(4, N, 2), torch.randn(5, 3, 4)
    rnn = DaggerRNN(nn.GRU(4, N, 2), initialize=False)
    rnn.module.load_state_dict(trained.state_dict())
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="initialize=False"):
        warnings.simplefilter("error")
        rnn(x)
    assert torch.equal(DaggerRNN(rnn.module, initialize=False)(x)[0], trained(x)[0])


def test_a_parameter_put_in_from_outside_is_held_too():
    rnn, values = wrap(), torch.randn(N, N)
    rnn.module.load_state_dict({"weight_hh": values.clone()}, assign=True)
    with pytest.warns(UserWarning, match=CHANGED):
        loss_of(rnn)
    assert torch.equal(rnn.ran, projected(values))
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.05))
    assert_one_truth(rnn)


def test_functional_call_changes_neither_its_tensors_nor_ours():
    rnn, theirs = wrap(), nn.Parameter(torch.randn(N, N))
    before, values = shown(rnn), theirs.detach().clone()
    with pytest.warns(UserWarning, match=CHANGED):
        functional_call(rnn, {"module.weight_hh": theirs}, X)
    assert torch.equal(rnn.ran, projected(values))
    assert torch.equal(theirs, values)
    assert torch.autograd.grad(theirs.sum(), theirs)[0].all()
    lesion = (torch.rand(N, N) < 0.5) * rnn.pattern.weight_hh.mask
    functional_call(rnn, {"pattern.weight_hh.mask": lesion}, X)
    assert torch.equal(rnn.ran, before * lesion)
    assert torch.equal(rnn.weight_hh, before)


def assigned(rnn):
    rnn.load_state_dict(copy.deepcopy(rnn.state_dict()), assign=True)
    return rnn


def swapping(change):
    def changed(rnn):
        torch.__future__.set_swap_module_params_on_conversion(True)
        try:
            change(rnn)
        finally:
            torch.__future__.set_swap_module_params_on_conversion(False)
        return rnn

    return changed


def called_in_inference_mode(rnn):
    with torch.inference_mode():
        rnn.weight_hh.mul_(0.9)
        rnn.step(X[0], X[1])
    return rnn


@pytest.mark.parametrize(
    "change",
    [
        lambda rnn: rnn,
        lambda rnn: rnn.double(),
        lambda rnn: copy.deepcopy(rnn.requires_grad_(False)).requires_grad_(),
        assigned,
        swapping(nn.Module.double),
        swapping(lambda rnn: rnn.load_state_dict(copy.deepcopy(rnn.state_dict()))),
        called_in_inference_mode,
    ],
)
@pytest.mark.parametrize("way", ["reentrant", "checkpoint"])
def test_the_gradient_stays_masked_under_checkpoints(way, change):
    assert_gradient_is_the_plain_one_masked(change(wrap(way)))


def test_a_wrapper_made_in_inference_mode_runs_outside_it():
    with torch.inference_mode():
        rnn = wrap()
    with torch.no_grad():
        assert_one_truth(rnn)


OPTIMISERS = {
    "foreach": lambda parameters: torch.optim.Adam(parameters, 0.05, foreach=True),
    "fused": lambda parameters: torch.optim.AdamW(parameters, 0.05, fused=True),
    "lbfgs": lambda parameters: torch.optim.LBFGS(parameters, max_iter=3),
}


@pytest.mark.parametrize("optimiser", OPTIMISERS)
@pytest.mark.parametrize("way", WAYS)
def test_training_is_silent_and_true(way, optimiser):
    rnn = wrap(way)
    before = loss_of(rnn).item()
    train(rnn, OPTIMISERS[optimiser](rnn.parameters()), steps=4)
    assert loss_of(rnn) < before
    assert_one_truth(rnn)
    assert_gradient_is_the_plain_one_masked(rnn)


def test_an_update_by_hand_is_silent_and_true():
    rnn = wrap("reference")
    for _ in range(20):
        rnn.zero_grad()
        loss_of(rnn).backward()
        rnn.weight_hh.data -= rnn.weight_hh.grad
    assert_one_truth(rnn)
    assert not rnn.ran[MASK].all()


def test_a_master_copy_does_not_sink():
    rnn = wrap()
    master = rnn.weight_hh.detach().clone()
    for _ in range(100):
        rnn.zero_grad()
        (rnn.recurrent_weights()["weight_hh"] * DALE).sum().backward()
        rnn.weight_hh.data.copy_(master.sub_(0.02 * rnn.weight_hh.grad))
    assert -0.021 < (master * DALE).min() < 0


def test_a_module_keeps_its_pattern_when_its_wrapper_is_gone():
    module = wrap().module
    gc.collect()
    module = copy.deepcopy(module.double())
    module(X.double()).sum().backward()
    assert torch.equal(module.weight_hh.grad != 0, MASK)
    torch.optim.SGD(module.parameters(), 9).step()
    assert torch.equal(module.weight_hh, projected(module.weight_hh))
    assert list(module.state_dict()) == ["weight_hh"]


def test_the_newer_wrapper_of_a_module_takes_over():
    old = DaggerRNN(Net(), mask=~MASK)
    old.module.reset_parameters()
    rnn = DaggerRNN(old.module, mask=MASK, signs=DALE)
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.05))
    assert_one_truth(rnn)
    assert_gradient_is_the_plain_one_masked(rnn)
    assert rnn.ran.any()


def test_pruning_after_wrapping_without_projection():
    rnn = wrap(project=False)
    prune.random_unstructured(rnn.module, "weight_hh", 0.3)
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.05))
    loss_of(rnn)
    assert torch.equal(rnn.ran, projected(rnn.weight_hh_orig) * rnn.weight_hh_mask)
    assert torch.equal(rnn.ran, shown(rnn))


def test_pruning_after_wrapping():
    rnn = wrap()
    prune.random_unstructured(rnn.module, "weight_hh", 0.3)
    train(rnn, torch.optim.Adam(rnn.parameters(), 0.05))
    for change in (DaggerRNN.stabilize_, dagger_module_, DaggerRNN.reset_parameters):
        change(rnn)
        assert_one_truth(rnn)
        assert not rnn.ran[rnn.weight_hh_mask == 0].any()
        assert torch.equal(rnn.export()(X), rnn(X))
    prune.remove(rnn.module, "weight_hh")
    assert_one_truth(rnn)


@pytest.mark.parametrize(
    ("add", "remove"),
    [
        (parametrizations.weight_norm, parametrize.remove_parametrizations),
        (parametrizations.spectral_norm, parametrize.remove_parametrizations),
        (nn.utils.spectral_norm, nn.utils.remove_spectral_norm),
    ],
)
def test_parametrising_after_wrapping_is_refused_with_two_ways_out(add, remove):
    rnn = wrap()
    assert add(rnn.export(), "weight_hh")(X).isfinite().all()
    add(rnn.module, "weight_hh")
    with pytest.raises(ValueError, match=r"undo that, or do it to export\(\)"):
        rnn(X)
    remove(rnn.module, "weight_hh")
    assert_one_truth(rnn)


@pytest.mark.parametrize("again", [DaggerRNN.reset_parameters, dagger_module_])
def test_initialising_again_meets_the_margin(again):
    rnn = wrap()
    rnn.module.reset_parameters()
    again(rnn)
    assert_one_truth(rnn)
    assert torch.equal(rnn.ran.sign(), MASK * DALE)
    assert radius(rnn.ran) == pytest.approx(0.97, abs=1e-4)


def test_initialising_again_with_other_signs_is_refused_with_a_way_out():
    rnn = wrap()
    with pytest.raises(ValueError, match=r"export\(\) with the new signs"):
        dagger_module_(nn.Sequential(rnn), signs=-DALE)
    assert torch.equal(shown(DaggerRNN(rnn.export(), signs=-DALE)).sign(), MASK * -DALE)


@pytest.mark.parametrize("initialize", [False, True])
@pytest.mark.parametrize("mask", [MASK, None])
def test_a_reset_keeps_a_pattern_that_came_with_the_weights(mask, initialize):
    module = Net()
    before = dagger_(module.weight_hh, mask=mask, signs=DALE).detach().clone()
    (rnn := DaggerRNN(module, initialize=initialize)).reset_parameters()
    assert not torch.equal(shown(rnn), before)
    assert torch.equal(shown(rnn).sign(), before.sign())


def test_a_reset_keeps_a_pattern_that_was_loaded():
    rnn = DaggerRNN(Net())
    rnn.load_state_dict(wrap().state_dict())
    rnn.reset_parameters()
    assert torch.equal(shown(rnn).sign(), MASK * DALE)


@pytest.mark.parametrize("initialize", [False, True])
def test_a_reset_keeps_the_pattern_of_a_module_that_draws_its_own(initialize):
    rnn = DaggerRNN(RateRNN(1, N, density=0.3, dt=0.01), initialize=initialize)
    before = shown(rnn)
    rnn.reset_parameters()
    assert torch.equal(shown(rnn).sign(), before.sign())
    assert not torch.equal(shown(rnn), before)


def test_a_mask_that_loses_edges_to_a_sparse_draw_is_told():
    network = RateRNN(1, N, density=0.3, dt=0.01)
    edges = MASK & ~torch.eye(N, dtype=torch.bool)
    kept = int((edges & (network.weight_hh != 0)).sum())
    with pytest.warns(UserWarning, match=f"only {kept} of the mask's {int(edges.sum())} edges"):
        DaggerRNN(network, mask=MASK)


def test_without_projection_noise_can_be_undone():
    rnn, noise = wrap(project=False), torch.randn(N, N)
    before = shown(rnn)
    rnn.weight_hh.data += noise
    loss_of(rnn)
    assert torch.equal(rnn.ran, projected(before + noise))
    rnn.weight_hh.data -= noise
    assert_close(shown(rnn), before)


@pytest.mark.parametrize("way", WAYS[1:])
def test_without_projection_a_way_round_the_copies_is_told(way):
    rnn = wrap(way, project=False)
    with (
        warnings.catch_warnings(),
        pytest.raises((UserWarning, RuntimeError), match="drop project"),
    ):
        warnings.simplefilter("error")
        loss_of(rnn).backward()


@pytest.mark.parametrize("reentrant", [False, True])
def test_without_projection_a_checkpoint_goes_round_the_wrapper(reentrant):
    rnn = wrap(project=False)
    nn.init.normal_(rnn.weight_hh, std=0.2)
    (expected,) = torch.autograd.grad(rnn(X).sum(), rnn.weight_hh)
    checkpoint(rnn, X.clone().requires_grad_(), use_reentrant=reentrant).sum().backward()
    assert_close(rnn.weight_hh.grad, expected)


def test_an_optimiser_that_averages_in_the_parameters():
    schedulefree = pytest.importorskip("schedulefree")
    x = torch.randn(12, 3, 4)
    y = nn.RNN(4, N)(x)[0].detach()

    def losses(steps, **options):
        rnn = DaggerRNN(nn.RNN(4, N), mask=MASK, signs=DALE, **options)
        optimiser = schedulefree.AdamWScheduleFree(rnn.parameters(), lr=0.02)
        optimiser.train()
        for _ in range(steps):
            optimiser.zero_grad()
            (loss := (rnn(x)[0] - y).square().mean()).backward()
            optimiser.step()
        optimiser.eval()
        return loss, (rnn(x)[0] - y).square().mean()

    with pytest.warns(UserWarning, match="pass project=False") as told:
        losses(2)
    assert len(told) == 1
    trained, averaged = losses(400, project=False)
    assert averaged < 1.2 * trained
