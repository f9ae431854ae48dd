import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from scipy.stats import norm

from torch_dagger.substrates import random_substrate
from torch_dagger_tasks.baselines import construct
from torch_dagger_tasks.detection import DetectionTrials, Detector, expected_auc

pytestmark = pytest.mark.filterwarnings("ignore:.*(many workers|LeafSpec|in eval mode)")

# One step of this network multiplies unit 0 by exactly 50.
RELAY = np.array([[0.0, 0.0, 0.0], [50.0, 0.0, 0.0], [0.0, 0.0, 0.5]])


def trainer(**options):
    return pl.Trainer(
        accelerator="cpu",
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )


def auc(detector, amplitude, **options):
    trials = DetectionTrials(
        detector.input_direction, amplitude, trials=8000, batch_size=3000, **options
    )
    return trainer().test(detector, trials, verbose=False)[0]["test_auc"]


@pytest.mark.parametrize(("before", "after"), [(0, 0.7), (0.01, 0), (0.01, 0.5)])
def test_simulated_auc_matches_the_closed_form(before, after):
    noise = {"input_noise": before, "readout_noise": after}
    exact = norm.cdf(0.01 * 50 / np.sqrt(2 * (before**2 * 50**2 + after**2)))
    assert expected_auc(50, 0.01, **noise) == pytest.approx(exact)
    simulated = auc(Detector(RELAY, dynamics="discrete"), 0.01, **noise)
    assert simulated == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("dynamics", ["continuous", "leaky", "discrete"])
def test_a_method_by_name_detects_as_its_gain_predicts(dynamics):
    detector = Detector("dagger", beta=4, dynamics=dynamics)
    assert auc(detector, 1 / detector.gain) == pytest.approx(expected_auc(1, 1), abs=0.02)


def test_amplification_helps_against_readout_noise_only():
    substrate = random_substrate(30, seed=0)
    weak = Detector("rescale", substrate=substrate)
    strong = Detector(construct("dagger", substrate, beta=25))
    assert auc(strong, 0.01) > 0.99 > 0.6 > auc(weak, 0.01)
    # The strong network's scores are in the thousands, where a sigmoid would make them tie.
    noise = {"input_noise": 1.0, "readout_noise": 0.0}
    for detector in (weak, strong):
        assert auc(detector, 1.0, **noise) == pytest.approx(norm.cdf(0.5**0.5), abs=0.02)


def test_a_learned_readout_nears_the_optimal_one_and_survives_a_checkpoint(tmp_path):
    substrate = random_substrate(12, 0.4, seed=0)
    detector = Detector("dagger", substrate=substrate, beta=5, readout="learned")
    amplitude = 1 / detector.gain
    with pytest.raises(ValueError, match="untrained"):
        auc(detector, amplitude)
    fitter = trainer(max_epochs=5)
    fitter.fit(detector, DetectionTrials(detector.input_direction, amplitude))
    learned = auc(detector, amplitude)
    assert learned == pytest.approx(expected_auc(1, 1), abs=0.025)
    fitter.save_checkpoint(tmp_path / "detector.ckpt")
    loaded = Detector.load_from_checkpoint(tmp_path / "detector.ckpt", weights_only=True)
    assert auc(loaded, amplitude) == learned


def test_a_version_1_checkpoint_still_opens(tmp_path):
    checkpoint = {
        "pytorch-lightning_version": "2.6.0",
        "detector_version": 1,
        "hyper_parameters": {
            "network": torch.tensor([[0.0, 0.0], [4.0, 0.0]]),
            "dynamics": "discrete",
            "readout": "learned",
            "learning_rate": 0.01,
        },
        "state_dict": {
            "transfer": torch.tensor([[0.0, 0.0], [4.0, 0.0]]),
            "input_direction": torch.tensor([1.0, 0.0]),
            "response_scale": torch.tensor(2.0),
            "weight": torch.tensor([0.0, 3.0]),
            "bias": torch.tensor(1.0),
        },
    }
    torch.save(checkpoint, tmp_path / "old.ckpt")
    detector = Detector.load_from_checkpoint(tmp_path / "old.ckpt", weights_only=True)
    assert detector(torch.tensor([[1.0, 0.0]]), torch.zeros(1, 2)).item() == 4 / 2 * 3 + 1


def test_the_splits_are_balanced_independent_and_repeatable():
    trials = DetectionTrials([3.0, 4.0], 10, trials=6)
    inputs, noise, labels = next(iter(trials.test_dataloader()))
    torch.testing.assert_close(inputs, labels[:, None] * torch.tensor([6.0, 8.0]))
    assert labels.sum() == 3
    assert torch.equal(noise, next(iter(trials.test_dataloader()))[1])
    assert not torch.equal(noise, next(iter(trials.val_dataloader()))[1])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Detector("soc"), ValueError, "greedy-soc"),
        (lambda: Detector(RELAY, beta=3), TypeError, "beta has no effect"),
        (lambda: Detector(np.eye(2)), ValueError, "stable"),
        (lambda: Detector(-np.eye(2), readout="best"), ValueError, "'optimal' or 'learned'"),
        (lambda: Detector(-np.eye(2)).configure_optimizers(), ValueError, "readout='learned'"),
        (lambda: Detector(-np.eye(2))(torch.ones(1, 3), 0), ValueError, "3 units"),
        (lambda: DetectionTrials([0.0, 0.0]), ValueError, "non-zero"),
        (lambda: DetectionTrials([1.0], input_noise=-1), ValueError, "input_noise"),
    ],
)
def test_bad_input_names_the_way_out(call, error, message):
    with pytest.raises(error, match=message):
        call()
