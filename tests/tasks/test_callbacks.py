import csv
import math

import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.loggers import CSVLogger
from scipy import sparse
from torch import nn

from torch_dagger import DaggerRNN, SparseRateRNN
from torch_dagger_tasks.callbacks import SpectrumMonitor
from torch_dagger_tasks.data import AddingTask
from torch_dagger_tasks.models import SequenceModel


class OwnModel(LightningModule):
    def __init__(self, network):
        super().__init__()
        self.network = network

    def training_step(self, batch):
        return (self.network(batch[0])[0][:, -1, :1] - batch[1]).square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.1)


def logged(model, folder, **options):
    logger = CSVLogger(folder)
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "limit_val_batches": 0}
    monitor = SpectrumMonitor(every_n_steps=2, horizon=5)
    trainer = Trainer(max_steps=4, logger=logger, callbacks=[monitor], **quiet, **options)
    trainer.fit(model, AddingTask(length=4, train_size=256))
    with open(logger.experiment.metrics_file_path) as file:
        rows = list(csv.DictReader(file))
    rows = [{key.split("/")[0]: float(x) for key, x in row.items() if x} for row in rows]
    return [row for row in rows if "peak_gain" in row]


@pytest.mark.filterwarnings("ignore:You passed in a `val_dataloader`")
def test_follows_a_users_own_stacked_weight(tmp_path):
    gru = nn.GRU(2, 4, batch_first=True)
    rows = logged(OwnModel(gru), tmp_path, accumulate_grad_batches=2)
    assert [row["step"] for row in rows] == [0, 2, 4]
    radius = torch.linalg.eigvals(gru.weight_hh_l0.view(3, 4, 4)).abs().max().item()
    assert rows[-1]["spectral_radius"] == pytest.approx(radius, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "radius", "gain"),
    [
        ({"init": "chain", "init_options": {"forward": 2}}, 0, 2**5),
        ({"cell": "nnrnn"}, 1, 1),
        ({"cell": "orthogonal"}, 1, 1),
        ({"cell": "rate", "init": "identity", "init_options": {"radius": 1.2}}, 1.2, math.e),
        ({"init": "random", "density": 0.5}, 0.97, None),
    ],
)
def test_starts_at_the_known_figures(tmp_path, options, radius, gain):
    torch.manual_seed(0)
    model = SequenceModel(2, 1, "regress", hidden_size=8, activation="tanh", **options)
    start = logged(model, tmp_path)[0]
    assert start["spectral_radius"] == pytest.approx(radius, abs=1e-4)
    assert gain is None or start["peak_gain"] == pytest.approx(gain, rel=1e-4)


class RowsSend(nn.Module):
    def __init__(self):
        super().__init__()
        self.gates = nn.Parameter(torch.randn(2, 6) / 4)

    def forward(self, inputs):
        return (inputs @ self.gates,)


@pytest.mark.filterwarnings("ignore:You passed in a `val_dataloader`")
def test_reads_the_gate_blocks_of_a_transposed_weight(tmp_path):
    torch.manual_seed(0)
    network = DaggerRNN(RowsSend(), weights="gates", transposed=True, initialize=False)
    radius = max(torch.linalg.eigvals(b).abs().max() for b in network.module.gates.data.split(2, 1))
    assert logged(OwnModel(network), tmp_path)[0]["spectral_radius"] == pytest.approx(radius)


@pytest.mark.filterwarnings("ignore:You passed in a `val_dataloader`")
def test_says_when_there_is_nothing_to_watch(tmp_path):
    with pytest.raises(ValueError, match="no recurrent weight"):
        logged(OwnModel(nn.Linear(2, 2)), tmp_path)


def figures(network, horizon):
    return SpectrumMonitor(horizon=horizon)._figures(OwnModel(network))


def test_a_gated_cells_gain_is_its_jacobians_and_a_blocks_is_named_so():
    lstm = nn.LSTM(2, 1, bias=False)
    lstm.weight_hh_l0.data = torch.tensor([[3.0], [3.0], [1.0], [3.0]])
    # With its gates half open, a step is c ← c / 2 + h / 2, and then h ← c / 2.
    assert figures(lstm, horizon=20) == pytest.approx(
        {
            "jacobian_radius/network": 0.75,
            "jacobian_gain/network": 1,
            "peak_gain/network.weight_hh_l0": 1,
            "block_gain/network.weight_hh_l0": 3**20,
            "spectral_radius/network.weight_hh_l0": 3,
        }
    )


def one_unit(weight, bias, nonlinearity):
    rnn = nn.RNNCell(2, 1, nonlinearity=nonlinearity)
    rnn.weight_hh.data[:], rnn.bias_hh.data[:], rnn.bias_ih.data[:] = weight, bias, 0
    return rnn


def test_a_module_that_oscillates_is_measured_along_its_orbit():
    state, slopes = 0.0, []
    for _ in range(100):
        state = math.tanh(1 - 2 * state)
        slopes.append(2 * (1 - state**2))
    found = figures(one_unit(-2, 1, "tanh"), horizon=10)
    assert found["jacobian_radius/network"] == pytest.approx(math.sqrt(slopes[-1] * slopes[-2]))
    assert (found["jacobian_gain/network"], found["peak_gain/network.weight_hh"]) == (1, 2**10)
    assert found["contraction_margin/network.weight_hh"] == pytest.approx(-1)


def test_a_large_module_has_the_gain_of_its_jacobian_too():
    chain = nn.RNNCell(2, 201, bias=False)
    chain.weight_hh.data = torch.linspace(1, 2, 200).diag(-1)
    found = figures(chain, horizon=2)
    assert found["jacobian_gain/network"] == pytest.approx(2 * (2 - 1 / 199), rel=1e-3)


@pytest.mark.parametrize("units", [4, 1001])
def test_a_sparse_network_of_any_size_has_a_contraction_margin(units):
    ring = 0.8 * (sparse.eye_array(units, k=-1) - sparse.eye_array(units, k=units - 1))
    found = figures(SparseRateRNN(ring, 2), horizon=2)
    assert found.pop("contraction_margin/network.matrix") == pytest.approx(0.2)
    assert found.get("spectral_radius/network.matrix") == (
        pytest.approx(0.8) if units == 4 else None
    )


def test_a_weight_that_holds_nan_is_logged_so():
    assert all(map(math.isnan, figures(one_unit(math.nan, 0, "tanh"), horizon=2).values()))


def test_a_module_that_runs_away_has_no_figure_and_ends_no_training():
    assert math.isnan(figures(one_unit(2, 1, "relu"), horizon=3)["jacobian_gain/network"])
