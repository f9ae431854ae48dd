import numpy as np
import pytest
import scipy.io
import scipy.linalg

from torch_dagger.diagnostics import evoked_energy
from torch_dagger.substrates import random_substrate


@pytest.mark.parametrize(("dynamics", "own"), [("leaky", 0), ("discrete", 0), ("continuous", -1)])
def test_an_unconnected_network_has_one(dynamics, own):
    np.testing.assert_allclose(evoked_energy(own * np.eye(4), dynamics=dynamics).energies, 1)


def test_a_normal_matrix_has_the_reciprocals_of_its_rates():
    matrix = scipy.linalg.block_diag([[-0.5, -9], [9, -0.5]], -4, -1e-3)
    energies, states = evoked_energy(matrix)
    np.testing.assert_allclose(energies, [1000, 2, 2, 0.25])
    np.testing.assert_allclose(states[[0, 3]], np.eye(4)[[3, 2]], atol=1e-12)


@pytest.mark.parametrize("weight", [3, 1e9])
def test_one_edge_at_any_strength(weight):
    """Q is [[1 + w²/2, w/2], [w/2, 1]], whose smaller eigenvalue Q itself would lose."""
    energies, states = evoked_energy([[0, 0], [weight, 0]], dynamics="leaky")
    assert energies.sum() == pytest.approx(2 + weight**2 / 2)
    assert energies.prod() == pytest.approx(1 + weight**2 / 4)
    assert states[0, 0] > states[0, 1] >= 0  # the sender


def test_each_state_evokes_its_energy():
    matrix = random_substrate(30, seed=0)
    energies, states = evoked_energy(matrix)
    gramian = scipy.linalg.solve_continuous_lyapunov(matrix.T, -2 * np.eye(30))
    np.testing.assert_allclose(states @ gramian @ states.T, np.diag(energies), atol=1e-8)
    step = scipy.linalg.expm(matrix)
    energies, states = evoked_energy(step, dynamics="discrete")
    gramian = scipy.linalg.solve_discrete_lyapunov(step.T, np.eye(30))
    np.testing.assert_allclose(states @ gramian @ states.T, np.diag(energies), atol=1e-8)


def test_an_unstable_matrix_is_refused():
    with pytest.raises(ValueError, match="not stable under dynamics='continuous'"):
        evoked_energy(np.eye(3, k=1))


@pytest.mark.realdata
def test_strouds_circuit(data_dir):
    circuit = scipy.io.loadmat(data_dir / "stroud_soc.mat", simplify_cells=True)["data"]["W_rec"]
    energies = evoked_energy(circuit, dynamics="leaky").energies
    assert energies[[0, 9]] == pytest.approx([12.1, 7.5], abs=0.05)
