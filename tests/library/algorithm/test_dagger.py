import warnings

import numpy as np
import pytest
import torch
from literal_dagger import literal_bound, literal_dagger
from scipy import sparse
from scipy.stats import wasserstein_distance

from torch_dagger import dagger
from torch_dagger.substrates import random_substrate

DYNAMICS = ["continuous", "leaky", "discrete"]


def draw(seed, n, density, dynamics, uneven=False):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    np.fill_diagonal(matrix, uneven * rng.uniform(-0.4, 0.4, n) - (dynamics == "continuous"))
    return matrix


def magnitudes(matrix):
    off_diagonal = matrix[~np.eye(len(matrix), dtype=bool)]
    return np.sort(np.abs(off_diagonal[off_diagonal != 0]))


def assert_promise(before, after, dynamics, margin=0.03, tolerance=1e-6):
    np.testing.assert_array_equal(np.sign(after), np.sign(before))
    np.testing.assert_array_equal(after.diagonal(), before.diagonal())
    assert literal_bound(after, dynamics) == pytest.approx(-margin, abs=tolerance)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("n", "density", "beta"), [(12, 0.6, 0), (40, 0.2, 2), (70, 0.04, 5)])
def test_matches_the_literal_version(dynamics, uneven, n, density, beta):
    matrix = draw(n, n, density, dynamics, uneven)
    expected = literal_dagger(matrix, beta, dynamics)
    np.testing.assert_allclose(dagger(matrix, beta, dynamics=dynamics).matrix, expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(90))
def test_promise_holds_for_random_inputs_and_options(seed):
    rng = np.random.default_rng(seed)
    dynamics, beta = DYNAMICS[seed % 3], rng.choice([0, 0, 1, 4, 12])
    matrix = draw(seed, rng.integers(15, 50), rng.uniform(0.2, 1), dynamics, uneven=seed % 2)
    margin, copy = rng.choice([0.001, 0.03, 0.4]), matrix.copy()
    result = dagger(
        matrix,
        beta,
        dynamics=dynamics,
        margin=margin,
        ordering=rng.choice(["eades", "spectral", "pagerank"]),
        score=rng.choice(["forwardness", "chain"]),
        tilt=rng.choice(["exponential", "polynomial", "rbf", "hinge"]),
    )
    np.testing.assert_array_equal(matrix, copy)
    assert_promise(matrix, result.matrix, dynamics, margin)
    if beta == 0:
        np.testing.assert_allclose(magnitudes(result.matrix), result.scale * magnitudes(matrix))


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_the_size_of_the_input_does_not_matter(factor):
    matrix = draw(0, 20, 0.4, "leaky")
    np.testing.assert_allclose(
        dagger(factor * matrix, dynamics="leaky").matrix, dagger(matrix, dynamics="leaky").matrix
    )


def test_result_fields():
    matrix = random_substrate(30, 0.4, seed=0)
    result, before = dagger(matrix, 3), magnitudes(matrix)
    u = np.arange(before.size) / (before.size - 1) - 0.5
    after = magnitudes(result.matrix)
    assert result.beta == 3
    assert result.budget == pytest.approx(np.sqrt(np.mean((before * np.expm1(3 * u)) ** 2)))
    assert result.w2 == pytest.approx(np.sqrt(np.mean((after - before) ** 2)))
    assert result.w2 >= wasserstein_distance(after, before)
    np.testing.assert_allclose(after, result.scale * before * np.exp(3 * u))
    ordered = np.abs(result.matrix)[np.ix_(result.order, result.order)]
    assert np.tril(ordered, -1).sum() > 5 * np.triu(ordered, 1).sum()


def split_entries(matrix):
    """COO with every entry stored as two halves, in reverse order, and a stored zero."""
    rows, columns = (np.tile(index[::-1], 2) for index in np.nonzero(matrix))
    zero = np.argwhere(matrix == 0)[-1]
    index = np.append(rows, zero[0]), np.append(columns, zero[1])
    return sparse.coo_array((np.append(matrix[rows, columns] / 2, 0), index), shape=matrix.shape)


KINDS = {
    "fortran": np.asfortranarray,
    "coo with repeats": split_entries,
    **{
        name: getattr(sparse, name)
        for name in ["csr_array", "csc_matrix", "lil_array", "dok_matrix"]
    },
    "tensor": torch.tensor,
    "tensor coo": lambda matrix: torch.tensor(matrix).to_sparse(),
    "tensor csr": lambda matrix: torch.tensor(matrix).to_sparse_csr(),
    "tensor csc": lambda matrix: torch.tensor(matrix).to_sparse_csc(),
    "tensor bsr": lambda matrix: torch.tensor(matrix).to_sparse_bsr((2, 2)),
}


def as_array(matrix):
    if isinstance(matrix, torch.Tensor):
        return matrix.to_dense().numpy()
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_same_result_and_comes_back(kind):
    counts = np.round(3 * draw(1, 30, 0.3, "leaky"))  # many ties
    given = KINDS[kind](counts)
    result = dagger(given, dynamics="leaky").matrix
    assert type(result) is type(given)
    assert getattr(result, "layout", None) == getattr(given, "layout", None)
    np.testing.assert_array_equal(as_array(result), dagger(counts, dynamics="leaky").matrix)
    np.testing.assert_array_equal(as_array(given), counts)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, torch.tensor, np.ndarray.tolist])
def test_integer_counts_give_float64(kind):
    counts = np.round(3 * draw(1, 20, 0.4, "leaky"))
    result = as_array(dagger(kind(counts.astype(np.int8)), dynamics="leaky").matrix)
    np.testing.assert_array_equal(result, dagger(counts, dynamics="leaky").matrix)


def test_float32_arrays_stay_float32():
    matrix = draw(0, 20, 0.5, "continuous").astype(np.float32)
    result = dagger(matrix).matrix
    assert result.dtype == np.float32
    assert_promise(matrix, result.astype(float), "continuous", tolerance=1e-5)


def test_callables_stand_in_for_names():
    matrix = random_substrate(25, 0.4, seed=0)
    expected = dagger(matrix, 3)
    result = dagger(
        matrix,
        3,
        ordering=lambda edges: expected.order.tolist(),
        score=lambda source, target, weight: target - source,
        tilt=lambda sizes, beta: sizes * np.exp(beta * np.linspace(-0.5, 0.5, sizes.size)),
    )
    np.testing.assert_allclose(result.matrix, expected.matrix)


def test_progress_hears_each_stage():
    stages = []
    dagger(random_substrate(10, 0.5, seed=0), progress=stages.append)
    assert stages == ["ordering units", "scoring edges", "rescaling"]


@pytest.mark.parametrize(
    ("matrix", "reason"),
    [
        ([[-1.0]], "no edges"),
        ([[-1.0, 0], [0, -2]], "no edges"),
        ([[-1.0, 0], [-7, -1]], "no cycle"),
        ([[-1.0, 3], [-3, -1]], "no eigenvalue"),
        ([[-1.0, 3], [-3, -2]], "no eigenvalue"),
    ],
)
@pytest.mark.parametrize("refine", [None, "swap", "peak"])
def test_where_no_scale_exists_the_scale_is_one(matrix, reason, refine):
    with pytest.warns(UserWarning, match=reason) as caught:
        result = dagger(matrix, 0, refine=refine)
    assert (result.scale, result.w2, caught[0].filename) == (1, 0, __file__)
    np.testing.assert_array_equal(result.matrix, matrix)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("refine", [None, "peak"])
def test_a_shuffled_acyclic_pattern_is_found_from_the_graph(dynamics, refine):
    shuffle = np.random.default_rng(0).permutation(20)
    matrix = np.tril(draw(0, 20, 0.5, dynamics))[np.ix_(shuffle, shuffle)]
    with pytest.warns(UserWarning, match="no cycle"):
        result = dagger(matrix, 0, dynamics=dynamics, refine=refine, steps=refine and 5)
    np.testing.assert_array_equal(magnitudes(result.matrix), magnitudes(matrix))
    assert not np.triu(result.matrix[np.ix_(result.order, result.order)], 1).any()


def test_equal_magnitudes_are_only_rescaled_at_beta_zero():
    matrix = np.ones((5, 5)) - np.eye(5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(dagger(matrix, 0, dynamics="leaky").matrix, 0.97 / 4 * matrix)
        assert_promise(matrix, dagger(matrix, 2, dynamics="leaky").matrix, "leaky")


GOOD = random_substrate(8, 0.6, seed=0)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.full((3, 3), np.nan), {}, "NaN or Inf"),
        (sparse.csr_array([[-1, np.inf], [1, -1]]), {}, "NaN or Inf"),
        (np.ones((2, 3)), {}, "square"),
        (np.ones((0, 0)), {}, "square"),
        (sparse.coo_array((10**12, 10**12)), {}, "limit is 10,000,000"),
        (GOOD.astype(complex), {}, "real numbers"),
        (torch.empty(3, 3, device="meta"), {}, "meta"),
        (GOOD, {"beta": -1}, "beta must be finite and at least 0"),
        (GOOD, {"beta": np.nan}, "beta must be finite"),
        (GOOD, {"beta": "2"}, "beta must be one number"),
        (GOOD, {"beta": 1e4}, "lower beta"),
        (GOOD, {"beta": 2.0, "budget": 1}, "only one of"),
        (GOOD, {"gain": 5, "budget": 1}, "only one of"),
        (GOOD, {"margin": 0}, "margin must be above 0"),
        (GOOD, {"margin": 1.5}, "diagonal rules out"),
        (GOOD, {"margin": 1, "dynamics": "discrete"}, "below 1"),
        (GOOD, {"dynamics": "discrete"}, "identity init"),
        (GOOD + np.eye(8), {}, "dynamics='leaky'"),
        (GOOD + 3 * np.eye(8), {"dynamics": "leaky"}, "drop the self-loops"),
        (GOOD, {"dynamics": "fast"}, "'continuous', 'leaky' or 'discrete'"),
        (GOOD, {"ordering": "best"}, "'eades', 'spectral', 'pagerank'"),
        (GOOD, {"ordering": lambda edges: [0] * 8}, "exactly once"),
        (GOOD, {"score": lambda *edges: [1.0]}, "one finite number for each"),
        (GOOD, {"tilt": lambda sizes, beta: 0 * sizes}, "above zero"),
        (GOOD, {"refine": "hard"}, "'swap', 'peak'"),
        (GOOD, {"steps": 3}, "pass refine too"),
        (GOOD, {"refine": "peak", "steps": -1}, "at least 0"),
        (-sparse.eye_array(3000), {"refine": "peak"}, "at most 2,048 units"),
        (GOOD, {"generator": "seed"}, "generator must be"),
    ],
)
def test_bad_input_is_named(matrix, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dagger(matrix, **options)
