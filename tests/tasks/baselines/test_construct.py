import numpy as np
import pytest
import scipy.linalg
import torch
from scipy import sparse

from torch_dagger import dagger
from torch_dagger.diagnostics import numerical_abscissa, peak_gain
from torch_dagger.substrates import random_substrate
from torch_dagger_tasks.baselines import METHODS, construct
from torch_dagger_tasks.baselines._grad_adam import growth_gradient
from torch_dagger_tasks.baselines._rewiring_soc import (
    _smoothed_gradient,
    stabilized,
    unstable_start,
)
from torch_dagger_tasks.baselines._substrate import Substrate

A = random_substrate(24, 0.3, seed=1)
W = A + np.eye(24)
SHORT = {
    "greedy-soc": {"steps": 10},
    "grad-adam": {"steps": 10, "restarts": 2},
    "rewiring-soc": {"radius": 2, "abscissa": 0.5, "learning_rate": 1},
}
KEEP_THE_PATTERN = {"dagger", "rescale", "greedy-soc", "grad-adam", "schur-projected"}
CASES = [
    (name, dynamics)
    for name in METHODS
    for dynamics in ("continuous", "leaky", "discrete")
    if name != "nilpotent" and (name, dynamics) != ("rewiring-soc", "discrete")
]


@pytest.mark.parametrize(("name", "dynamics"), CASES)
def test_every_method_ends_at_the_margin(name, dynamics):
    given = 3 * W - (dynamics == "continuous") * np.eye(24)
    before = given.copy()
    matrix = construct(name, given, dynamics=dynamics, margin=0.1, **SHORT.get(name, {}))
    eigenvalues = np.linalg.eigvals(matrix)
    bound = np.abs(eigenvalues).max() if dynamics == "discrete" else eigenvalues.real.max()
    assert bound == pytest.approx(-0.1 if dynamics == "continuous" else 0.9, abs=1e-6)
    np.testing.assert_array_equal(given, before)
    if name in KEEP_THE_PATTERN:
        np.testing.assert_array_equal(np.sign(matrix), np.sign(given))
        np.testing.assert_array_equal(np.diag(matrix), np.diag(given))


@pytest.mark.parametrize("kind", [sparse.csr_array, torch.tensor])
def test_dagger_is_the_librarys_for_any_kind_of_matrix(kind):
    np.testing.assert_array_equal(construct("dagger", kind(A), beta=3), dagger(A, 3).matrix)


def test_the_seed_fixes_a_search():
    first, again, other = (construct("greedy-soc", A, steps=5, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_greedy_soc_makes_room_for_stronger_weights():
    matrix = construct("greedy-soc", A, steps=60)
    assert np.linalg.norm(matrix + np.eye(24)) > 1.05 * np.linalg.norm(W)
    assert peak_gain(matrix).gain > 1.5 * peak_gain(A).gain


def test_grad_adam_raises_the_numerical_abscissa_per_unit_of_norm():
    weights = construct("grad-adam", W, dynamics="leaky", steps=100, restarts=1, learning_rate=0.01)
    after, before = (numerical_abscissa(x) / np.linalg.norm(x) for x in (weights, W))
    assert after > 1.3 * before


@pytest.mark.parametrize("dynamics", ["leaky", "discrete"])
def test_grad_adams_gradient_matches_autograd(dynamics):
    substrate = Substrate(W, dynamics, 0.03, 0)
    matrix = torch.tensor(substrate.start, requires_grad=True)
    if dynamics == "discrete":
        torch.linalg.matrix_norm(matrix, 2).backward()
    else:
        torch.linalg.eigvalsh((matrix + matrix.T) / 2)[-1].backward()
    expected = (matrix.grad.numpy() * np.sign(W))[substrate.edges]
    gradient = growth_gradient(substrate, substrate.magnitudes)
    np.testing.assert_allclose(gradient, expected, atol=1e-9)


def test_schur_keeps_the_eigenvalues_and_projection_loses_the_gain():
    matrix = construct("schur", A, feedforward=3)
    np.testing.assert_allclose(np.poly(matrix), np.poly(A), rtol=1e-6)
    projected = construct("schur-projected", A, feedforward=3)
    assert peak_gain(matrix).gain > 5 * peak_gain(projected).gain
    np.testing.assert_allclose(construct("schur-projected", A, feedforward=1), A, atol=1e-9)


def test_the_nilpotent_ceiling_has_the_same_magnitudes_and_no_feedback():
    weights = construct("nilpotent", A) + np.eye(24)
    assert not np.triu(weights).any()
    np.testing.assert_allclose(np.sort(weights[weights != 0]), np.sort(np.abs(W[W != 0])))
    assert np.diag(weights, -1).min() >= np.tril(weights, -2).max()


def test_the_published_soc_rewires_only_inhibition():
    rng = np.random.default_rng(0)
    pattern = (rng.random((40, 40)) < 0.25) * np.repeat([1.0, -1.0], 20) * (1 - np.eye(40))
    start, inhibitory = unstable_start(pattern, radius=3)
    weights = stabilized(start, inhibitory, abscissa=0.3, rate=3, steps=2000)
    assert np.linalg.eigvals(start).real.max() > 2
    assert np.linalg.eigvals(weights).real.max() <= 0.3
    np.testing.assert_array_equal(weights[:, :20], start[:, :20])
    assert (weights[:, 20:] <= 0).all() and not np.diag(weights).any()
    assert 0.3 < np.mean(weights[:, 20:] != 0) <= 0.4


def test_a_stalled_published_soc_warns_and_still_ends_at_the_margin():
    with pytest.warns(UserWarning, match="lower the radius"):
        matrix = construct("rewiring-soc", A, steps=5)
    assert np.linalg.eigvals(matrix).real.max() == pytest.approx(-0.03)


def test_the_smoothed_gradient_matches_two_lyapunov_solves():
    shifted = W - 1.5 * np.eye(24)
    q, p = (
        scipy.linalg.solve_continuous_lyapunov(b, -2 * np.eye(24)) for b in (shifted.T, shifted)
    )
    gradient = _smoothed_gradient(*scipy.linalg.schur(W), shift=1.5)
    np.testing.assert_allclose(gradient, q @ p / np.trace(q @ p), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "matrix", "options", "error", "message"),
    [
        ("soc", A, {}, ValueError, "greedy-soc.*rewiring-soc"),
        ("greedy-soc", A, {"beta": 2}, TypeError, "options are: steps"),
        ("greedy-soc", A, {"steps": 0}, ValueError, "steps must be at least 1"),
        ("grad-adam", -np.eye(3), {}, ValueError, "no edge"),
        ("schur", A, {"feedforward": 1000}, RuntimeError, "smaller feedforward"),
        ("nilpotent", np.ones((3, 3)) - 2 * np.eye(3), {}, ValueError, "at most 0.5"),
        ("rewiring-soc", np.abs(W), {"dynamics": "leaky"}, ValueError, "inhibitory"),
        ("rewiring-soc", W, {"dynamics": "discrete"}, ValueError, "continuous time"),
    ],
)
def test_bad_input_names_the_way_out(name, matrix, options, error, message):
    with pytest.raises(error, match=message):
        construct(name, matrix, **options)
