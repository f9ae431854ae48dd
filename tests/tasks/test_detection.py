import pickle

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import norm

from torch_dagger import dagger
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


WIRING = random_substrate(12, 0.4, seed=0) + np.eye(12)
ENDS = {"inputs": [0, 1], "outputs": [9, 10, 11]}


def d_prime(detector, amplitude=1.0, **noise):
    trials = DetectionTrials(detector.input_direction, amplitude, **noise)
    return 2**0.5 * norm.ppf(detector.expected_auc(trials))


@pytest.mark.parametrize(("dynamics", "gain"), [("discrete", 1.5**3), ("leaky", np.e**1.5)])
def test_a_shared_time_needs_no_stability(dynamics, gain):
    detector = Detector(np.diag([0.2, 1.5]), dynamics=dynamics, time=3)
    assert (detector.gain, detector.time, detector.norm) == pytest.approx((gain, 3, 2.29**0.5))
    assert detector.input_direction.tolist() == [0, 1]


@pytest.mark.parametrize("name", ["dagger", "rescale", "schur", "matrix"])
@pytest.mark.parametrize("time", [None, 4])
def test_only_the_inputs_are_pulsed_and_only_the_outputs_are_read(name, time):
    if name == "matrix":
        detector = Detector(WIRING / 9, dynamics="discrete", time=time, **ENDS)
    else:
        detector = Detector(name, substrate=WIRING, dynamics="discrete", time=time, **ENDS)
    matrix = detector.hparams.network.numpy()
    gains = [np.linalg.norm(np.linalg.matrix_power(matrix, k)[9:, :2], 2) for k in range(99)]
    assert detector.gain == pytest.approx(gains[time] if time else max(gains), rel=1e-3)
    assert not detector.input_direction[2:].any()
    detector.weight.fill_(1)
    assert not detector(torch.eye(12)[2:9], torch.eye(12)[2:9]).any()
    if name == "dagger":
        np.testing.assert_allclose(matrix, dagger(WIRING, dynamics="discrete", **ENDS).matrix)


@pytest.mark.parametrize("ends", [{}, ENDS])
def test_inner_noise_against_a_network_run_step_by_step(ends):
    detector = Detector("dagger", substrate=WIRING, beta=3, dynamics="discrete", time=5, **ends)
    matrix, rng, labels = detector.hparams.network.numpy(), np.random.default_rng(0), np.arange(2)
    states = np.outer(labels, detector.input_direction)[:, None] + np.zeros((20_000, 1))
    for _ in range(5):
        states = states @ matrix.T + 0.5 * rng.standard_normal(states.shape)
    null, signal = (states + 0.3 * rng.standard_normal(states.shape))[..., 9 if ends else 0 :]
    shift = signal.mean(0) - null.mean(0)
    fisher = np.sqrt(shift @ np.linalg.solve(np.cov(null.T), shift))
    noise = {"inner_noise": 0.5, "readout_noise": 0.3}
    assert d_prime(detector, **noise) == pytest.approx(fisher, abs=0.04)
    assert auc(detector, 1, **noise) == pytest.approx(norm.cdf(fisher / 2**0.5), abs=0.02)


def test_inner_noise_in_continuous_time_against_lyapunovs_equation():
    detector = Detector("dagger", substrate=WIRING, beta=3, dynamics="leaky", time=2.5)
    system = detector.hparams.network.numpy() - np.eye(12)
    transfer = expm(2.5 * system)
    covariance = solve_continuous_lyapunov(system, transfer @ transfer.T - np.eye(12))
    covariance += 0.2**2 * transfer @ transfer.T
    signal = transfer @ detector.input_direction.numpy()
    found = d_prime(detector, input_noise=0.2, inner_noise=1, readout_noise=0)
    assert found == pytest.approx(np.sqrt(signal @ np.linalg.solve(covariance, signal)), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [("orthogonal", {}, 0.97), ("chain", {}, 1.02), ("chain", {"forward": 50, **ENDS}, 50)],
)
def test_the_rivals_in_closed_form(name, options, factor):
    detector = Detector(name, substrate=WIRING, dynamics="discrete", time=8, **options)
    assert detector.gain == pytest.approx(factor**8)
    exact = 0.01 * factor**8 / np.linalg.norm(float(factor) ** np.arange(8))
    assert d_prime(detector, 0.01, inner_noise=1, readout_noise=0) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("noise", "ends"),
    [({}, {}), ({"inner_noise": 1, "readout_noise": 0}, {"inputs": [0], "outputs": [4]})],
)
def test_an_nnrnn_of_odd_size_learns_to_beat_any_orthogonal_matrix(noise, ends):
    random_state = torch.get_rng_state()
    options = {"steps": 40, "step_size": 0.01, "trained_for": {"amplitude": 0.5, **noise}, **ends}
    with torch.no_grad():
        detector = Detector("nnrnn", substrate=np.eye(5), dynamics="discrete", time=3, **options)
    assert d_prime(detector, 0.5, **noise) > 2 * 0.5 / (3**0.5 if noise else 0.7)
    assert torch.equal(torch.get_rng_state(), random_state)


def test_time_and_pathway_survive_a_checkpoint_and_a_pickle(tmp_path):
    settings = {"dynamics": "discrete", "time": np.int64(3), "readout": "learned", **ENDS}
    detector = Detector(WIRING / 2, **settings)
    noise = {"inner_noise": 0.5, "readout_noise": 0.1}
    trials, fitter = DetectionTrials(detector.input_direction, 2, **noise), trainer(max_epochs=8)
    copied = pickle.dumps(detector)
    fitter.fit(detector, trials)
    assert auc(detector, 2, **noise) == pytest.approx(detector.expected_auc(trials), abs=0.04)
    assert not detector.weight[:9].any() and b"_detect." not in copied
    fitter.save_checkpoint(tmp_path / "detector.ckpt")
    loaded = Detector.load_from_checkpoint(tmp_path / "detector.ckpt", weights_only=True)
    for other in (loaded, pickle.loads(copied)):
        assert (other.time, other.expected_auc(trials)) == (3, detector.expected_auc(trials))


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
        (lambda: Detector(np.eye(2)), ValueError, "not stable.*pass time="),
        (lambda: Detector("orthogonal", time=8), ValueError, "dynamics='discrete'"),
        (lambda: Detector("chain", dynamics="discrete", time=8, beta=2), TypeError, "forward"),
        (lambda: Detector("chain", dynamics="discrete", time=80), ValueError, "has left a chain"),
        (lambda: Detector(RELAY, dynamics="discrete", time=1.5), TypeError, "whole number"),
        (lambda: Detector(np.eye(2), time=1e4), ValueError, "overflows"),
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
