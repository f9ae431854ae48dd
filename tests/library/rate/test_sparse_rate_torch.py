"""SparseRateRNN with the rest of torch: storing, moving, averaging and distributing."""

import copy
import io

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_dagger import SparseRateRNN

X = torch.randn(5, 3, 2, generator=torch.Generator().manual_seed(0))
ENDS = {"inputs": [7, 0, 21, 3], "outputs": [29, 4, 5, 11, 8]}


def network(seed=0, **options):
    """The same number of edges for every seed, in other places."""
    rng = np.random.default_rng(seed)
    matrix = rng.permutation(np.r_[0.1 * rng.normal(size=300), np.zeros(600)]).reshape(30, 30)
    torch.manual_seed(seed)
    rnn = SparseRateRNN(matrix, 2, tau=1 + rng.random(30), dt=0.5, **ENDS | options)
    nn.init.normal_(rnn.log_scale, std=0.2)
    return rnn


def reloaded(value, **options):
    torch.save(value, file := io.BytesIO())
    file.seek(0)
    return torch.load(file, **options)


def test_copies_and_pickles_are_whole_and_independent():
    rnn = network()
    expected = rnn(X)
    copies = copy.deepcopy(rnn), reloaded(rnn, weights_only=False)
    rnn.load_state_dict(network(1).state_dict())
    for other in copies:
        assert_close(other(X), expected)
    torch.save(rnn, file := io.BytesIO())
    file.seek(0)
    named = torch.serialization.get_unsafe_globals_in_checkpoint(file)
    assert [path.split(".")[-1] for path in named if "dagger" in path] == ["SparseRateRNN"]


def test_a_state_dict_carries_the_wiring():
    saved, other = nn.Sequential(network(0)), nn.Sequential(network(1))
    other.load_state_dict(reloaded(saved.state_dict(), weights_only=True))
    for model in (saved, other):
        model(X)[0].sum().backward()
    assert_close((other(X), other[0].log_scale.grad), (saved(X), saved[0].log_scale.grad))


@pytest.mark.parametrize("end", ENDS)
def test_loading_other_ends_is_announced_with_a_way_to_keep_ones_own(end):
    state, asked = network().state_dict(), list(range(len(ENDS[end])))
    rnn = network(**{end: asked})
    with pytest.raises(UserWarning, match=rf"load state \| {{'{end}': rnn.state_dict"):
        rnn.load_state_dict(state)
    rnn.load_state_dict(state | {end: rnn.state_dict()[end]})
    assert rnn.state_dict()[end].tolist() == asked
    with pytest.warns(UserWarning, match="replace"):
        rnn.load_state_dict(state)
    assert_close(rnn(X), network()(X))


def test_format_1_loads():
    state = {
        "format_version": 1,
        "row_starts": [0, 0, 1],
        "senders": [0],
        "initial_weights": [-2.0],
        "log_scale": [1.0],
        "inputs": [0],
        "outputs": [1],
        "weight_ih": [[3.0]],
        "bias": [0.0, 0.5],
    }
    rnn = SparseRateRNN([[0, 0], [1, 0]], 1, inputs=[0], outputs=[1], dt=1, activation="linear")
    rnn.load_state_dict({key: torch.tensor(value) for key, value in state.items()})
    assert_close(rnn(torch.ones(2, 1))[0], torch.tensor([[0.5], [0.5 - 6 * np.e]]))


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        ("format_version", lambda x: x + 1, "upgrade"),
        ("senders", lambda x: x[1:], "same matrix"),
        ("senders", lambda x: x + 1, "damaged"),
        ("inputs", lambda x: x * 0.999, "damaged"),
        ("row_starts", lambda x: x.flip(0), "damaged"),
    ],
)
def test_a_state_that_does_not_fit_changes_nothing(key, damage, message):
    rnn, state = network(0), network(1).state_dict()
    with pytest.raises(RuntimeError, match=message):
        rnn.load_state_dict(state | {key: damage(state[key])})
    assert_close(rnn.state_dict(), network(0).state_dict())


def test_missing_wiring_is_reported():
    rnn = network()
    missing = rnn.load_state_dict(dict(rnn.named_parameters()), strict=False).missing_keys
    assert {"senders", "format_version", "tau"} <= set(missing)


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16, torch.float16])
def test_other_number_types(dtype):
    rnn = network().to(dtype)
    rates, _ = rnn(X.to(dtype))
    rates.sum().backward()
    assert rates.dtype == rnn.log_scale.grad.dtype == dtype
    assert_close(rates.float(), network()(X)[0], atol=0.02, rtol=0)


@pytest.mark.parametrize("recompute", [False, True])
def test_autocast_keeps_the_state_in_full_precision(recompute, monkeypatch):
    monkeypatch.setattr("torch_dagger._rate.sparse_rate_rnn._STORED_BYTES", 0)
    monkeypatch.setattr("torch_dagger._rate.lean_loop._SEGMENT_BYTES", 0)
    rnn, plain = network(recompute=recompute), network(recompute=False)
    with torch.autocast("cpu", torch.bfloat16):
        rates, _ = rnn(X)
        rates.sum().backward()
    plain(X)[0].sum().backward()
    assert rates.dtype == torch.float32
    assert_close(rnn.log_scale.grad, plain.log_scale.grad, atol=0.01, rtol=0)


def test_built_on_meta_it_can_be_reset_or_loaded():
    with torch.device("meta"):
        reset, loaded = network(), network(1)
    reset.to_empty(device="cpu").reset_parameters()
    expected = network()
    loaded.load_state_dict(expected.state_dict(), assign=True)
    assert_close(loaded(X), expected(X))
    expected.reset_parameters()
    assert_close(reset.to_matrix().toarray(), expected.to_matrix().toarray())
    assert_close(reset.tau, expected.tau)


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # torch's own, at a graph break
@pytest.mark.parametrize(
    "convert",
    [
        lambda rnn: torch.compile(rnn, backend="eager"),
        lambda rnn: torch.export.export(rnn, (X[:3],), strict=False).module(),
    ],
)
def test_compiled_or_exported_it_gives_the_same_gradient(convert):
    plain, converted = network(), convert(network())
    plain(X[:3])[0].sum().backward()
    converted(X[:3])[0].sum().backward()
    assert_close(converted.log_scale.grad, plain.log_scale.grad)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_lightning_trains_averages_and_restores_it(tmp_path):
    lightning = pytest.importorskip("pytorch_lightning")

    class Model(lightning.LightningModule):
        def __init__(self, seed):
            super().__init__()
            self.rnn = network(seed)

        def training_step(self, batch):
            return (self.rnn(batch)[0] - 0.5).square().mean()

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), 0.1)

    model = Model(0)
    before, pattern = model.training_step(X), model.rnn.to_matrix().sign().toarray()
    trainer = lightning.Trainer(
        max_epochs=1,
        accelerator="cpu",
        callbacks=lightning.callbacks.EMAWeightAveraging(decay=0.7),
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
    )
    trainer.fit(model, torch.utils.data.DataLoader([X] * 10, batch_size=None))
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    restored = Model.load_from_checkpoint(tmp_path / "model.ckpt", seed=1, weights_only=True)
    assert restored.training_step(X) == model.training_step(X) < before / 2
    assert np.array_equal(restored.rnn.to_matrix().sign().toarray(), pattern)


RANK = """
import datetime, torch
from torch.nn.parallel import DistributedDataParallel
from torch_dagger._rate import SparseRateRNN, sparse_rate_rnn

store = torch.distributed.FileStore("store", 2)
timeout = datetime.timedelta(minutes=3)
torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=2, timeout=timeout)
torch.manual_seed(rank)
sparse_rate_rnn._STORED_BYTES = 0
ring, x = torch.eye(6).roll(1, 0) / 2, torch.randn(6, 2, 3)
rnn = SparseRateRNN(ring, 3)
model = DistributedDataParallel(rnn)
for _ in range(2):
    rnn.zero_grad()
    (model(x)[0].sum() + model(x)[0].sum()).backward()
assert rnn._ranks_agree or rank == 0
other = SparseRateRNN(ring.roll(rank, 0), 3)
other(x)
try:
    complaint = DistributedDataParallel(other)(x) and None
except RuntimeError as error:
    complaint = str(error)
torch.save((x, rnn.state_dict(), rnn.log_scale.grad, complaint), f"{rank}.pt")
torch.distributed.barrier()
torch.distributed.destroy_process_group()
"""


def test_two_processes_share_the_gradient_and_notice_different_wiring(two_ranks, monkeypatch):
    monkeypatch.setattr("torch_dagger._rate.sparse_rate_rnn._STORED_BYTES", 0)
    two_ranks(RANK)
    xs, states, grads, complaints = zip(*(torch.load(f"{k}.pt") for k in (0, 1)), strict=True)
    alone = SparseRateRNN(torch.eye(6) / 2, 3)
    alone.load_state_dict(states[1])
    alone(torch.cat(xs, 1))[0].sum().backward()
    assert_close(grads, (alone.log_scale.grad,) * 2)
    assert complaints[0] is None
    assert "rank 0's" in complaints[1]
