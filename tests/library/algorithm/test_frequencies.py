import networkx as nx
import numpy as np
import pytest
import torch
from margin_sweep import draw_oscillating, verdict
from scipy import sparse

from torch_dagger import dagger
from torch_dagger._spectral import spectrum
from torch_dagger.diagnostics import peak_gain, spectral_abscissa, w2_distance

LEAKY = {"dynamics": "leaky", "frequencies": (2, 12)}


def dale(n=60, density=0.2, seed=0):
    rng = np.random.default_rng(seed)
    counts = (rng.random((n, n)) < density) * rng.geometric(0.4, (n, n)) * (1 - np.eye(n))
    return counts * np.where(np.arange(n) < n / 2, 1, -1)


def pair_frequencies(matrix, low):
    """Of the pairs, known by their links, which are as 1 to −4."""
    found = np.argwhere((matrix > 0) & np.isclose(matrix.T, -4 * matrix, rtol=1e-6, atol=0))
    values = sorted(np.linalg.eigvals(matrix[np.ix_(pair, pair)]).imag.max() for pair in found)
    assert len(np.unique(found)) == found.size and values[0] == pytest.approx(low)
    return values


@pytest.mark.parametrize("dynamics", ["leaky", "continuous"])
@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize("beta", [0, 6])
def test_a_largest_matching_spans_the_band_and_the_promises_hold(dynamics, spread, beta):
    leak = spread * np.random.default_rng(1).uniform(-1, 1, 60) - (dynamics == "continuous")
    before = dale() * np.random.default_rng(2).uniform(1, 2, (60, 60)) + np.diag(leak)
    result = dagger(before, beta, dynamics=dynamics, margin=0.4, frequencies=(2, 12))
    after = result.matrix
    assert (np.sign(after) == np.sign(before)).all() and (after.diagonal() == leak).all()
    abscissa = np.linalg.eigvals(after).real.max()
    assert abscissa == pytest.approx((dynamics == "leaky") - 0.4, abs=1e-6)
    count = len(nx.max_weight_matching(nx.Graph(before * before.T < 0)))
    np.testing.assert_allclose(pair_frequencies(after, 2), np.linspace(2, 12, count))
    assert result.w2 == pytest.approx(w2_distance(before, after))


def test_the_other_magnitudes_are_kept_up_to_the_scale_at_beta_zero():
    result = dagger(dale(), 0, **LEAKY)
    after = result.matrix
    links = np.isclose(after.T, -4 * after, atol=0) & (after > 0.999)
    others = ~(links | links.T)
    sizes = (np.sort(abs(matrix[others])) for matrix in (after, result.scale * dale()))
    np.testing.assert_allclose(*sizes)


def test_forward_edges_between_pairs_move_no_eigenvalue():
    chain = np.kron(np.eye(3), [[0, -1], [1, 0]]) + np.diag([5, 0, 5, 0], -2)
    with pytest.warns(UserWarning, match="no cycle but those of its pairs"):
        result = dagger(chain, **LEAKY)
    values = np.linalg.eigvals(result.matrix)
    np.testing.assert_allclose(values[values.imag.argsort()][3:], [2j, 7j, 12j], atol=1e-9)
    assert result.scale == 1 and result.order.tolist() == [1, 0, 3, 2, 5, 4]


def test_the_form_and_the_unit_of_the_matrix_do_not_matter():
    expected = dagger(dale(), 5, **LEAKY).matrix
    from_sparse = dagger(sparse.coo_array(0.0007 * dale()), 5, **LEAKY).matrix
    np.testing.assert_allclose(from_sparse.toarray(), expected, rtol=1e-6)
    from_tensor = dagger(torch.tensor(0.275 * dale()).float(), 5, **LEAKY).matrix
    np.testing.assert_allclose(from_tensor, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"ordering": "spectral", "score": "chain"},
        {"ordering": lambda _: np.arange(60), "budget": 1},
        {"inputs": range(5), "outputs": range(50, 60), "score": "relay"},
        {"gain": 20},
    ],
)
def test_with_the_other_options(options):
    result = dagger(dale(), **LEAKY, **options)
    assert sorted(result.order) == list(range(60))
    assert np.linalg.eigvals(result.matrix).real.max() == pytest.approx(0.97, abs=1e-6)
    assert pair_frequencies(result.matrix, 2)[-1] == pytest.approx(12)
    if "gain" in options:
        assert peak_gain(result.matrix, dynamics="leaky").gain == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("margin", [0.03, 0.7])
def test_a_large_network_needs_no_dense_solver(monkeypatch, margin):
    monkeypatch.setattr("torch_dagger._spectral.spectrum.FALLBACK_UNITS", 0)
    monkeypatch.setattr("torch_dagger._spectral.spectrum.iterative_abscissa", None)
    after = dagger(sparse.csr_array(dale(700, 0.05)), 6, margin=margin, **LEAKY).matrix
    assert np.linalg.eigvals(after.toarray()).real.max() == pytest.approx(1 - margin, abs=1e-6)
    assert spectral_abscissa(after) == pytest.approx(1 - margin, abs=1e-6)


@pytest.mark.parametrize(("beta", "margin"), [(2, 0.03), (8, 0.85)])
def test_a_complex_pair_is_followed_to_the_margin_in_a_few_solves(monkeypatch, beta, margin):
    solves, solve = [], spectrum.rightmost_by_squaring
    monkeypatch.setattr(spectrum, "rightmost_by_squaring", lambda *a: solves.append(a) or solve(*a))
    values = np.linalg.eigvals(dagger(dale(300), beta, margin=margin, **LEAKY).matrix)
    leader = values[values.real.argmax()]
    assert leader.real == pytest.approx(1 - margin, abs=1e-8) and abs(leader.imag) > 1
    assert 1 <= len(solves) <= 4


@pytest.mark.parametrize("seed", range(20))
def test_the_margin_holds_on_structured_patterns(seed):
    outcome, detail = verdict(*draw_oscillating(seed, sizes=(27, 64, 100)))
    assert outcome in ("at the margin", "more stable, with a warning"), detail


def test_few_pairs_are_counted_in_a_warning():
    before = abs(dale())
    before[0, 1], before[1, 0] = -1, 1
    with pytest.warns(UserWarning, match="only 1 pair .* 2 of its 60 units"):
        dagger(before, **LEAKY)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (abs(dale()), {}, "has none"),
        (np.triu(dale()), {}, "has none"),
        (np.zeros((3, 3)), {}, "has none"),
        (dale(), {"dynamics": "discrete"}, "dynamics='leaky'"),
        (dale(), {"refine": "peak"}, "refinement"),
        *(
            (dale(), {"frequencies": band}, "two numbers")
            for band in (5, "25", (3, 2), (0, 2), (1, np.inf), (1, np.nan), (1, 2, 3))
        ),
    ],
)
def test_refusals(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        dagger(matrix, **LEAKY | options)
