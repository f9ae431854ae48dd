import numpy as np
import pytest
from literal_dagger import literal_bound
from scipy.linalg import expm

from torch_dagger import dagger
from torch_dagger._algorithm.placement import Placement
from torch_dagger._algorithm.refine_swap import _swapped
from torch_dagger._algorithm.rescale import rescale_edges
from torch_dagger._algorithm.sensitivity import Sensitivity
from torch_dagger._matrix.convert import to_edges
from torch_dagger._matrix.dynamics import get_dynamics
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate

DYNAMICS = ["continuous", "leaky", "discrete"]


def substrate(dynamics, n=40, seed=1):
    matrix = random_substrate(n, 0.5, seed=seed)
    if dynamics == "discrete":
        np.fill_diagonal(matrix, np.linspace(-0.1, 0.1, n))
    return matrix + (dynamics == "leaky") * np.eye(n)


def gain_of(matrix, dynamics="continuous", **options):
    return peak_gain(dagger(matrix, dynamics=dynamics, **options).matrix, dynamics=dynamics).gain


def test_chain_score_reaches_700_for_little_w2():
    results = [dagger(random_substrate(200, seed=seed), 5, score="chain") for seed in range(3)]
    assert np.median([peak_gain(result.matrix).gain for result in results]) > 700
    assert np.median([result.w2 for result in results]) < 0.35


@pytest.mark.parametrize("kind", [{"excitatory": 0.8}, {"density": 1.0}])
def test_chain_score_triples_the_papers(kind):
    matrix = random_substrate(200, seed=0, **kind)
    assert gain_of(matrix, beta=5, score="chain") > 3 * gain_of(matrix, beta=5)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize(("refine", "steps", "factor"), [("swap", None, 1.1), ("peak", 60, 3)])
def test_refinement_gains_with_the_same_magnitudes(dynamics, refine, steps, factor):
    matrix = substrate(dynamics)
    result = dagger(matrix, 0, dynamics=dynamics, refine=refine, steps=steps)
    np.testing.assert_array_equal(np.sign(result.matrix), np.sign(matrix))
    np.testing.assert_array_equal(result.matrix.diagonal(), matrix.diagonal())
    before, after = (np.sort(to_edges(m).magnitudes) for m in (matrix, result.matrix))
    np.testing.assert_allclose(after, result.scale * before)
    stored = result.matrix.astype(np.float32).astype(float)
    assert literal_bound(stored, dynamics) == pytest.approx(-0.03, abs=1e-4)
    plain = gain_of(matrix, dynamics, beta=0)
    assert peak_gain(result.matrix, dynamics=dynamics).gain > factor * plain


@pytest.mark.parametrize("refine", ["swap", "peak"])
@pytest.mark.parametrize("seed", range(9))
def test_refinement_never_loses_and_keeps_to_its_budget(refine, seed):
    dynamics, stages = DYNAMICS[seed % 3], []
    matrix, options = substrate(dynamics, 6 + seed, seed), {"beta": seed % 4}
    refined = gain_of(
        matrix, dynamics, refine=refine, steps=seed, progress=stages.append, **options
    )
    assert refined >= gain_of(matrix, dynamics, **options)
    assert sum(stage.startswith("refining") for stage in stages) == seed


def test_swaps_place_the_largest_magnitudes_first():
    ranking, wanted = np.array([0, 1, 2, 3]), np.array([2, 3, 1, 0])
    steps = [_swapped(ranking, wanted, count).tolist() for count in (0, 1, 2, 4)]
    assert steps == [[0, 1, 2, 3], [3, 1, 2, 0], [3, 2, 1, 0], [2, 3, 1, 0]]


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_sensitivities_match_finite_differences(dynamics):
    system, rng = get_dynamics(dynamics), np.random.default_rng(0)
    start = rescale_edges(to_edges(substrate(dynamics, 12)), system, 0.03)
    sensitivity = Sensitivity(
        Placement(start.edges, start.edges.magnitudes, system, 0.03), start, rng
    )
    local = [sensitivity.at(start.edges, 0.0) for _ in range(30)][-1]
    change = 1e-6 * np.abs(rng.normal(size=start.edges.weights.size))

    def measure(edges):
        matrix = edges.to_dense()
        late = matrix @ matrix if system.discrete else expm(3 * (matrix - system.leak * np.eye(12)))
        return np.array([np.log(np.linalg.norm(late, 2)), literal_bound(matrix, dynamics)])

    moved = measure(start.edges.with_magnitudes(start.edges.magnitudes + change))
    predicted = [local.gradient @ change, local.jacobian[0] @ change]
    np.testing.assert_allclose(predicted, moved - measure(start.edges), rtol=0.03)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("options", [{}, {"score": "chain", "tilt": "hinge"}])
@pytest.mark.parametrize("gain", [100, 1e6])
def test_gain_is_met(dynamics, options, gain):
    assert gain_of(substrate(dynamics), dynamics, gain=gain, **options) == pytest.approx(gain, 0.05)


def test_gain_is_met_after_a_refinement():
    reached = gain_of(substrate("continuous", 20), gain=500, refine="peak", steps=10)
    assert reached == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize(("gain", "dtype"), [(1.01, np.float64), (1e30, np.float16)])
def test_a_gain_out_of_reach_gives_the_range(gain, dtype):
    with pytest.raises(ValueError, match=r"out of reach.* gains from [\d.]+ to [\d.]+"):
        dagger(substrate("continuous", 20).astype(dtype), gain=gain)
