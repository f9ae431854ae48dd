import numpy as np
import pytest

from torch_dagger.substrates import DISTRIBUTIONS, random_substrate

VARIATION = {
    **{f"lognormal-{sigma}": np.sqrt(np.expm1(sigma**2)) for sigma in (0.4, 0.8, 1.5)},
    "uniform": 1 / np.sqrt(12) / 0.6,
    "exponential": 1.0,
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_statistics(distribution):
    matrix = random_substrate(200, distribution=distribution, margin=0.1, seed=0)
    weights = matrix[(matrix != 0) & ~np.eye(200, dtype=bool)]
    assert (matrix.diagonal() == -1).all()
    assert np.linalg.eigvals(matrix).real.max() == pytest.approx(-0.1)
    assert weights.size / 200 / 199 == pytest.approx(0.18, abs=0.01)
    assert np.mean(weights > 0) == pytest.approx(0.5, abs=0.02)
    variation = np.abs(weights).std() / np.abs(weights).mean()
    assert variation == pytest.approx(VARIATION[distribution], rel=0.2)


def test_dales_law_is_balanced():
    weights = random_substrate(100, 0.5, excitatory=0.8, seed=0) + np.eye(100)
    assert (weights[:, :80] >= 0).all() and (weights[:, 80:] <= 0).all()
    assert weights[:, :80].sum() == pytest.approx(-weights[:, 80:].sum(), rel=0.15)


def test_the_seed_decides():
    first, same, other = (random_substrate(30, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, same) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    "bad", [{"n": 0}, {"density": 2}, {"excitatory": -1}, {"distribution": "x"}]
)
def test_bad_input_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        random_substrate(**{"n": 10, **bad})
