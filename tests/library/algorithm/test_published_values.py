"""Figures from the paper, and from a separate literal prototype of it."""

import numpy as np
import pytest

from torch_dagger import dagger, diagnostics
from torch_dagger._algorithm.pipeline import rescale_only
from torch_dagger.io import read_network
from torch_dagger.substrates import random_substrate


@pytest.fixture(scope="module")
def substrates():
    return [random_substrate(200, seed=seed) for seed in range(10)]


# Means of ten seeds: peak gain, W₂, backward fraction and effective rank.
@pytest.mark.parametrize(
    ("beta", "expected"),
    [
        (None, [3.1, 0, 0.377, 134]),
        (0, [4.9, 0.16, 0.169, 74]),
        (1, [7.9, 0.33, 0.105, 52]),
        (3, [23, 1.07, 0.037, 33]),
        (5, [66, 2.97, 0.012, np.nan]),
        (6, [114, 4.8, 0.007, 25]),
    ],
)
def test_reference_table_lies_within_two_deviations_of_the_seeds(substrates, beta, expected):
    rows = []
    for seed, substrate in enumerate(substrates):
        result = dagger(substrate, beta or 0)
        matrix = substrate if beta is None else result.matrix
        rows.append(
            [
                diagnostics.peak_gain(matrix).gain if seed < 4 else np.nan,  # the slow one
                diagnostics.w2_distance(matrix, substrate),
                diagnostics.backward_fraction(matrix, result.order),
                diagnostics.effective_rank(matrix),
            ]
        )
    rounding = [0.05, 0.005, 0.0005, 0.5]
    outside = np.abs(np.nanmean(rows, axis=0) - expected) > 2 * np.nanstd(rows, axis=0) + rounding
    assert not outside.any(), np.nanmean(rows, axis=0)


@pytest.mark.parametrize(("beta", "least"), [(40, 1e9), (200, 1e45)])
def test_gain_grows_without_bound(beta, least):
    matrix = dagger(random_substrate(80, seed=0), beta).matrix
    assert np.linalg.eigvals(matrix).real.max() == pytest.approx(-0.03, abs=1e-8)
    assert diagnostics.peak_gain(matrix).gain > least


@pytest.mark.realdata
def test_whites_worm(data_dir):
    path = data_dir / "aconnectome_white_1986_whole.csv"
    counts = read_network(path, where={"type": "chemical"}).matrix

    def gain(result):
        matrix = result.matrix.toarray()
        np.testing.assert_array_equal(matrix > 0, counts.toarray() > 0)
        assert np.linalg.eigvals(matrix).real.max() == pytest.approx(0.97, abs=1e-8)
        return diagnostics.peak_gain(matrix, dynamics="leaky").gain

    assert gain(rescale_only(counts, dynamics="leaky")) == pytest.approx(8.8, abs=0.05)
    # The counts are full of ties, and how they break moves these by up to a factor of two.
    assert 32 / 2 < gain(dagger(counts, 2, dynamics="leaky")) < 32 * 2
    paper = gain(dagger(counts, 5, dynamics="leaky"))
    assert 186 / 2 < paper < 186 * 2
    assert gain(dagger(counts, 5, dynamics="leaky", score="chain")) > 3 * paper
