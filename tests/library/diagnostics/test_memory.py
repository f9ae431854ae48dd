import numpy as np
import pytest
import torch
from scipy import sparse

from torch_dagger.diagnostics import memory


def test_a_ring_has_the_capacity_of_rodan_and_tino():
    n, r = 12, 0.95
    found = memory(r * np.roll(np.eye(n), 1, 0), np.eye(n)[0], dynamics="discrete", steps=40)
    laps = found.delays // n
    np.testing.assert_allclose(found.capacity, (1 - r ** (2 * n)) * r ** (2 * n * laps))
    np.testing.assert_allclose(found.fisher, (1 - r**2) * r ** (2 * found.delays))
    assert found.total_capacity == pytest.approx(n) and found.total_fisher == pytest.approx(1)


@pytest.mark.parametrize("gain", [0.5, 2.0, 4.0])
def test_a_chain_has_the_fisher_memory_of_ganguli(gain):
    n = 20
    chain = sparse.csr_array(gain**0.5 * np.eye(n, k=-1))
    found = memory(chain, torch.eye(n, requires_grad=True)[:, :1], dynamics="discrete")
    k = np.arange(n)
    np.testing.assert_allclose(found.fisher[:n], gain**k * (1 - gain) / (1 - gain ** (k + 1)))
    np.testing.assert_allclose(found.capacity, found.delays < n, atol=1e-9)


def test_a_random_network_agrees_with_a_fitted_readout():
    random = np.random.default_rng(1)
    weight, direction = random.normal(size=(5, 5)) / 4, np.ones(5) / 5**0.5
    signal, states = random.normal(size=40_000), [np.zeros(5)]
    for value, noise in zip(signal, 0.1 * random.normal(size=(40_000, 5)), strict=True):
        states.append(weight @ states[-1] + direction * value + noise)
    fitted = [
        1 - np.linalg.lstsq(np.array(states[1 + k :]), signal[: 40_000 - k], None)[1][0] / 40_000
        for k in range(5)
    ]
    found = memory(weight, 7 * direction, dynamics="discrete", noise=0.01, steps=200)
    np.testing.assert_allclose(found.capacity[:5], fitted, atol=0.02)
    assert found.capacity.sum() == pytest.approx(found.total_capacity)
    assert found.fisher.sum() == pytest.approx(found.total_fisher)


@pytest.mark.parametrize(("weight", "rank"), [(0.9 * np.eye(6), 1), (np.zeros((6, 6)), 1)])
def test_capacity_counts_only_the_directions_that_the_input_reaches(weight, rank):
    assert memory(weight, dynamics="discrete").total_capacity == pytest.approx(rank)


@pytest.mark.parametrize(("matrix", "dynamics"), [([[-0.5]], "continuous"), ([[0.5]], "leaky")])
def test_continuous_time_is_sampled(matrix, dynamics):
    found = memory(matrix, dynamics=dynamics, dt=0.2, steps=5)
    np.testing.assert_allclose(found.fisher, (1 - np.exp(-0.2)) * np.exp(-0.2 * found.delays))


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(2), {"dynamics": "discrete"}, "not stable"),
        (1e3 * np.eye(2), {}, "dynamics='discrete'"),
        (-np.eye(2), {"input": [0, 0]}, "input must be 2"),
        (-np.eye(2), {"input": [1, 2, 3]}, "input must be 2"),
        (-np.eye(2), {"steps": 1.5}, "steps must"),
        (-np.eye(2), {"dt": 0}, "dt must"),
    ],
)
def test_bad_input_is_named(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        memory(matrix, **options)
