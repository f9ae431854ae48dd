import numpy as np
import pytest
import scipy.linalg
import torch
from scipy import sparse
from scipy.stats import poisson

from torch_dagger import dagger, diagnostics
from torch_dagger.substrates import random_substrate

JORDAN = np.array([[-1.0, 0.0], [8.0, -1.0]])


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, torch.tensor])
def test_growth_rates_of_a_jordan_block(kind):
    assert diagnostics.spectral_abscissa(kind(JORDAN)) == pytest.approx(-1)
    assert diagnostics.spectral_radius(kind(JORDAN)) == pytest.approx(1)
    assert diagnostics.numerical_abscissa(kind(JORDAN)) == pytest.approx(3)


def test_numerical_abscissa_of_a_large_sparse_chain():
    chain = sparse.diags_array([-1.0, 1.0], offsets=[0, -1], shape=(600, 600))
    assert diagnostics.numerical_abscissa(chain) == pytest.approx(np.cos(np.pi / 601) - 1, abs=1e-8)


@pytest.mark.parametrize(("dynamics", "leak"), [("continuous", 0), ("leaky", 1)])
def test_the_curve_of_a_jordan_block_at_unsorted_times(dynamics, leak):
    times = np.array([2.0, 0.0, 0.3, 7.0, 2.0])
    curve = diagnostics.transient_curve(JORDAN + leak * np.eye(2), times, dynamics=dynamics)
    np.testing.assert_allclose(curve.gains, np.exp(-times) * (4 * times + np.hypot(1, 4 * times)))


def test_the_default_curve_of_a_discrete_chain_covers_its_life():
    curve = diagnostics.transient_curve(2 * np.eye(4, k=-1), dynamics="discrete")
    np.testing.assert_allclose(curve.gains[:6], [1, 2, 4, 8, 0, 0])
    np.testing.assert_array_equal(curve.times, np.arange(13))


@pytest.mark.parametrize("n", [12, 6000])
@pytest.mark.parametrize("inputs", [[1], [1, 9, 10, 11]])
def test_the_curve_of_a_pathway_along_a_chain(n, inputs):
    chain = sparse.diags_array([2.0] * 8 + [0] * (n - 9), offsets=-1)
    ends, times = {"inputs": inputs, "outputs": [4, 5]}, np.arange(6)
    curve = diagnostics.transient_curve(chain, times, dynamics="discrete", **ends)
    np.testing.assert_allclose(curve.gains, [0, 0, 0, 8, 16, 0])
    curve = diagnostics.transient_curve(chain, times, dynamics="leaky", **ends)
    exact = np.hypot(8 * poisson.pmf(3, times), 16 * poisson.pmf(4, times))
    np.testing.assert_allclose(curve.gains, exact)


def test_the_default_curve_of_a_pathway_runs_past_the_pathways_peak():
    ends = {"inputs": [0], "outputs": [19]}
    curve = diagnostics.transient_curve(0.5 * np.eye(20, k=-1), dynamics="discrete", **ends)
    assert (curve.times[-1], curve.gains.max()) == (4 * 19, 0.5**19)


def test_an_unstable_curve_overflows_to_infinity():
    gains = diagnostics.transient_curve(np.eye(2), [1, 1e4]).gains
    np.testing.assert_allclose(gains, [np.e, np.inf])


def test_backward_fraction_follows_the_order():
    loop = np.array([[9.0, 0, -1], [4, 0, 0], [0, 5, 0]])  # 0 → 1 → 2 → 0
    assert diagnostics.backward_fraction(loop) == pytest.approx(0.1)
    assert diagnostics.backward_fraction(loop, torch.tensor([2, 1, 0])) == pytest.approx(0.9)
    assert diagnostics.backward_fraction(np.triu(np.ones((5, 5)))) == 0


def test_effective_rank_is_the_entropy_of_squared_singular_values():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    matrix = basis * np.sqrt([2, 1, 1])  # shares ½, ¼, ¼: one and a half bits
    assert diagnostics.effective_rank(matrix) == pytest.approx(2**1.5)
    assert diagnostics.effective_rank(np.zeros((3, 3))) == 0


def test_transient_rank_counts_parallel_amplifiers():
    relay = [[0, 0], [5, 0]]
    matrix = scipy.linalg.block_diag(relay, relay, relay)
    assert diagnostics.transient_rank(matrix, dynamics="discrete") == pytest.approx(3)


def test_w2_between_unequal_edge_counts_matches_repeated_samples():
    first, second = random_substrate(8, 0.5, seed=0), random_substrate(11, 0.5, seed=1)
    a, b = (np.sort(np.abs(x[(x != 0) & ~np.eye(len(x), dtype=bool)])) for x in (first, second))
    exact = np.sqrt(np.mean((a.repeat(b.size) - b.repeat(a.size)) ** 2))
    assert diagnostics.w2_distance(first, second) == pytest.approx(exact)
    result = dagger(second, 3)
    assert diagnostics.w2_distance(second, result.matrix) == pytest.approx(result.w2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.transient_curve(JORDAN, [-1]), "times must be"),
        (lambda: diagnostics.transient_curve(JORDAN, [0.5], dynamics="discrete"), "count steps"),
        (lambda: diagnostics.transient_curve(sparse.eye_array(6000)), "1,499 inputs or outputs"),
        (lambda: diagnostics.backward_fraction(JORDAN, [0, 0]), "each unit"),
        (lambda: diagnostics.w2_distance(JORDAN, np.eye(2)), "off the diagonal"),
        (lambda: diagnostics.effective_rank(sparse.eye_array(6000)), "at most 5,000 units"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
