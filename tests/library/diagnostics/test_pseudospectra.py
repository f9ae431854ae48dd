import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize_scalar

from torch_dagger import dagger
from torch_dagger.diagnostics import (
    kreiss_bound,
    peak_gain,
    pseudospectral_abscissa,
    pseudospectrum,
)
from torch_dagger.substrates import random_substrate


def grcar(n):
    return sum(np.eye(n, k=k) for k in range(4)) - np.eye(n, k=-1)


def by_svd(matrix, real, imag):
    points = np.asarray(real) + 1j * np.asarray(imag)[:, None]
    shifted = points[..., None, None] * np.eye(len(matrix)) - matrix
    return np.linalg.svd(shifted, compute_uv=False)[..., -1]


@pytest.mark.parametrize(
    "matrix",
    [grcar(30), random_substrate(25, seed=0), np.eye(8, k=1), np.eye(3), np.zeros((2, 2)), [[2.0]]],
)
def test_the_grid_matches_an_svd_at_each_point(matrix):
    real, imag = np.linspace(-2, 3, 11), np.linspace(-2, 2, 9)  # lands on some eigenvalues
    np.testing.assert_allclose(
        pseudospectrum(matrix, real, imag), by_svd(matrix, real, imag), rtol=1e-4, atol=1e-13
    )


def test_points_that_do_not_converge_are_still_right(monkeypatch):
    monkeypatch.setattr("torch_dagger._spectral.pseudospectrum._MAX_STEPS", 2)
    grid = grcar(20), [4.0, 5.0], [0.0, 1.0]
    np.testing.assert_allclose(pseudospectrum(*grid), by_svd(*grid), rtol=1e-4)


def test_grcar_has_the_published_abscissa():
    # Guglielmi and Overton (2012)
    assert pseudospectral_abscissa(grcar(100), 1e-4) == pytest.approx(2.41276, abs=1e-5)


@pytest.mark.parametrize("epsilon", [1e-6, 0.1, 10])
def test_a_jordan_block_has_its_closed_form(epsilon):
    exact = -1 + np.sqrt(epsilon * (epsilon + 5))
    assert pseudospectral_abscissa([[-1, 5], [0, -1]], epsilon) == pytest.approx(exact, abs=1e-8)


def test_the_maximum_is_found_far_from_the_rightmost_eigenvalue():
    rotation = np.array([[-1.0, 7.0], [-7.0, -1.0]])
    bulge = np.kron(np.eye(2), rotation) + 30 * np.eye(4, k=2)
    matrix = scipy.linalg.block_diag([[-0.1]], bulge)
    assert pseudospectral_abscissa(matrix, 0.1) == pytest.approx(-1 + np.sqrt(0.1 * 30.1))


@pytest.mark.parametrize("seed", range(8))
def test_the_abscissa_is_where_a_vertical_line_last_touches(seed):
    matrix = np.triu(np.random.default_rng(seed).standard_normal((8, 8)), -1)
    x = pseudospectral_abscissa(matrix, 0.3)
    assert by_svd(matrix, [x], np.linspace(0, 4, 1000)).min() == pytest.approx(0.3, abs=1e-5)


def test_the_kreiss_bound_of_a_jordan_block():
    def ratio(x):
        return -x / (np.sqrt((x + 1) ** 2 + 10**2) - 10)

    exact = -minimize_scalar(ratio, bounds=(0.01, 10)).fun
    assert kreiss_bound([[-1, 20], [0, -1]]) == pytest.approx(exact, rel=1e-3)
    assert kreiss_bound(-np.eye(3)) == 1


@pytest.mark.parametrize("dynamics", ["continuous", "leaky", "discrete"])
@pytest.mark.parametrize("beta", [2, 10])
def test_the_kreiss_theorem_brackets_the_peak(dynamics, beta):
    substrate = random_substrate(20, 0.3, seed=0) + (dynamics != "continuous") * np.eye(20)
    matrix = dagger(substrate, beta, dynamics=dynamics).matrix
    bound = kreiss_bound(matrix, dynamics=dynamics)
    assert 1 < bound <= peak_gain(matrix, dynamics=dynamics).gain <= np.e * 20 * bound


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pseudospectral_abscissa(np.eye(2), 0), "positive"),
        (lambda: pseudospectral_abscissa(np.eye(2), 1e-20), "rounding"),
        (lambda: pseudospectrum(np.eye(2), [], [0]), "real must be"),
        (lambda: pseudospectrum(np.eye(2), [0], [np.nan]), "imag must be"),
        (lambda: kreiss_bound(np.eye(2) / 2), "not stable"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
