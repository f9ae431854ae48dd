import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import pytorch_lightning as pl
import scipy.io
import torch

from torch_dagger_tasks.reaching import Reacher, ReachingTrials, motor_substrate

# Released from its top state, this pair's excitatory unit follows e⁻ᵗ·cos(3t + φ).
PAIR = np.array([[0.0, -6.0], [1.5, 0.0]])


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return pl.Trainer(
        accelerator="cpu", max_epochs=1, enable_checkpointing=False, **quiet, **options
    )


def fitted(reacher, **options):
    trials, fit = ReachingTrials(reacher, **options), trainer()
    fit.fit(reacher, trials)
    return fit.test(reacher, trials, verbose=False)[0], fit


def test_the_activity_is_that_of_the_closed_form():
    reacher = Reacher(PAIR, duration=2)
    times = 2 * np.arange(100) / 100
    activity = reacher.activity(torch.tensor([[1.0, 0.0]]))
    np.testing.assert_allclose(activity[0, :, 0], np.exp(-times) * np.cos(3 * times), atol=1e-5)
    assert activity.shape == (1, 100, 1) and reacher.states.norm() == pytest.approx(2**0.5)


@pytest.mark.parametrize("batch_size", [7, 80])
def test_one_epoch_gives_least_squares_and_its_r2(batch_size):
    targets = np.random.default_rng(0).normal(size=(2, 15, 3)).cumsum(axis=1)
    reacher = Reacher(substrate=motor_substrate(40, 0.3, seed=0), targets=targets, beta=4)
    scores, _ = fitted(reacher, batch_size=batch_size)

    def rows(loader):
        states, noise, wanted = loader.dataset.tensors
        seen = (reacher.activity(states) + noise).flatten(0, 1).double().numpy()
        return np.c_[seen, np.ones(len(seen))], wanted.flatten(0, 1).double().numpy()

    trials = ReachingTrials(reacher)
    weight = np.linalg.lstsq(*rows(trials.train_dataloader()), rcond=None)[0]
    seen, wanted = rows(trials.test_dataloader())
    error = np.square(seen @ weight - wanted).mean(axis=0)
    assert scores["test_r2"] == pytest.approx(1 - error.sum() / wanted.var(0).sum(), abs=1e-4)
    assert scores["test_median_r2"] == pytest.approx(1 - np.median(error / wanted.var(0)), abs=1e-4)


@pytest.mark.parametrize("options", [{"gradient_clip_val": 1e-3}, {"accumulate_grad_batches": 4}])
def test_the_solve_is_not_a_gradient_step(options):
    plain, other = Reacher(PAIR), Reacher(PAIR)
    fitted(plain, batch_size=30)
    trainer(**options).fit(other, ReachingTrials(other, batch_size=30))
    assert plain.weight.any() and torch.equal(other.weight, plain.weight)


def test_a_checkpoint_holds_the_network_the_targets_and_the_readout(tmp_path):
    substrate = motor_substrate(40, 0.3, seed=1)
    reacher = Reacher(substrate=substrate, frequencies=(2, 12), seed=np.int64(3))
    scores, fit = fitted(reacher)
    fit.save_checkpoint(tmp_path / "reach.ckpt")
    loaded = Reacher.load_from_checkpoint(tmp_path / "reach.ckpt", weights_only=True)
    assert trainer().test(loaded, ReachingTrials(loaded), verbose=False)[0] == scores


@pytest.mark.parametrize("dynamics", ["leaky", "continuous"])
def test_a_baseline_is_built_at_strouds_margin(dynamics):
    network = Reacher("rescale", dynamics=dynamics).hparams["network"].numpy()
    assert np.linalg.eigvals(network).real.max() == pytest.approx((dynamics == "leaky") - 0.85)


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (PAIR, {"dynamics": "discrete"}, "continuous time"),
        (PAIR, {"targets": np.ones((5, 3))}, "shape"),
        (PAIR, {"targets": np.arange(12).reshape(3, 4, 1)}, "3 reaches"),
        (-np.eye(2, k=1), {}, "0 of 2 units"),
        (2 * np.eye(2) + PAIR, {}, "not stable"),
        (PAIR, {"beta": 3}, "used as it is"),
    ],
)
def test_refusals(network, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Reacher(network, **options)


def test_a_readout_must_be_fitted_before_the_test():
    reacher = Reacher(PAIR)
    with pytest.raises(ValueError, match="not fitted"):
        trainer().test(reacher, ReachingTrials(reacher))


def test_in_the_example_only_the_oscillating_network_draws_the_curves(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "motor_circuit.py"))
    plt.close(example["main"]())
    lines = capsys.readouterr().out.splitlines()
    plain, oscillating = (float(line.split()[-1]) for line in lines if ": R2 " in line)
    assert plain < 0.5 and oscillating > 0.85


@pytest.mark.realdata
def test_strouds_circuit_draws_the_muscles(data_dir):
    circuit = scipy.io.loadmat(data_dir / "stroud_soc.mat", simplify_cells=True)["data"]["W_rec"]
    reacher = Reacher(circuit, targets=data_dir / "EMG.mat")
    assert reacher.targets.shape == (8, 102, 13)
    assert fitted(reacher)[0]["test_r2"] == pytest.approx(0.93, abs=0.015)
