import numpy as np
import pytest
import torch
from margin_sweep import draw_contracting, verdict
from scipy import linalg, optimize, sparse

from torch_dagger import dagger
from torch_dagger._algorithm import positions, rescale_only
from torch_dagger.diagnostics import peak_gain, w2_distance
from torch_dagger.substrates import random_substrate

LEAKY = {"dynamics": "leaky", "contracting": True}


def drawn(n=40, density=0.3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) * (rng.random((n, n)) < density) * (1 - np.eye(n))


def radius(matrix):
    return abs(np.linalg.eigvals(abs(matrix))).max()


@pytest.mark.parametrize("dynamics", ["continuous", "leaky", "discrete"])
@pytest.mark.parametrize("spread", [0, 0.4])
@pytest.mark.parametrize("density", [0.05, 1])
def test_only_backward_edges_shrink_and_the_magnitudes_meet_the_margin(dynamics, spread, density):
    leak = (dynamics == "continuous") * np.eye(40)
    before = drawn(density=density) + np.diag(np.linspace(-spread, spread, 40)) - leak
    plain = dagger(before, 3, dynamics=dynamics, margin=0.1)
    result = dagger(before, 3, dynamics=dynamics, margin=0.1, contracting=True)
    after, position = result.matrix, positions(result.order)
    assert np.array_equal(np.sign(after), np.sign(before))
    kept = position[:, None] >= position
    assert np.array_equal(after[kept], plain.matrix[kept])
    assert (abs(after) <= abs(plain.matrix) * (1 + 1e-6)).all()
    magnitudes = abs(after) - 2 * leak * abs(after)
    expected = (dynamics != "continuous") - 0.1
    assert np.linalg.eigvals(magnitudes).real.max() == pytest.approx(expected, abs=1e-7)
    assert result.w2 == pytest.approx(w2_distance(before, after))


def test_no_other_factors_keep_more():
    """SciPy's optimiser, on the problem as the method states it."""
    plain = abs(dagger(drawn(6, 1), dynamics="leaky").matrix)
    result = dagger(drawn(6, 1), **LEAKY)
    position = positions(result.order)
    backward = position[:, None] < position

    def slack(logs):
        factors = np.ones((6, 6))
        factors[backward] = np.exp(logs)
        return np.log(0.97 / radius(plain * factors))

    best = optimize.minimize(
        lambda logs: -plain[backward] @ logs,
        np.full(15, -3.0),
        bounds=[(None, 0)] * 15,
        constraints={"type": "ineq", "fun": slack},
        tol=1e-12,
    )
    found = (abs(result.matrix)[backward] / plain[backward]).round(9)
    np.testing.assert_allclose(found, np.exp(best.x), rtol=1e-3)


def test_each_component_is_shrunk_only_if_it_must_be():
    before = linalg.block_diag(drawn(20, 1), drawn(20, 1, seed=1), drawn(3, 1) / 1000)
    before[20:, :20] = 1
    plain, after = (dagger(before, 0, **LEAKY | {"contracting": c}).matrix for c in (False, True))
    for units in slice(0, 20), slice(20, 40):
        if radius(plain[units, units]) > 0.97:
            assert radius(after[units, units]) == pytest.approx(0.97)
        else:
            assert np.array_equal(after[units, units], plain[units, units])
    assert np.array_equal(after[20:, :20], plain[20:, :20]) and radius(after) < 0.97 + 1e-8


@pytest.mark.parametrize("matrix", [abs(drawn()), -np.roll(np.eye(8), 1, 0)])
def test_a_network_without_cancellation_contracts_as_it_is(matrix):
    assert np.array_equal(dagger(matrix, **LEAKY).matrix, dagger(matrix, dynamics="leaky").matrix)


def test_a_pair_that_no_scale_brings_to_the_margin_is_shrunk_to_it_without_a_warning():
    assert radius(dagger([[0, -3.0], [5, 0]], **LEAKY).matrix) == pytest.approx(0.97)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_rounding_never_costs_margin(dtype):
    after = dagger(torch.tensor(drawn(16)).to(dtype), 1, **LEAKY).matrix
    assert after.dtype == dtype and np.array_equal(after.double().sign(), np.sign(drawn(16)))
    assert 0.97 - torch.finfo(dtype).eps <= radius(after.double().numpy()) <= 0.97 + 1e-9


def test_the_form_of_the_matrix_does_not_matter():
    from_sparse = dagger(sparse.coo_array(7 * drawn()), **LEAKY).matrix
    np.testing.assert_allclose(from_sparse.toarray(), dagger(drawn(), **LEAKY).matrix, rtol=1e-6)


@pytest.mark.parametrize("ends", [{}, {"inputs": range(5), "outputs": range(35, 40)}])
def test_the_gain_is_that_after_shrinking(ends):
    after = dagger(drawn(), gain=30, **LEAKY, **ends).matrix
    assert peak_gain(after, dynamics="leaky", **ends).gain == pytest.approx(30, rel=0.05)
    assert radius(after) == pytest.approx(0.97, abs=1e-6)


def test_after_a_refinement_or_a_rescale_alone():
    refined = dagger(drawn(20), refine="peak", steps=3, **LEAKY)
    for result in refined, rescale_only(drawn(20), **LEAKY):
        assert radius(result.matrix) == pytest.approx(0.97, abs=1e-6)


def test_most_of_the_gain_is_kept():
    def kept(excitatory, beta):
        matrix = random_substrate(60, 0.3, excitatory=excitatory, seed=1)
        plain, shrunk = (dagger(matrix, beta, contracting=c).matrix for c in (False, True))
        return peak_gain(shrunk).gain / peak_gain(plain).gain

    assert np.median([kept(share, beta) for share in (None, 0.8) for beta in (2, 5)]) > 0.6


@pytest.mark.parametrize("seed", range(15))
def test_the_margin_holds_on_structured_patterns(seed):
    outcome, detail = verdict(*draw_contracting(seed, sizes=(27, 64, 125)))
    assert outcome == "at the margin", detail


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (drawn(), {"frequencies": (2, 12)}, "no credit for inhibition"),
        (drawn() - np.eye(40), {}, "counts whatever its sign"),
        (drawn(100, 1).astype(np.float16), {}, "smaller than float16 can hold"),
    ],
)
def test_refusals(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        dagger(matrix, **LEAKY | options)
