import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, expm
from scipy.stats import ortho_group, poisson

from torch_dagger import dagger
from torch_dagger._spectral import peak as peak_module
from torch_dagger.diagnostics import peak_gain
from torch_dagger.substrates import random_substrate


@pytest.fixture(params=["dense", "exact flow", "rough flow", "stiff flow"])
def solver(request, monkeypatch):
    if request.param != "dense":
        monkeypatch.setattr(peak_module, "DENSE_PEAK_UNITS", 0)
    if request.param == "rough flow":
        monkeypatch.setattr(peak_module, "ROUGH_SEARCH_EDGES", 0)
    if request.param == "stiff flow":
        monkeypatch.setattr(peak_module, "_STIFF_AFTER", 0)


def jordan(decay, coupling):
    """A 2 × 2 Jordan block, and its peak gain and time in closed form."""
    time = np.sqrt(1 / decay**2 - 4 / coupling**2)
    half = coupling * time / 2
    gain = np.exp(-decay * time) * (half + np.sqrt(1 + half**2))
    return np.array([[-decay, 0], [coupling, -decay]]), gain, time


def on_a_grid(step, count):
    power, norms = np.eye(len(step)), []
    for _ in range(count):
        norms.append(power)
        power = step @ power
    return np.linalg.norm(norms, 2, axis=(1, 2)).max()


@pytest.mark.parametrize(("decay", "coupling"), [(1, 10), (1e-4, 0.01), (1e3, 1e9), (1, 2.2)])
def test_jordan_block(solver, decay, coupling):
    matrix, gain, time = jordan(decay, coupling)
    peak = peak_gain(matrix)
    assert peak.gain == pytest.approx(gain, rel=1e-3)
    assert peak.time == pytest.approx(time, rel=0.2)
    response = expm(matrix * peak.time) @ peak.input
    np.testing.assert_allclose(response, peak.gain * peak.output, atol=1e-6 * gain)


@pytest.mark.parametrize("late_coupling", [0.95, 1.05])
def test_an_early_and_a_late_peak(solver, late_coupling):
    early, late = jordan(1, 100), jordan(0.01, late_coupling)
    gain = peak_gain(block_diag(early[0], late[0])).gain
    assert gain == pytest.approx(max(early[1], late[1]), rel=1e-3)


def test_a_stiff_system(solver):
    slow, gain, _ = jordan(1e-3, 1)
    assert peak_gain(block_diag(slow, -1e7)).gain == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize("frequency", [0.3, 3, 8])
def test_a_late_peak_under_oscillation(solver, frequency):
    spin = frequency * np.array([[0, 5], [-0.2, 0]])
    matrix = np.kron(jordan(0.05, 1)[0], np.eye(2)) + np.kron(np.eye(2), spin)
    step = 0.02 / frequency
    expected = on_a_grid(expm(step * matrix), int(40 / step))
    assert peak_gain(matrix).gain == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_dagger_matrices_against_a_fine_grid(solver, seed):
    dynamics = ["leaky", "discrete"][seed % 2]
    substrate = random_substrate(20, 0.4, seed=seed) + np.eye(20)
    matrix = dagger(substrate, seed // 2, dynamics=dynamics).matrix
    step = matrix if dynamics == "discrete" else expm(0.02 * (matrix - np.eye(20)))
    gain = peak_gain(matrix, dynamics=dynamics).gain
    assert gain == pytest.approx(on_a_grid(step, 1500), rel=1e-3)


def test_a_delay_line_peaks_at_its_end(solver):
    peak = peak_gain(1.1 * np.eye(30, k=-1), dynamics="discrete")
    assert (peak.gain, peak.time) == (pytest.approx(1.1**29), 29)
    assert (peak.input[0], peak.output[-1]) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("matrix", "dynamics"),
    [([[-1, 5], [-5, -1]], "continuous"), (np.zeros((3, 3)), "discrete"), ([[0.5]], "leaky")],
)
def test_a_normal_matrix_does_not_amplify(solver, matrix, dynamics):
    peak = peak_gain(matrix, dynamics=dynamics)
    assert (peak.gain, peak.time) == pytest.approx((1, 0))


def test_rotating_a_strong_amplifier_keeps_its_gain():
    rng = np.random.default_rng(0)
    triangle = np.diag(-np.linspace(0.03, 2, 12)) + 25 * np.tril(rng.normal(size=(12, 12)), -1) / 3
    basis = ortho_group.rvs(12, random_state=0)
    gain = peak_gain(triangle).gain
    assert gain > 1e6
    assert peak_gain(basis @ triangle @ basis.T).gain == pytest.approx(gain, rel=1e-3)


def test_a_large_sparse_system():
    block, gain, _ = jordan(1, 30)
    weaker = sparse.kron(sparse.diags_array(np.linspace(0, 0.9, 5000)), block + np.eye(2))
    matrix = sparse.block_diag([weaker, block + np.eye(2)])
    assert peak_gain(matrix, dynamics="leaky").gain == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize(
    ("matrix", "dynamics"),
    [
        ([[0.5]], "continuous"),
        ([[0, 1], [-1, 0]], "continuous"),
        ([[-1.5]], "discrete"),
        ([[1]], "leaky"),
    ],
)
def test_an_unstable_matrix_names_dynamics(matrix, dynamics):
    with pytest.raises(ValueError, match=f"not stable under dynamics='{dynamics}'"):
        peak_gain(matrix, dynamics=dynamics)


@pytest.mark.parametrize("seed", range(16))
def test_a_pathway_against_a_fine_grid(seed):
    dynamics, rng = ["leaky", "discrete"][seed % 2], np.random.default_rng(seed)
    substrate = random_substrate(30, 0.15, seed=seed) + np.eye(30) + 0.1 * np.eye(30, k=-1)
    substrate[0, -1] = 0.1
    matrix = dagger(substrate, seed // 3, dynamics=dynamics).matrix
    inputs, outputs = np.split(rng.permutation(30)[: 2 + seed], 2 if seed % 2 == 0 else [1])
    inputs = None if seed == 15 else inputs
    step = matrix if dynamics == "discrete" else expm(0.02 * (matrix - np.eye(30)))
    states, norms = np.eye(30)[:, slice(None) if inputs is None else inputs], []
    for _ in range(3000):
        norms.append(states[outputs])
        states = step @ states
    peak = peak_gain(matrix, dynamics=dynamics, inputs=inputs, outputs=outputs)
    assert peak.gain == pytest.approx(np.linalg.norm(norms, 2, axis=(1, 2)).max(), rel=1e-3)
    assert set(np.flatnonzero(peak.output)) <= set(outputs)
    assert inputs is None or set(np.flatnonzero(peak.input)) <= set(inputs)


@pytest.mark.parametrize("link", [0.3, 1.2])
def test_the_far_end_of_a_delay_line(link):
    line, ends = link * np.eye(60, k=-1), {"inputs": [3], "outputs": [53]}
    peak = peak_gain(line, dynamics="discrete", **ends)
    assert (peak.gain / link**50, peak.time) == (pytest.approx(1), 50)
    # In continuous time the response is a Poisson probability, largest at t = 50.
    gain = peak_gain(line, dynamics="leaky", **ends).gain
    assert gain / (link**50 * poisson.pmf(50, 50)) == pytest.approx(1, rel=1e-3)


def test_outputs_that_no_path_reaches_are_named():
    line = np.eye(5, k=-1)
    with pytest.warns(UserWarning, match="2 of the 3 outputs: units 0, 1$"):
        assert peak_gain(line, dynamics="discrete", inputs=[2], outputs=[0, 1, 4]).gain == 1
    with pytest.warns(UserWarning, match="1 of the 1 outputs"):
        assert peak_gain(line, dynamics="discrete", inputs=[2], outputs=[0]).gain == 0


@pytest.mark.parametrize(
    ("inputs", "message"),
    [([], "no unit"), ([2], "0 to 1"), ([-1], "0 to 1"), ([1, 1], "once"), (["AVAL"], "indices")],
)
def test_bad_units_are_refused(inputs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        peak_gain(-np.eye(2), inputs=inputs)
