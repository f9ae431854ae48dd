"""The margin holds on structured patterns, by a check that uses no eigensolver."""

import numpy as np
import pytest
import scipy.io
import torch
from margin_sweep import draw, growth, verdict

from torch_dagger import dagger
from torch_dagger._spectral import two_sided
from torch_dagger.diagnostics import spectral_abscissa, spectral_radius
from torch_dagger.init import dagger_path_


def band(n, reach, *, closed=False):
    distance = abs(np.arange(n)[:, None] - np.arange(n))
    return ((np.minimum(distance, n - distance) if closed else distance) <= reach) & (distance > 0)


def dale(n):
    return np.where(np.arange(n) < 0.8 * n, 1, -1)


def sheet(side):
    y, x = np.divmod(np.arange(side**2), side)
    return abs(x[:, None] - x) + abs(y[:, None] - y) == 1


def test_the_check_itself_on_a_lopsided_band():
    matrix, top = 4 * np.eye(80, k=-1) + np.eye(80, k=1) / 4, 2 * np.cos(np.pi / 81)
    assert growth(matrix, "discrete") == pytest.approx(top, abs=1e-8)
    assert growth(matrix - 3 * np.eye(80), "continuous") == pytest.approx(top - 3, abs=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_a_slice_of_the_sweep(seed):
    outcome, detail = verdict(*draw(seed, sizes=(27, 64, 100, 196)))
    assert outcome == "at the margin", detail


@pytest.mark.parametrize(
    ("pattern", "beta", "options"),
    [
        (band(196, 2, closed=True) * dale(196), 5, {"dynamics": "leaky", "score": "chain"}),
        (band(256, 2, closed=True), 3, {"dynamics": "discrete"}),
    ],
)
def test_ring_lattices_of_equal_weights(pattern, beta, options):
    result = dagger(pattern.astype("float32"), beta, margin=0.01, **options).matrix
    assert growth(result, options["dynamics"]) == pytest.approx(0.99, abs=1e-4)


@pytest.mark.parametrize(
    ("mask", "seed", "dtype"),
    [(sheet(16), 0, torch.float32), (band(64, 3), 0, torch.float64), (band(64, 3), 180, None)],
)
def test_a_path_through_a_lattice_and_its_measured_radius(mask, seed, dtype):
    torch.manual_seed(seed)
    n = len(mask)
    weight = torch.empty(n, n, dtype=dtype).uniform_(-(n**-0.5), n**-0.5)
    dagger_path_(weight, mask=mask, signs=dale(n))
    assert growth(weight.numpy(), "discrete") == pytest.approx(0.97, abs=1e-5)
    assert spectral_radius(weight) == pytest.approx(0.97, abs=1e-5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_stiff_uneven_diagonal(dtype):
    n = 150
    fast, slow = n * n / 100 * (band(n, 1) - 2 * np.eye(n)), np.eye(n) / 2
    result = dagger(np.block([[fast, 9 * fast], [slow, -slow]]).T.astype(dtype), 0).matrix
    assert np.linalg.eigvals(result.astype(float)).real.max() == pytest.approx(-0.03, abs=1e-4)


@pytest.mark.realdata
def test_the_olmstead_model(data_dir):
    result = dagger(scipy.io.mmread(data_dir / "olm1000.mtx")).matrix
    assert growth(result.toarray(), "continuous") == pytest.approx(-0.03, abs=1e-4)


def test_a_noisy_iteration_is_found_out_and_replaced(monkeypatch):
    solve, rng = two_sided.TwoSided.solve, np.random.default_rng(0)
    monkeypatch.setattr(two_sided.TwoSided, "solve", lambda *a: solve(*a) + 3e-4 * rng.normal())
    matrix = rng.normal(size=(160, 160)).astype("float32") / 20
    result = dagger(matrix, dynamics="discrete").matrix
    assert growth(result, "discrete") == pytest.approx(0.97, abs=2e-6)
    assert spectral_radius(result) == pytest.approx(0.97, abs=2e-6)


def test_solves_that_disagree_are_named_as_the_cause(monkeypatch):
    eigvals, rng = np.linalg.eigvals, np.random.default_rng(0)
    monkeypatch.setattr(np.linalg, "eigvals", lambda matrix: eigvals(matrix) + rng.normal() / 100)
    with pytest.raises(ValueError, match="two solves disagree"):
        dagger(rng.normal(size=(20, 20)) / 20, dynamics="leaky")


def test_a_measure_that_is_noise_says_so():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    with pytest.warns(UserWarning, match="abscissa is uncertain"):
        spectral_abscissa(rotation @ np.eye(30, k=1) @ rotation.T)
